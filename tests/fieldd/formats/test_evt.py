import random
import re
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import obspy
import pytest

from fieldd.finding import Unreadable, has_error
from fieldd.formats import cut_records, is_intact, read_record
from fieldd.simulator.files import write_evt
from tests.support import SOUND_EVT, WHEN, codes, real, run_fieldd, synthetic_evt

HEADER, FRAME = 16 + 2040, 48 + 225  # of BI008


@pytest.fixture
def data():
    return real(SOUND_EVT[0]).read_bytes()


@pytest.mark.filterwarnings("ignore:chan_")
@pytest.mark.parametrize("name", SOUND_EVT)
def test_counts_equal_obspys(name):
    record, theirs = read_record(real(name).read_bytes()), obspy.read(real(name))
    assert not has_error(record.findings)
    assert record.start == theirs[0].stats.starttime.datetime.replace(tzinfo=UTC)
    for channel, trace in zip(record.channels, theirs, strict=True):
        assert np.array_equal(channel.counts, trace.data)


def test_header_agrees_with_the_vendors_dump(data):
    header, dump = read_record(data).header, real("evt/BI008_MEMA-04823.txt").read_text("latin-1")

    def stated(label):
        line = re.search(label + "(.*)", dump)[1]
        return [float(number) for number in re.findall(r"-?\d+\.?\d*", line)]

    def each(key):
        return [channel[key] for channel in header["channels"]]

    assert [header["version"], header["serial"]] == stated(r"Version\.")
    assert f"Stn: {header['station']}   Site: {header['site']}" in dump
    assert f"Comment: {header['comment']}" in dump
    assert (header["battery_v"], header["charging"]) == (stated("Main battery:")[0], True)
    assert [header["scans"] / header["sample_rate"], header["frames"]] == stated("Duration:")
    assert header["trigger"] == "2013-08-15T09:20:34.600000Z"
    assert header["last_gps_lock"] == "2013-08-15T09:19:20.000000Z"
    assert [header["last_drift_ms"], header["previous_drift_ms"]] == stated("updates to UTC:")
    for key, label in {
        "temperature_c": "Temperature:",
        "pre_event_s": "Pre-event:",
        "post_event_s": "Post event:",
        "latitude": "Instrument latitude:",
        "longitude": "Instrument longitude:",
        "elevation_m": "Instrument elevation:",
    }.items():
        assert [header[key]] == pytest.approx(stated(label), abs=1e-6)
    assert each("sensitivity_v_per_g") == pytest.approx(stated("Sensitivity:"))
    assert each("damping") == pytest.approx(stated("Damping:"))
    assert each("natural_frequency_hz") == stated("NatFreq:")
    for key, label in (("max", "MaxPeak:"), ("min", "MinPeak:"), ("mean", "Mean:")):
        assert np.array(each(key)) * 2.5 / 2**23 == pytest.approx(stated(label), abs=6e-8)


