"""Akashi SMAC-MD records.

The header is documented; the coding of the samples is inferred. So each file's header peaks test
that reading, and other layouts are tried when they disagree.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldd.common.times import iso
from fieldd.finding import MOTION, Finding, FindingKind, Unreadable
from fieldd.formats.smac_header import (
    BOF_BYTES,
    CHANNEL_COUNTS,
    DATA_OFFSET,
    FULL_SCALE_GAL,
    MARK,
    Bof,
    parse_bof,
)
from fieldd.formats.smac_keys import Site, sites_with_key
from fieldd.record import Channel, Component, Record, Samples

SYNTHETIC_LABEL = b"SYNTHETIC"  # the simulator writes it in the unused bytes after the header
ERASED = b"\x00\xff\x1a"

_PEAK_TOLERANCE_GAL = 0.07  # two counts: a truncated mean, and the two divisors
_LARGEST_MEAN_STEP_GAL = 500  # chosen as half of full scale: such steps are misread bytes
_CANDIDATE = re.compile(rb"\*(?=\*\*\*..[\x03\x06\x09])", re.DOTALL)
_AXES: dict[str, tuple[Component, float | None]] = {
    "N": ("L", 0.0),
    "E": ("T", 90.0),
    "V": ("V", None),
    "L": ("L", None),
    "T": ("T", None),
}

NO_DATA = FindingKind(
    "smac.no_data",
    "error",
    "The file ends at byte {size}, before its first samples.",
)
TRUNCATED = FindingKind(
    "smac.truncated",
    "error",
    "The BOF's last_address promises {stated} bytes, but the record ends at byte {size}.",
    MOTION,
)
EXTRA_BYTES = FindingKind(
    "smac.extra_bytes",
    "warning",
    "The bytes from {offset} on lie past the BOF's last_address and were not read as samples.",
)
LAYOUT_CONFIRMED = FindingKind(
    "smac.layout",
    "info",
    "The header's peaks confirm the sample layout ({layout}).",
)
OTHER_LAYOUT = FindingKind(
    "smac.other_layout",
    "warning",
    "The header's peaks fit the layout {layout}, not the usual one. A profile can pin it.",
)
PEAKS = FindingKind(
    "smac.peaks",
    "error",
    "The header's peaks, at byte 30, are {stated} gal, but the samples give {found} as {layout}, "
    "and no layout tried agrees. The samples are damaged or coded in an unknown way.",
    MOTION,
)
ASSUMED = FindingKind(
    "smac.assumed_field",
    "warning",
    "To salvage the samples, {field} is assumed to be {value}.",
    MOTION,
)
UNKNOWN_KEY = FindingKind(
    "smac.unknown_key",
    "warning",
    "Instrument key {key} is not one of CENAPRED's. Channels are assumed to be north, east and "
    "vertical; add the key to the station table.",
)
SHARED_KEY = FindingKind(
    "smac.shared_key",
    "info",
    "Stations {codes} share key {key}; the channel count suggests the first.",
)


@dataclass(frozen=True)
class Layout:
    big_endian: bool
    offset_binary: bool
    data_offset: int
    interleaved: bool

    @property
    def name(self) -> str:
        return "/".join(
            (
                "big-endian" if self.big_endian else "little-endian",
                "offset-binary" if self.offset_binary else "twos-complement",
                f"at-{self.data_offset}",
                "interleaved" if self.interleaved else "by-channel",
            )
        )


_BOTH = (True, False)
_ALL = [Layout(*row) for row in itertools.product(_BOTH, _BOTH, (DATA_OFFSET, BOF_BYTES), _BOTH)]
LAYOUTS = {layout.name: layout for layout in _ALL}
USUAL_LAYOUT = _ALL[0]


def sniff(data: bytes) -> bool:
    if len(data) < BOF_BYTES:
        return data.startswith(MARK + b"\0")
    # Text files begin with rows of asterisks too, but a BOF always has small binary numbers.
    return (data.startswith(MARK) and min(data[4:BOF_BYTES]) <= 8 and data[:8] != MARK * 2) or (
        len(parse_bof(data[:BOF_BYTES]).findings) == 1 and data[6] in CHANNEL_COUNTS
    )


def cut(dump: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the records in a card image or a capture of the line, with their offsets."""
    starts = find_headers(dump)
    for start, limit in zip(starts, [*starts[1:], len(dump)], strict=False):
        bof = parse_bof(dump[start : start + BOF_BYTES])
        stated_end = start + bof.record_bytes if bof.data_bytes else limit
        yield start, dump[start : min(stated_end, limit)]


def find_headers(dump: bytes) -> list[int]:
    """Return the offsets of BOF headers. One bad field is allowed, to find damaged records too."""
    marks = (match.start() for match in _CANDIDATE.finditer(dump))
    whole = (at for at in marks if at + BOF_BYTES <= len(dump))
    return [at for at in whole if len(parse_bof(dump[at : at + BOF_BYTES]).findings) <= 1]


