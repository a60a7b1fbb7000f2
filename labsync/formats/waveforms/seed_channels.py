"""Which channels of a miniSEED file are accelerometers, and their scale."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from fieldd.common.language import Phrase
from fieldd.finding import MOTION, Finding, FindingKind, Unreadable
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import Stated
from labsync.formats.waveforms.seed_records import ACCELEROMETERS, SLOW_HZ
from labsync.model.epochs import Response
from labsync.notation.codes import NO_NETWORK, seed_code

_EARLIEST = datetime.min.replace(tzinfo=UTC)
_AXES = {"N": 0, "E": 90}
_HARMLESS = 0.1  # chosen: two scales so close differ less than two sensors at one site do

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
NO_GAIN = FindingKind(
    "mseed.no_sensitivity",
    "error",
    "Its StationXML gives {channel} no usable total sensitivity, and no stages that make one. Get "
    "it again at the level `response`, or give --gal-per-count.",
)
NO_EPOCH = FindingKind(
    "mseed.no_epoch",
    "error",
    "Its StationXML describes {channel}, but not on {time:%Y-%m-%d}. Check the record's date, get "
    "the StationXML of that date, or give --gal-per-count.",
)
NO_CHANNEL = FindingKind(
    "mseed.no_channel",
    "error",
    "Its StationXML describes {others}, but not {channel}. Get the StationXML of that channel and "
    "location, or give --gal-per-count.",
)
CODE_AGAINST_RESPONSE = FindingKind(
    "mseed.code_against_response",
    "warning",
    "By its code {channel} is an accelerometer, but its StationXML describes a sensor of {unit}. "
    "It is read only with a scale from --gal-per-count or the station table.",
)
AZIMUTH_AGAINST_CODE = FindingKind(
    "orientation.against_code",
    "warning",
    "Its StationXML gives {channel} an azimuth of {azimuth:g}°, which is used, but does not fit "
    "its code. If it is wrong, correct it there, in the station table or with --orientation.",
)
UNSCALED = FindingKind(
    "mseed.left_out",
    "warning",
    "Left out, for lack of a response: {channels}. Give a StationXML that has them.",
)
SLOW = FindingKind(
    "mseed.slow_channel",
    "info",
    "Left out, as too slow for strong motion: {channels}.",
)
TWO_EPOCHS = FindingKind(
    "mseed.two_epochs",
    "warning",
    "{channel} has two StationXML epochs at this time, which differ. The one from {start} is used, "
    "with {used:.5g} gal a count; the other has {other:.5g}. Close or correct the wrong one.",
    MOTION,
)
AGAINST_STAGES = FindingKind(
    "mseed.sensitivity_against_stages",
    "warning",
    "{channel}: the total sensitivity in its StationXML is {times:.3g} times the product of the "
    "stages, and either may be wrong. The total is used, {used:.5g} gal a count. If the stages are "
    "right, correct it, or give --gal-per-count {other:.6g}.",
    MOTION,
)
UNIT_IN_DOUBT = FindingKind(
    "mseed.sensitivity_unit",
    "warning",
    "{channel} is an accelerometer, but its total sensitivity is per {unit}, and no stages confirm "
    "it. It is converted to {used:.5g} gal a count. If only that unit is wrong, correct it, or "
    "give --gal-per-count {other:.6g}.",
    MOTION,
)
# The refusals of a file that is sound, and only has no scale in gal.
IN_COUNTS = {
    kind.code
    for kind in (NO_SCALE, NO_ACCELEROMETER, NO_GAIN, NO_EPOCH, NO_CHANNEL, CODE_AGAINST_RESPONSE)
}
_SOURCES = {
    "stages": FindingKind(
        "mseed.from_stages",
        "info",
        "Its StationXML has no usable total sensitivity for {channels}, but the stages give one.",
    ),
    "converted": FindingKind(
        "mseed.converted",
        "info",
        "The sensitivity of {channels} is stated per {unit}, and was converted to acceleration at "
        "its own frequency.",
    ),
    "relabelled": FindingKind(
        "mseed.relabelled",
        "warning",
        "The total sensitivity of {channels} is marked {unit}, but the stages show that it is per "
        "acceleration, and it is read so. Correct that unit in the StationXML.",
    ),
}


class StationResponses:
    """The responses that may be a file's, at its time."""

    def __init__(self, network: str, code: str, at: datetime, options: ReadOptions) -> None:
        self._network, self._code, self._at, self._options = network, code, at, options
        self._ever = [r for r in options.responses if seed_code(r.station) == seed_code(code)]
        self._responses = [r for r in self._ever if (r.start or at) <= at <= (r.end or at)]

    def response(self, channel: str) -> Response:
        """Return a channel's response. Of two epochs, the one that began later is in force."""
        own = self._fitting(channel)
        usable = (r for r in own if r.gal_per_count or r.unit)
        return next(usable, own[0] if own else Response(self._code, channel))

    def _fitting(self, channel: str) -> list[Response]:
        """Return a channel's responses, the best first: its own network's, then those of none."""
        is_only = self._network in NO_NETWORK and len(self._networks(channel)) == 1
        own = [
            r
            for r in self._responses
            if r.code in (channel, "*") and (is_only or r.network in (self._network, ""))
        ]
        own.sort(key=lambda r: r.start or _EARLIEST, reverse=True)
        return sorted(own, key=lambda r: (r.code == "*", r.network != self._network))

    def _networks(self, channel: str) -> list[str]:
        return sorted({r.network for r in self._responses if r.code == channel and r.network})

    def accelerometers(self, rates: Mapping[str, float], findings: list[Finding]) -> list[str]:
        """Return the channels to read, and add a finding that names all the others.

        They are the accelerometers, by their response or else their code. With no other sign, all
        are taken for accelerometers.
        """
        responses = {channel: self.response(channel) for channel in rates}
        possible = [
            c for c in rates if not responses[c].unit or (c[-2:-1] == "N" and self._scale(c))
        ]
        if not possible:
            raise Unreadable(*self._no_accelerometer(next(iter(rates))))
        kept = [
            channel
            for channel in possible
            if channel[-2:-1] in ACCELEROMETERS
            or (responses[channel].gal_per_count and responses[channel].code == channel)
        ]
        if not kept and len(possible[0].partition(".")[2]) == 3:
            findings.append(SEISMOMETER_CODE(channel=self._named(possible[0])))
        kept = kept or possible
        fast = [channel for channel in kept if rates[channel] >= SLOW_HZ] or kept
        scaled = [c for c in fast if self._scale(c) or self._options.units] or fast
        steps = (base.LEFT_OUT, rates, kept), (SLOW, kept, fast), (UNSCALED, fast, scaled)
        for kind, before, after in steps:
            if others := [channel.lstrip(".") for channel in before if channel not in after]:
                findings.append(kind(channels=", ".join(others)))
        return scaled

    def _no_accelerometer(self, channel: str) -> Iterator[Finding]:
        name, unit = self._named(channel), self.response(channel).unit
        if channel[-2:-1] == "N":
            yield CODE_AGAINST_RESPONSE(channel=name, unit=unit)
            yield base.NEEDS(flags="--gal-per-count")
        elif unit.lower().endswith(("m/s", "m/sec")):
            yield NO_ACCELEROMETER(
                channel=name, sensor=Phrase("a velocity sensor ({unit})", unit=unit)
            )
        else:
            yield NO_ACCELEROMETER(channel=name, sensor=Phrase("a sensor of {unit}", unit=unit))

    def _scale(self, channel: str) -> float | None:
        scales = (r.gal_per_count for r in self._fitting(channel) if r.code == "*")
        known = self.response(channel).gal_per_count or next(scales, None)
        return self._options.gal_per_count or known

    def scale(self, channel: str, findings: Sequence[Finding]) -> Stated:
        options = self._options
        if per_count := self._scale(channel):
            return Stated(gal_per_count=per_count, is_digitised=not options.gal_per_count)
        if options.units:
            return Stated(options.units)
        name = self._named(channel)
        if (others := self._networks(channel)) and self._network not in others:
            listed = ", ".join(others)
            raise Unreadable(OTHER_NETWORK(channel=name, network=self._network, others=listed))
        if self._fitting(channel):
            raise Unreadable(*findings, NO_GAIN(channel=name))
        if any(r.code == channel and r.network == self._network for r in self._ever):
            raise Unreadable(*findings, NO_EPOCH(channel=name, time=self._at))
        if others := sorted({r.code.lstrip(".") for r in self._responses if r.code != "*"}):
            raise Unreadable(*findings, NO_CHANNEL(channel=name, others=", ".join(others[:12])))
        raise Unreadable(*findings, NO_SCALE(channel=name))

    def findings_about(self, channels: Sequence[str]) -> Iterator[Finding]:
        """Yield what the StationXML leaves in doubt of these channels, or needed to be read."""
        sources: dict[tuple[str, str], list[str]] = {}
        for index, channel in enumerate(channels):
            response = self.response(channel)
            if response.unit:
                yield CODE_AGAINST_RESPONSE(channel=self._named(channel), unit=response.unit)
            axis, azimuth = _AXES.get(channel[-1]), response.azimuth
            if axis is not None and azimuth is not None and 45 < (azimuth - axis) % 180 < 135:
                yield AZIMUTH_AGAINST_CODE(channel=self._named(channel), azimuth=azimuth).at(index)
            if response.source in _SOURCES:
                key = response.source, response.total_unit
                sources.setdefault(key, []).append(channel.lstrip("."))
            if not self._options.gal_per_count:
                yield from (doubt.at(index) for doubt in self._doubts(channel, response))
        for (source, unit), names in sources.items():
            yield _SOURCES[source](channels=", ".join(names), unit=unit)

    def _doubts(self, channel: str, response: Response) -> Iterator[Finding]:
        if not (used := response.gal_per_count) or response.code == "*":
            return
        name = self._named(channel)
        if other := response.rival_gal_per_count:
            kind = UNIT_IN_DOUBT if response.source == "unconfirmed" else AGAINST_STAGES
            times = abs(other / used)
            doubt = kind(
                channel=name, unit=response.total_unit, used=used, other=abs(other), times=times
            )
            yield doubt.weighed(()) if math.isclose(times, 1, rel_tol=_HARMLESS) else doubt
        for rival in self._fitting(channel):
            other = rival.gal_per_count
            is_open = other and rival.code == channel and rival.end != self._at
            if other and is_open and not math.isclose(other, used, rel_tol=0.01):
                start = f"{response.start:%Y-%m-%d}" if response.start else "?"
                doubt = TWO_EPOCHS(channel=name, start=start, used=used, other=other)
                # An old epoch that was left open is a common slip, and the later one settles it.
                yield doubt if rival.start == response.start else replace(doubt, affects=())
                return

    def _named(self, channel: str) -> str:
        return f"{self._code}.{channel}"
