"""Kinemetrics EVT files, as the Altus recorders write them (ETNA, K2, QDR, Mt. Whitney)."""

import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from fieldd.finding import MOTION, Finding, FindingKind, Unreadable
from fieldd.formats import evt_header
from fieldd.formats.evt_frames import TAG, TAG_BYTES, Frames, read_frames
from fieldd.formats.evt_header import LAYOUTS, MARK, altus_time, parse_header, slots_in
from fieldd.record import GAL_PER_G, Channel, Component, Record, RecordType

SYNTHETIC_LABEL = "SYNTHETIC"
FULL_SCALE_COUNTS = 2**23  # 24-bit samples (Kinemetrics document 302550)

_HEADER_TAG = re.compile(rb"K(\x01..\0\0\0\x01|\0..\x01\0\0\0).{8}KMI", re.DOTALL)
_FRAME_TAG = re.compile(rb"K(\x01..\0\0\0\x02\0\x20|\0..\x02\0\0\0\x20\0)", re.DOTALL)
_LONGEST_PREFIX = 512  # foreign bytes before the first tag; chosen as one disk sector
_GPS = 3  # the header's clock source
_GPS_HOLDS_S = 3600  # assumed: the clock stays within milliseconds this long after a lock

PREFIX = FindingKind(
    "evt.prefix",
    "warning",
    "{count} foreign bytes, such as a byte-order mark, come before the first tag and were skipped.",
)
NO_HEADER = FindingKind(
    "evt.header_size",
    "error",
    "The header at byte {offset} is cut short, or is neither 2040 nor 2736 bytes long.",
    MOTION,
)
HEADER_TAG = FindingKind(
    "evt.header_tag",
    "error",
    "The header's tag at byte {offset} is damaged: it disagrees with the header or the frames.",
    MOTION,
)
HEADER_CHECKSUM = FindingKind(
    "evt.header_checksum",
    "error",
    "The header at byte {offset} fails its checksum: its scale and station may be wrong.",
    MOTION,
)
MISMATCH = FindingKind(
    "evt.header_mismatch",
    "warning",
    "The header's {field} is {stated}, but the frames give {found}, which is used.",
)
TRUNCATED = FindingKind(
    "evt.truncated",
    "error",
    "The header's scans field promises {stated} samples a channel; the file, of {size} bytes, "
    "holds {found}.",
    MOTION,
)
PEAKS = FindingKind(
    "evt.peaks",
    "error",
    "Channel {slot}: the header's min and max are {stated} counts, but the data's are {found}.",
    MOTION,
)
NO_SCALE = FindingKind(
    "evt.no_scale",
    "error",
    "Channel {slot} has no full scale or sensitivity, so its counts cannot be turned into gal.",
)
NOT_ACCELERATION = FindingKind(
    "evt.not_acceleration",
    "warning",
    "Channel {slot} has sensor type {kind}, which is not an accelerometer; it is not processed.",
)
ORDER_FROM_SENSOR = FindingKind(
    "evt.orientation_assumed",
    "info",
    "The header gives no angles: components follow the sensor's usual order ({order}), and "
    "azimuths are unknown unless the station table gives them.",
)
UNKNOWN_SENSOR = FindingKind(
    "evt.unknown_sensor",
    "warning",
    "Sensor type {kind} is unknown; it is taken for an FBA. Give its order in the station table.",
)
UTC_OFFSET = FindingKind(
    "evt.utc_offset",
    "warning",
    "The recorder is set {offset} from UTC (hours below 24, else minutes), so its times may be "
    "local. They are kept as recorded; the station table can correct them.",
    ("time",),
)
RECORDER_ERRORS = FindingKind(
    "evt.recorder_errors",
    "warning",
    "The recorder noted trouble while recording: errors = {errors}, DSP error = {dsp}.",
)
TEST_RECORD = FindingKind(
    "evt.test_record",
    "info",
    "This is a functional test or a sensor response test, not an earthquake.",
)


def sniff(data: bytes) -> bool:
    return _header_offset(data) is not None