def read(data: bytes, layout: str | None = None) -> Record:
    """Decode one record. `layout`, a key of LAYOUTS, pins the coding of the samples."""
    if len(data) < BOF_BYTES:
        raise Unreadable(NO_DATA(size=len(data)))
    bof = parse_bof(data[:BOF_BYTES])
    findings = list(bof.findings)
    layouts = [LAYOUTS[layout]] if layout else _ALL
    chosen, counts, confirmed = _decode(data, bof, layouts)
    if not counts.size:
        raise Unreadable(*findings, NO_DATA(size=len(data)))
    if bof.channels is None:
        findings.append(ASSUMED(field="channels", value=len(counts)))
    if bof.sample_rate is None:
        findings.append(ASSUMED(field="sample_rate", value=100))

    end = chosen.data_offset + bof.data_bytes
    if len(data) < end:
        findings.append(TRUNCATED(stated=end, size=len(data)))
    elif bof.data_bytes and data[end:].strip(ERASED):
        findings.append(EXTRA_BYTES(offset=end))
    gal = _to_gal(counts)
    if confirmed:
        kind = LAYOUT_CONFIRMED if chosen == layouts[0] else OTHER_LAYOUT
        findings.append(kind(layout=chosen.name))
    elif len(data) >= end:
        stated, found = np.round(bof.peaks_gal, 2), np.round(_peak_means(gal)[0], 2)
        findings.append(PEAKS(stated=stated.tolist(), found=found.tolist(), layout=chosen.name))

    site = _site(bof, len(counts), findings)
    return Record(
        format="smac",
        station=site.sensors[0].code if site else f"KEY{bof.key}",
        start=bof.start,
        sample_rate=float(bof.sample_rate or 100),
        channels=tuple(_channels(counts, gal, site)),
        header=_header(bof, chosen),
        findings=tuple(findings),
        sensors=site.sensors[: len(counts) // 3] if site else (),
        station_name=site.name if site else "",
        latitude=site.latitude if site else None,
        longitude=site.longitude if site else None,
        instrument="SMAC-MD",
        number=bof.earthquake_triggers,
        synthetic=data.startswith(SYNTHETIC_LABEL, BOF_BYTES),
    )


def _decode(data: bytes, bof: Bof, layouts: list[Layout]) -> tuple[Layout, NDArray[np.int32], bool]:
    """Return a layout, its counts, and whether the header's peaks confirm it.

    It is the confirmed layout that gives the smoothest signal, or else the first.
    """
    channel_counts = (bof.channels,) if bof.channels else CHANNEL_COUNTS
    best, least_step = None, float(_LARGEST_MEAN_STEP_GAL)
    for layout, channels in itertools.product(layouts, channel_counts):
        counts = _counts(data, bof, layout, channels)
        if counts.shape[1] < 2 or not _peaks_agree(gal := _to_gal(counts), bof):
            continue
        if (step := float(np.abs(np.diff(gal)).mean())) < least_step:
            best, least_step = (layout, counts, True), step
            if layout == layouts[0]:
                break
    return best or (layouts[0], _counts(data, bof, layouts[0], channel_counts[0]), False)


def _counts(data: bytes, bof: Bof, layout: Layout, channels: int) -> NDArray[np.int32]:
    body = data[layout.data_offset :][: bof.data_bytes or None]
    scans = len(body) // (2 * channels)
    words = np.frombuffer(body, ">u2" if layout.big_endian else "<u2", scans * channels)
    signed = words.astype(np.int32) - 0x8000 if layout.offset_binary else words.astype(np.int16)
    table = (
        signed.reshape(scans, channels).T if layout.interleaved else signed.reshape(channels, scans)
    )
    return np.ascontiguousarray(table, np.int32)


def _to_gal(counts: NDArray[np.int32]) -> Samples:
    return counts / np.where(counts > 0, 32767, 32768) * FULL_SCALE_GAL


def _peak_means(gal: Samples) -> tuple[Samples, Samples]:
    """Return the means over the sensors, by axis, of the absolute peaks and of the signed peaks."""
    peaks = gal[np.arange(len(gal)), np.abs(gal).argmax(axis=1)].reshape(-1, 3)
    return np.abs(peaks).mean(axis=0), np.abs(peaks.mean(axis=0))


def _peaks_agree(gal: Samples, bof: Bof) -> bool:
    stated = np.abs(bof.peaks_gal)
    return any(np.abs(mean - stated).max() <= _PEAK_TOLERANCE_GAL for mean in _peak_means(gal))


def _site(bof: Bof, channels: int, findings: list[Finding]) -> Site | None:
    sites = sites_with_key(bof.key, channels)
    if not sites:
        findings.append(UNKNOWN_KEY(key=bof.key))
    elif len(sites) > 1:
        findings.append(SHARED_KEY(key=bof.key, codes=", ".join(s.sensors[0].code for s in sites)))
    return sites[0] if sites else None


def _channels(counts: NDArray[np.int32], gal: Samples, site: Site | None) -> Iterator[Channel]:
    for index in range(len(counts)):
        sensor, axis = index // 3, (site.axes if site else "NEV")[index % 3]
        known = site is not None and sensor < len(site.sensors)
        component, azimuth = _AXES[axis]
        yield Channel(
            name=f"{site.sensors[sensor].code}.{axis}" if site and known else f"C{index + 1}",
            gal=gal[index],
            component=component,
            azimuth=azimuth if known else None,
            sensor=sensor,
            counts=counts[index],
            gal_per_count=FULL_SCALE_GAL / 32767,
            full_scale_gal=FULL_SCALE_GAL,
        )


def _header(bof: Bof, layout: Layout) -> dict[str, Any]:
    fields = {name: value for name, value in vars(bof).items() if name != "findings"}
    return fields | {"start": iso(bof.start), "layout": layout.name}
