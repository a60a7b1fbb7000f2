"""Which channels of a miniSEED file are accelerometers, and their scale."""

from collections.abc import Sequence
from datetime import datetime

from fieldd.common.language import Phrase
from fieldd.finding import MOTION, Finding, FindingKind, Unreadable
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import Stated
from labsync.model.epochs import Response
from labsync.notation.codes import seed_code

# A channel code's second letter: N is an accelerometer, and some networks use L or G for one.
_ACCELEROMETERS = ("N", "L", "G")
_PLACEHOLDERS = ("", "XX")  # a recorder that was never told its network

NO_SCALE = FindingKind(
    "mseed.no_scale",
    "error",
    "{channel} is in counts, and its scale is unknown. Put its StationXML beside it, give "
    "--stationxml or --gal-per-count, or import the station.",
)
OTHER_NETWORK = FindingKind(
    "mseed.other_network",
    "error",
    "{channel} is of network {network!r}, but the StationXML found is of {others}, and codes "
    "repeat across networks. Give its own with --stationxml, or give --gal-per-count.",
)
NO_ACCELEROMETER = FindingKind(
    "mseed.no_accelerometer",
    "error",
    "Its StationXML describes {channel} as {sensor}, and the file has no accelerometer. Get the "
    "station's accelerometer channels, such as HNZ.",
)
SEISMOMETER_CODE = FindingKind(
    "mseed.seismometer_code",
    "warning",
    "By its code, {channel} is no accelerometer. Unless it is misnamed, no scale makes it "
    "acceleration: get the station's accelerometer channels, such as HNZ.",
    MOTION,
)


class StationResponses:
    """The responses that may be a file's, at its time."""

    def __init__(self, network: str, code: str, at: datetime, options: ReadOptions) -> None:
        self._network, self._code, self._options = network, code, options
        self._responses = [
            r
            for r in options.responses
            if seed_code(r.station) == seed_code(code) and (r.start or at) <= at <= (r.end or at)
        ]

    def response(self, channel: str) -> Response:
        """Return a channel's response: its own network's, or else one that names no network."""
        fitting = [r for r in self._responses if r.code in (channel, "*")]
        own = [r for r in fitting if r.network == self._network]
        own += [r for r in fitting if not r.network]
        if self._network in _PLACEHOLDERS and len(self._networks(channel)) == 1:
            own += fitting
        usable = (r for r in sorted(own, key=lambda r: r.code == "*") if r.gal_per_count or r.unit)
        return next(usable, own[0] if own else Response(self._code, channel))

    def _networks(self, channel: str) -> list[str]:
        return sorted({r.network for r in self._responses if r.code == channel and r.network})

    def accelerometers(self, channels: Sequence[str], findings: list[Finding]) -> list[str]:
        """Return the accelerometer channels, by their response or else their code.

        With no other sign, all are taken for accelerometers.
        """
        responses = {channel: self.response(channel) for channel in channels}
        possible = [channel for channel in channels if not responses[channel].unit]
        if not possible:
            unit = responses[channels[0]].unit
            sensor = (
                Phrase("a velocity sensor ({unit})", unit=unit)
                if unit.lower().endswith(("m/s", "m/sec"))
                else Phrase("a sensor of {unit}", unit=unit)
            )
            raise Unreadable(NO_ACCELEROMETER(channel=self._named(channels[0]), sensor=sensor))
        kept = [
            channel
            for channel in possible
            if channel[-2:-1] in _ACCELEROMETERS
            or (responses[channel].gal_per_count and responses[channel].code == channel)
        ]
        if not kept and len(possible[0].partition(".")[2]) == 3:
            findings.append(SEISMOMETER_CODE(channel=self._named(possible[0])))
        kept = kept or possible
        if others := [channel.lstrip(".") for channel in channels if channel not in kept]:
            findings.append(base.LEFT_OUT(channels=", ".join(others)))
        return kept

    def scale(self, channel: str, findings: Sequence[Finding]) -> Stated:
        options = self._options
        if per_count := options.gal_per_count or self.response(channel).gal_per_count:
            return Stated(gal_per_count=per_count, is_digitised=not options.gal_per_count)
        if options.units:
            return Stated(options.units)
        name = self._named(channel)
        if (others := self._networks(channel)) and self._network not in others:
            listed = ", ".join(others)
            raise Unreadable(OTHER_NETWORK(channel=name, network=self._network, others=listed))
        raise Unreadable(*findings, NO_SCALE(channel=name))

    def _named(self, channel: str) -> str:
        return f"{self._code}.{channel}"