def read(data: bytes) -> Record:
    """Decode an EVT file, salvaging its intact frames. Raises Unreadable."""
    at = _header_offset(data) or 0
    order, size = _order_and_size(data, at)
    begin = at + TAG_BYTES + size
    block = data[at + TAG_BYTES : begin]
    *_, serial, checksum = struct.unpack_from(order + TAG, data, at)
    findings = [PREFIX(count=at)] if at else []
    header_is_intact = int(np.frombuffer(block, np.uint8).sum(dtype=np.uint16)) == checksum
    if not header_is_intact:
        findings.append(HEADER_CHECKSUM(offset=at + TAG_BYTES))

    header = parse_header(block, order)
    stated_start_ms = header["start_time"] * 1000 + header["start_ms"]
    try:
        frames = read_frames(data, begin, order, stated_start_ms if header_is_intact else None)
    except Unreadable as error:
        raise Unreadable(*findings, *error.findings) from None
    expected_tag = frames.tag[:4] + struct.pack(order + "IHH", 1, size, 0) + frames.tag[12:14]
    if data[at : at + 14] != expected_tag:
        findings.append(HEADER_TAG(offset=at))
    findings += frames.findings
    findings += _disagreements(header, frames, stated_start_ms, len(data))
    if frames.bitmap != header["channel_bitmap"]:
        header = parse_header(block, order, frames.bitmap)
    if not frames.findings and header["scans"] == frames.counts.shape[1]:
        findings += _peak_findings(header, frames)
    findings += _remarks(header)

    start_s, start_ms = divmod(frames.start_ms, 1000)
    located = bool(header["latitude"] or header["longitude"])
    return Record(
        format="evt",
        station=header["station"],
        start=altus_time(start_s, start_ms),
        sample_rate=float(frames.rate),
        channels=tuple(_channels(header, frames, findings)),
        header=header,
        findings=tuple(dict.fromkeys(findings)),
        attribute=_record_type(header),
        station_name=header["site"],
        latitude=round(header["latitude"], 6) if located else None,
        longitude=round(header["longitude"], 6) if located else None,
        elevation_m=header["elevation_m"] if located else None,
        instrument=header["model"],
        serial=str(serial),
        pre_event_s=header["pre_event_s"] or None,
        gps_locked=header["clock_source"] == _GPS
        and abs(start_s - header["gps_lock_time"]) <= _GPS_HOLDS_S < start_s,
        synthetic=header["comment"].startswith(SYNTHETIC_LABEL),
    )


