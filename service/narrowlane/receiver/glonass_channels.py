"""Completes an epoch's GLONASS channels from the navigation data among the products."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.channels import frequency_scales, with_channels
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.satellites import Satellite
from narrowlane.gnss.time import DAY, GpsTime


class ChannelCompleter:
    """This finds the channels that a file's header leaves out, as that of RINEX 2 always does."""

    def __init__(self, ephemerides: Sequence[BroadcastEphemeris], notices: Notices) -> None:
        self._ephemerides, self._notices = ephemerides, notices
        self._day: int | None = None
        self._channels: dict[Satellite, int] = {}

    def completed(self, epoch: Epoch) -> Epoch:
        """Give the epoch with every channel that is known. The header's own ones come first."""
        unknown = np.isnan(frequency_scales(epoch.glonass_channels).take(epoch.satellites))
        if not unknown.any():
            return epoch
        known, lacking = self._channels_at(epoch.time), set(epoch.satellites[unknown].tolist())
        if lacking - known.keys():
            self._notices.add(
                f"{epoch.site.name or 'The receiver'}: GLONASS satellites are left out whose "
                "frequency channel is unknown; add a GLONASS navigation file to the products"
            )
        found = {each: known[each] for each in lacking & known.keys()}
        return replace(epoch, glonass_channels=with_channels(epoch.glonass_channels, found))

    def _channels_at(self, time: GpsTime) -> dict[Satellite, int]:
        """Channels change once in years, so each day takes those of the nearest ephemerides."""
        if time // DAY != self._day:
            farthest_first = sorted(self._ephemerides, key=lambda e: -abs(e.orbit_time - time))
            self._channels = {e.satellite: e.glonass.channel for e in farthest_first if e.glonass}
            self._day = time // DAY
        return self._channels