def test_any_flipped_bit_is_an_error(data):
    chance = random.Random(1)
    tags = [
        *range(24 * 8),
        *range(HEADER * 8, (HEADER + 16) * 8),
        *range((len(data) - 60) * 8, len(data) * 8, 7),
    ]
    for bit in [*tags, *chance.sample(range(len(data) * 8), 500)]:
        flipped = bytearray(data)
        flipped[bit // 8] ^= 1 << bit % 8
        assert not is_intact(bytes(flipped)), bit


def test_a_bad_frame_is_named_and_the_rest_keep_their_times(data):
    at = HEADER + 100 * FRAME
    record, whole = (
        read_record(data[: at + 99] + bytes([data[at + 99] ^ 1]) + data[at + 100 :]),
        read_record(data),
    )
    assert f"byte {at} " in next(f.message for f in record.findings if f.code == "evt.checksum")
    lost = np.isnan(record.channels[0].gal)
    assert np.flatnonzero(lost).tolist() == list(range(2500, 2525))
    assert np.array_equal(record.channels[0].gal[~lost], whole.channels[0].gal[~lost])


@pytest.mark.parametrize("first", [0, 50])
def test_missing_bytes_leave_a_gap(data, first):
    at = HEADER + first * FRAME
    record, whole = read_record(data[: at + 30] + data[at + 3 * FRAME :]), read_record(data)
    assert "evt.gap" in codes(record.findings)
    assert record.start == whole.start
    assert np.array_equal(
        record.channels[2].gal[25 * (first + 3) :], whole.channels[2].gal[25 * (first + 3) :]
    )


def test_a_truncated_file_is_salvaged(data):
    record = read_record(data[: HEADER + 10 * FRAME + 77])
    assert "evt.truncated" in codes(record.findings)
    assert np.array_equal(record.channels[1].counts, read_record(data).channels[1].counts[:250])


def test_a_byte_order_mark_is_a_warning():
    [line] = run_fieldd("examine", real("evt/NOUTF8.evt"), "--json")
    assert [f["level"] for f in line["findings"] if f["code"] == "evt.prefix"] == ["warning"]
    assert line["channels"][0]["samples"] == 5750


@pytest.mark.parametrize("size", [2040, 2736])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("width", [2, 3, 4])
def test_every_layout(size, order, width):
    gal = np.random.default_rng(0).uniform(-1900, 1900, (18 if size == 2736 else 6, 300))
    record = read_record(write_evt(gal, 100, WHEN, size=size, order=order, sample_bytes=width))
    assert (record.findings, record.start, record.synthetic) == ((), WHEN, True)
    step = record.channels[0].gal_per_count * (256 if width == 2 else 1)
    assert np.abs([channel.gal for channel in record.channels] - gal).max() <= step * 1.01


@pytest.mark.parametrize("width", [2, 3, 4])
def test_obspy_reads_the_simulators_files(tmp_path, width):
    (path := tmp_path / "a.evt").write_bytes(synthetic_evt(sample_bytes=width))
    for channel, trace in zip(
        read_record(path.read_bytes()).channels, obspy.read(path), strict=True
    ):
        assert np.array_equal(channel.counts, trace.data * (256 if width == 2 else 1))  # unshifted


@pytest.mark.parametrize(
    ("fields", "code", "attribute"),
    [
        ({"stream_flags": 1}, "evt.test_record", "test"),
        ({"stream_flags": 2}, "evt.test_record", "calibration"),
        ({"utc_offset": -5}, "evt.utc_offset", "earthquake"),
        ({"sensor_type": 33}, "evt.not_acceleration", "earthquake"),
        ({"sensitivity_v_per_g": 0.0}, "evt.no_scale", "earthquake"),
    ],
)
def test_what_the_header_says(fields, code, attribute):
    record = read_record(synthetic_evt(**fields))
    assert (codes(record.findings), record.attribute) == ({code}, attribute)


@pytest.mark.parametrize(("kind", "order"), [(32, "LTV"), (10, "LVT")])
def test_the_sensor_gives_the_order(kind, order):
    record = read_record(synthetic_evt(sensor_type=kind, azimuth=0, altitude=0))
    assert "".join(channel.component for channel in record.channels) == order


def rewritten(data, tag_at, offset, new):
    """Return the file with bytes of one structure replaced, and its checksum corrected."""
    changed = bytearray(data)
    changed[tag_at + 16 + offset : tag_at + 16 + offset + len(new)] = new
    end = tag_at + 16 + sum(struct.unpack_from(">HH", data, tag_at + 8))
    struct.pack_into(">H", changed, tag_at + 14, sum(changed[tag_at + 16 : end]) & 0xFFFF)
    return bytes(changed)


def test_header_peaks_are_checked_against_the_data(data):
    assert "evt.peaks" in codes(read_record(rewritten(data, 0, 0x7C, b"\0\0\0\1")).findings)


def test_compressed_frames_are_refused_by_name(data):
    with pytest.raises(Unreadable, match="compressed"):
        read_record(rewritten(data, HEADER, 14, b"\xa0"))


def test_a_frame_from_the_far_future_sizes_nothing(data):
    record = read_record(rewritten(data, HEADER + 5 * FRAME, 6, b"\xff" * 4))
    assert ("evt.time_step" in codes(record.findings), len(record.channels[0].gal)) == (True, 5750)


def test_files_are_cut_out_of_a_raw_dump():
    files = [
        synthetic_evt(datetime(2001, 1, 1, tzinfo=UTC) + timedelta(days=n), seconds=2)
        for n in range(3)
    ]
    dump = b"\xff" * 700 + (b"\0" * 300).join(files) + b"\xff" * 999
    assert [piece for _, piece in cut_records(dump)] == files


def test_an_unreadable_file_does_not_stop_the_others(tmp_path):
    (tmp_path / "bad").write_text("hello")
    (tmp_path / "good").write_bytes(synthetic_evt())
    lines = run_fieldd(
        "examine", *(tmp_path / name for name in ("bad", "none", "good")), "--json", exits=1
    )
    assert [codes(line["findings"]) for line in lines] == [
        {"file.unknown_format"},
        {"file.cannot_open"},
        set(),
    ]
    assert "Primera muestra" in run_fieldd("examine", tmp_path / "good", "--lang", "es")