def cut(dump: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the files in a raw dump, with their offsets. Each ends with its last frame."""
    starts = [match.start() for match in _HEADER_TAG.finditer(dump)]
    for start, limit in zip(starts, [*starts[1:], len(dump)], strict=False):
        end = limit
        for frame in _FRAME_TAG.finditer(dump, start, limit):
            length = dump[frame.end() : frame.end() + 2]
            order: Any = "big" if frame[0][1] else "little"
            end = frame.start() + TAG_BYTES + 32 + int.from_bytes(length, order)
        yield start, dump[start : min(end, limit)]


def has_frames(data: bytes) -> bool:
    return _FRAME_TAG.search(data) is not None


def holds_several(data: bytes) -> bool:
    return _HEADER_TAG.search(data, _LONGEST_PREFIX + TAG_BYTES) is not None


def _header_offset(data: bytes) -> int | None:
    if match := _HEADER_TAG.search(data, 0, _LONGEST_PREFIX):
        return match.start()
    # With the tag or the mark damaged, the other still shows what the file is.
    with_mark = data[:TAG_BYTES] + MARK
    is_marked = data.startswith(MARK, TAG_BYTES) and b"\0" in data[:TAG_BYTES]
    return 0 if is_marked or _HEADER_TAG.match(with_mark) else None


def _order_and_size(data: bytes, at: int) -> tuple[str, int]:
    """Return the byte order and the header's size, which both the tag and the header state."""
    for position in (at + 8, at + TAG_BYTES + 6):
        for order in "><":
            [size] = struct.unpack(order + "H", data[position : position + 2].ljust(2, b"\0"))
            if size in LAYOUTS and at + TAG_BYTES + size <= len(data):
                return order, size
    raise Unreadable(NO_HEADER(offset=at + TAG_BYTES))


def _disagreements(
    header: dict[str, Any], frames: Frames, stated_start_ms: int, file_size: int
) -> Iterator[Finding]:
    scans = frames.counts.shape[1]
    if scans < header["scans"]:
        yield TRUNCATED(stated=header["scans"], found=scans, size=file_size)
    elif scans > header["scans"]:
        yield MISMATCH(field="scans", stated=header["scans"], found=scans)
    for field, found in (("sample_rate", frames.rate), ("channel_bitmap", frames.bitmap)):
        if header[field] != found:
            yield MISMATCH(field=field, stated=header[field], found=found)
    if stated_start_ms != frames.start_ms:
        yield MISMATCH(field="start", stated=header["start"], found=altus_time(0, frames.start_ms))


def _peak_findings(header: dict[str, Any], frames: Frames) -> Iterator[Finding]:
    for fields, counts in zip(header["channels"], frames.counts, strict=False):
        stated, found = (fields["min"], fields["max"]), (int(counts.min()), int(counts.max()))
        # A 16-bit recorder may state its peaks on either scale.
        if stated not in (found, (found[0] / 256, found[1] / 256), (0, 0)):
            yield PEAKS(slot=fields["slot"], stated=stated, found=found)


def _remarks(header: dict[str, Any]) -> Iterator[Finding]:
    if header["utc_offset"]:
        yield UTC_OFFSET(offset=header["utc_offset"])
    if header["errors"] or header["system_flags"] & 1:
        yield RECORDER_ERRORS(errors=header["errors"], dsp=header["system_flags"] & 1)
    if _record_type(header) != "earthquake":
        yield TEST_RECORD()


def _record_type(header: dict[str, Any]) -> RecordType:
    flags = header["stream_flags"]
    return "test" if flags & 1 else "calibration" if flags & 2 else "earthquake"


def _channels(header: dict[str, Any], frames: Frames, findings: list[Finding]) -> Iterator[Channel]:
    slots = slots_in(frames.bitmap)
    sensors = sorted({slot // 3 for slot in slots})
    described = {fields["slot"] - 1: fields for fields in header["channels"]}
    for slot, counts in zip(slots, frames.counts, strict=True):
        fields = described.get(slot)
        if fields is None or min(fields["full_scale_v"], fields["sensitivity_v_per_g"]) <= 0:
            findings.append(NO_SCALE(slot=slot + 1))
            unknown = np.full(len(counts), np.nan)
            yield Channel(f"C{slot + 1}", unknown, counts=counts, is_acceleration=False)
            continue
        full_scale = fields["full_scale_v"] / fields["sensitivity_v_per_g"] * GAL_PER_G
        gal = counts * (full_scale / FULL_SCALE_COUNTS)
        if frames.lost is not None:
            gal[frames.lost] = np.nan
        is_acceleration = fields["sensor_type"] not in evt_header.NOT_ACCELEROMETERS
        if not is_acceleration:
            findings.append(NOT_ACCELERATION(slot=slot + 1, kind=fields["sensor_type"]))
        triad = [other for index, other in described.items() if index // 3 == slot // 3]
        component, azimuth = _orientation(fields, triad, findings)
        sensor = sensors.index(slot // 3)
        yield Channel(
            name=fields["name"] or f"{component}{sensor + 1 if len(sensors) > 1 else ''}",
            gal=gal,
            component=component,
            azimuth=azimuth,
            downward=fields["altitude"] < -45,
            sensor=sensor,
            is_acceleration=is_acceleration,
            counts=counts,
            gal_per_count=full_scale / FULL_SCALE_COUNTS,
            full_scale_gal=full_scale,
            natural_frequency_hz=fields["natural_frequency_hz"] or None,
            damping=fields["damping"] or None,
            sensitivity_v_per_g=fields["sensitivity_v_per_g"],
        )


def _orientation(
    fields: dict[str, Any], triad: list[dict[str, Any]], findings: list[Finding]
) -> tuple[Component, float | None]:
    horizontals = [other for other in triad if abs(other["altitude"]) <= 45]
    if len(horizontals) == 2 and horizontals[0]["azimuth"] != horizontals[1]["azimuth"]:
        if fields not in horizontals:
            return "V", None
        return "L" if fields is horizontals[0] else "T", float(fields["azimuth"] % 360)
    kind = fields["sensor_type"]
    order: tuple[Component, ...] = ("L", "V", "T")
    if kind == evt_header.EPISENSOR:
        order = ("L", "T", "V")
    elif kind not in evt_header.FBA_TYPES | evt_header.NOT_ACCELEROMETERS:
        findings.append(UNKNOWN_SENSOR(kind=kind))
    findings.append(ORDER_FROM_SENSOR(order=", ".join(order)))
    return order[(fields["slot"] - 1) % 3], None
