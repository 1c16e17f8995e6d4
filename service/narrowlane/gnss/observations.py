"""What a receiver delivers, from a file or a stream alike."""

from dataclasses import dataclass

from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.channels import Channels
from narrowlane.gnss.time import GpsTime

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Site:
    """A site is what a receiver says about itself. Any of it may be blank or wrong."""

    name: str = ""
    receiver: str = ""
    antenna: str = ""
    """The IGS name has 16 columns of model and 4 of radome, without trailing blanks."""
    eccentricity_enu_m: Triple = (0.0, 0.0, 0.0)
    """This leads from the marker to the antenna reference point."""
    position_m: Triple | None = None
    """This is the Earth-fixed position of the marker."""


@dataclass(frozen=True)
class Epoch:
    """An epoch has one row per satellite and signal, in any order. NaN is not observed."""

    time: GpsTime
    """The time tag is by the receiver's clock."""
    site: Site
    """The site is as known at this epoch, and a new object only when it has changed."""
    satellites: Ints
    signals: Ints
    code_m: Floats
    phase_cycles: Floats
    strength_db_hz: Floats
    lost_lock: Bools
    """The phase may have slipped since this signal's previous epoch."""
    half_cycle: Bools
    """The phase may be off by half a cycle. This is not a slip."""
    occupation: int = 0
    """This steps each time that the file announces a new site occupation (RINEX event 3)."""
    is_moving: bool = False
    """The file has announced that the antenna moves (event 2), and no new occupation since."""
    glonass_channels: Channels = ()
    """These say at which frequencies the GLONASS phases count their cycles."""
