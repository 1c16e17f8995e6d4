"""This module defines the top level of the service's configuration file."""

import datetime
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import (
    Field,
    field_validator,
)

from narrowlane.config.api import ApiConfig
from narrowlane.config.archive import ArchiveConfig
from narrowlane.config.base import Settings
from narrowlane.config.bus import RedisConfig, TimingConfig
from narrowlane.config.caster import CasterConfig
from narrowlane.config.downloads import DownloadsConfig
from narrowlane.config.paths import ConfigPath
from narrowlane.config.positions import PositionsConfig
from narrowlane.config.reader import read_settings
from narrowlane.config.receivers import RoverSubscription, StationSubscription, Subscription
from narrowlane.config.ssr import SsrConfig
from narrowlane.config.survey import SurveyConfig
from narrowlane.geodesy.output_frame import OutputFrame
from narrowlane.gnss.choices import Atmosphere, FcbMethod, IfcbMethod
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.systems import NETWORK_SYSTEMS, parse_systems

Receiver = TypeVar("Receiver", bound=Subscription)


class NetworkConfig(Settings):
    """This table chooses the network's estimators."""

    fcb: FcbMethod = FcbMethod.CIRCULAR
    fcb_mask: float = Field(default=7.0, ge=0, le=60)
    ifcb: IfcbMethod = IfcbMethod.QU
    atmosphere: Atmosphere = Atmosphere.REGIONAL
    adjustment: bool = True

    @field_validator("ifcb")
    @classmethod
    def _check_causal(cls, method: IfcbMethod) -> IfcbMethod:
        if method == IfcbMethod.LI_DAY:
            raise ValueError("li-day needs the whole day's files; its live form is li")
        return method


class Config(Settings):
    """This is the whole configuration."""

    version: Literal[1]
    products: tuple[ConfigPath, ...] = ()
    state: ConfigPath | None = None
    """This folder holds what outlasts a run. By default it lies beside the configuration file."""
    log_format: Literal["text", "json"] = "text"
    orbits: ConfigPath | None = None
    """This folder is watched for SP3 files."""
    systems: str = NETWORK_SYSTEMS
    date: datetime.date | None = None
    """A date within three days of the data serves streams that do not tell their week."""
    ca_file: ConfigPath | None = None
    """TLS streams trust these certificates instead of the system's."""
    details: ConfigPath | None = None
    """This folder gets the details of those rovers that ask for them."""
    frame: str | None = None
    """Positions are given in this frame or projection, and by default in the orbits' frame."""
    geoid: Literal["egm96"] | ConfigPath | None = None
    orbit_frame: str | None = None
    """This is the frame of orbits that do not name theirs."""
    station_frame: str | None = None
    """Stations' `position_m` and their streams' positions are in this frame, and both are used."""
    network: NetworkConfig = NetworkConfig()
    api: ApiConfig = ApiConfig()
    redis: RedisConfig = RedisConfig()
    timing: TimingConfig = TimingConfig()
    downloads: DownloadsConfig | None = None
    survey: SurveyConfig = SurveyConfig()
    ssr: SsrConfig | None = None
    caster: CasterConfig | None = None
    archive: ArchiveConfig = ArchiveConfig()
    positions: PositionsConfig = PositionsConfig()
    stations: tuple[StationSubscription, ...] = ()
    rovers: tuple[RoverSubscription, ...] = ()

    @field_validator("systems")
    @classmethod
    def _check_systems(cls, text: str) -> str:
        try:
            return parse_systems(text)
        except InputError as error:
            raise ValueError(str(error)) from None

    @field_validator("stations", "rovers")
    @classmethod
    def _check_ids(cls, receivers: tuple[Receiver, ...]) -> tuple[Receiver, ...]:
        for name, count in Counter(receiver.id for receiver in receivers).items():
            if count > 1:
                raise ValueError(f"the id {name} is used {count} times")
        return receivers

    def output_frame(self, announce: Callable[[str], None] = lambda message: None) -> OutputFrame:
        """Build what transforms positions into the configured frame."""
        return OutputFrame(self.frame, self.geoid, self.orbit_frame, announce)

    def check_passwords(self) -> None:
        for receiver in (*self.stations, *self.rovers):
            receiver.read_password(f"{receiver.kind} {receiver.id}")


def read_config(path: Path) -> Config:
    config = read_settings(path, Config, {"state": f"{path.stem}.state"})
    _check_frames(config, path)
    return config


def _check_frames(config: Config, path: Path) -> None:
    """PROJ's search takes a moment, so it is no part of the validation that every role repeats."""
    checks: dict[str, Callable[[], object]] = {
        "orbit_frame": lambda: OutputFrame(orbit_frame=config.orbit_frame),
        "geoid": lambda: OutputFrame(geoid=config.geoid),
        "frame": config.output_frame,
        "station_frame": lambda: OutputFrame(config.station_frame),
    }
    for key, check in checks.items():
        try:
            check()
        except InputError as error:
            raise InputError(f"{path}: {key}: {error}") from None
