"""The scale that StationXML gives, and miniSEED with extra channels, triggers or a new version."""

import math
from collections import Counter
from contextlib import suppress

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.core.inventory import Operator
from pymseed import DataEncoding

from fieldd.finding import Unreadable
from fieldd.formats import standard
from fieldd.record import Owner
from labsync import formats
from labsync.formats import containers
from labsync.formats.base import ReadOptions
from labsync.formats.waveforms import seed_records
from labsync.model.reliability import unreliable
from labsync.notation.stationxml import read_responses
from tests.labsync.seed_files import (
    COUNTS_PER_M_S2 as GAIN,
)
from tests.labsync.seed_files import (
    PEAKS,
    START,
    channels,
    response,
    stages,
    stationxml,
    stream,
    version_3,
    written,
)
from tests.support import WHEN, codes

MSEED, XML = written(stream()), stationxml()
W = 2 * math.pi * 5
EPISENSOR = (-981 + 1009j, -981 - 1009j, -3290 + 1263j, -3290 - 1263j)
BROADBAND = {"zeros": (0j, 0j), "poles": (-0.037 + 0.037j, -0.037 - 0.037j)}
GEOPHONE = {"zeros": (0j, 0j), "poles": (-19.8 + 20.2j, -19.8 - 20.2j)}


def read(xml=XML, data=MSEED, **options):
    return formats.read(data, ReadOptions(responses=read_responses(xml), **options))


def peaks(record, times=1):
    return {channel.name: round(channel.peak_gal / times, 1) for channel in record.channels}


def refusal(*arguments, **options):
    with pytest.raises(Unreadable) as caught:
        read(*arguments, **options)
    return caught.value.findings[-1]


@pytest.mark.parametrize(
    ("answer", "found"),
    [
        (response(GAIN * 1e-9, "nm/s**2", stages=stages()), None),
        (response(GAIN / 100, "cm/s²", stages=stages("CM/S/S", 0.01)), None),
        (response(GAIN * 9.80665, "g", stages=stages()), None),
        (response(stages=stages("g", 9.80665)), None),
        (response(stages=stages(filter_gain=GAIN)), None),  # as SL.KOGS repeats it
        (response(stages=stages(volts=1.02)), None),
        (response(stages=stages("M/S")), None),
        (response(None, stages=stages("nm/s**2", 1e-9)), "from_stages"),
        (response(None, stages=stages("m", W**2, 5, (0j, 0j))), "from_stages"),
        (response(1, "COUNTS", stages=stages()), "from_stages"),
        (response(GAIN * W, "M/S", 5, stages("M/S", W, 5, (0j,), EPISENSOR)), "converted"),
        (response(GAIN * W, "M/S", 5, stages("M/S", W / 5, 1, (0j,))), "converted"),
        (response(GAIN * W, "M/S", 5, stages()), "converted"),
        (response(GAIN * W**2, "m", 5, stages("m", W**2, 5, (0j, 0j), EPISENSOR)), "converted"),
        (response(GAIN * W**2 * 1e-9, "NM", 5), "converted"),
        (response(GAIN, "M/S", 5, stages()), "relabelled"),
        (response(GAIN, "M", 5, stages()), "relabelled"),
    ],
)
def test_every_way_to_state_one_sensitivity_gives_the_same_gal(answer, found):
    record = read(stationxml(channels(answer)))
    assert peaks(record) == PEAKS
    assert [f.code for f in record.findings] == [f"mseed.{found}"] * bool(found)
    assert not unreliable(record.findings)


@pytest.mark.parametrize(("unit", "power"), [("M/S", 1), ("M", 2)])
def test_a_converted_sensitivity_is_evalresps_for_acceleration(unit, power):
    answer = response(GAIN * W**power, unit, 5, stages(unit, W**power, 5, (0j,) * power, EPISENSOR))
    [counts] = abs(answer.get_evalresp_response_for_frequencies([1.0], "ACC"))
    scale = read_responses(stationxml(channels(answer)))[0].gal_per_count
    assert scale == pytest.approx(100 / counts, rel=1e-3)


@pytest.mark.parametrize(
    ("answer", "times", "found"),
    [
        (response(4 * GAIN, stages=stages()), 1 / 4, "sensitivity_against_stages"),
        (response(GAIN, "nm/s**2", stages=stages()), 1e-9, "sensitivity_against_stages"),
        (response(GAIN, "M/S", 5), W, "sensitivity_unit"),
    ],
)
def test_a_doubtful_total_is_used_and_its_advice_gives_the_other_scale(answer, times, found):
    record = read(xml := stationxml(channels(answer)))
    assert peaks(record, times) == PEAKS
    doubts = [f for f in record.findings if f.code == f"mseed.{found}"]
    assert [(f.channels, "peaks" in f.affects) for f in doubts] == [((n,), True) for n in range(3)]
    advised = read(xml, gal_per_count=float(doubts[0].message.split()[-1].rstrip(".")))
    assert peaks(advised) == PEAKS and not advised.findings


@pytest.mark.parametrize("sensor", [BROADBAND, GEOPHONE])
@pytest.mark.parametrize("total", [GAIN, None])
def test_a_seismometer_is_never_converted(sensor, total):
    seismic = stream()
    for trace in seismic:
        trace.stats.channel = "HH" + trace.id[-1]
    answer = response(total, "M/S", stages=stages("M/S", **sensor))
    xml = stationxml(channels(answer, codes=("HHE", "HHN", "HHZ")))
    assert refusal(xml, written(seismic)).code == "mseed.no_accelerometer"


def test_an_accelerometers_code_with_a_seismometers_response_needs_a_scale():
    xml = stationxml(channels(response(GAIN, "M/S", stages=stages("M/S"))))
    assert "--gal-per-count" in refusal(xml).message
    record = read(xml, gal_per_count=100 / GAIN)
    assert peaks(record) == PEAKS and "mseed.code_against_response" in codes(record.findings)


def test_a_stationxml_that_gives_no_scale_says_what_it_lacks():
    assert refusal(stationxml(channels(response(None, stages=stages()[:1])))).code == (
        "mseed.no_sensitivity"
    )
    assert refusal(stationxml(channels(since=2099))).code == "mseed.no_epoch"
    assert "ENZ, but not ZQ..HNE" in refusal(stationxml(channels(codes=["ENZ"]))).message


@pytest.mark.parametrize("step", [1, -1])
def test_the_later_of_two_open_epochs_is_used(step):
    epochs = [channels(response(GAIN / 4), since=2001), channels(since=2002)][::step]
    record = read(stationxml(*epochs))
    assert peaks(record) == PEAKS and not unreliable(record.findings)
    assert "2002-01-01" in record.findings[0].message


def test_two_epochs_with_one_start_are_a_doubt_and_a_closed_one_is_none():
    assert unreliable(read(stationxml(channels(), channels(response(GAIN / 4)))).findings)
    record = read(stationxml(channels(response(GAIN / 4), 2001, START), channels(since=2002)))
    assert peaks(record) == PEAKS and not record.findings


@pytest.mark.parametrize(
    ("code", "rate", "found"), [("LNZ", 1, "slow_channel"), ("BNZ", 20, "left_out")]
)
def test_a_channel_without_a_response_is_left_out_and_named(code, rate, found):
    extra = stream()[:1]
    extra[0].stats.update({"channel": code, "sampling_rate": rate, "starttime": START - 5})
    record = read(data=written(extra + stream()))
    assert peaks(record) == PEAKS and record.start == WHEN
    [finding] = record.findings
    assert finding.code == f"mseed.{found}" and code in finding.message


def test_parallel_horizontals_keep_the_components_of_their_codes():
    record = read(stationxml(channels(angles={"E": (0, 0), "N": (0, 0), "Z": (0, -90)})))
    assert [channel.component for channel in record.channels] == ["T", "L", "V"]
    assert [(f.code, f.channels) for f in record.findings] == [("orientation.against_code", (0,))]


def test_the_owner_is_the_operator_or_else_the_network():
    said = {"description": "Red  Andina", "identifiers": ["DOI:10.7914/SN/XA\n "]}
    record = read(stationxml(**said))
    assert record.network == "XA"
    assert record.owner == Owner("Red Andina", citation="https://doi.org/10.7914/SN/XA")
    assert read(stationxml(**said, operators=[Operator("IG")])).owner.name == "IG"


def test_sac_counts_take_their_scale_from_stationxml():
    record = read(data=written(stream()[:1], "SAC"))
    assert (peaks(record), record.network, record.latitude) == ({"HNE": 100}, "XA", 4.5)


@pytest.mark.parametrize("write", [written, version_3])
@pytest.mark.parametrize(("pause_s", "count"), [(5, 1), (45, 3), (3 * 86400, 3)])
def test_each_trigger_is_a_record_and_a_short_gap_is_not_a_pause(write, pause_s, count):
    step = len(stream()[0]) / 50 + pause_s
    triggers = [stream(later_s=n * step, times=1 / 2**n) for n in range(3)]
    battery = obspy.Trace(np.zeros(3000, np.int32), stream()[0].stats)
    battery.stats.update({"channel": "VEP", "sampling_rate": 0.1, "npts": 3000})
    data = write(sum(triggers, obspy.Stream([battery])).sort())
    pieces = [piece for _, piece in containers.members(data)]
    assert Counter(b"".join(pieces)) == Counter(data)
    assert len(pieces) == count and not any(map(seed_records.cut, pieces))
    for n, piece in enumerate(pieces):
        record = read(data=piece)
        assert peaks(record, 1 / 2**n) == PEAKS
        assert record.start.timestamp() == pytest.approx(WHEN.timestamp() + n * step, abs=1e-3)


def test_a_gap_of_a_minute_in_hours_of_noise_parts_nothing():
    noise = obspy.Stream(stream(later_s=n * 3660)[0] for n in range(2))
    for trace in noise:
        trace.data = np.zeros(3600 * 50, np.int32)
    assert not seed_records.cut(written(noise))


def test_each_station_of_a_file_is_a_record():
    data = written(stream() + stream("XB.ZQ", times=0.5))
    found = [read(data=piece, gal_per_count=100 / GAIN) for _, piece in containers.members(data)]
    assert [(r.network, round(r.channels[0].peak_gal)) for r in found] == [("XA", 100), ("XB", 50)]


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2", "INT32", "FLOAT32"])
def test_version_3_reads_as_version_2_does(encoding):
    traces = stream()
    for trace in traces if encoding == "FLOAT32" else ():
        trace.data = np.float32(trace.data)
    new, old = read(data=(data := version_3(traces, DataEncoding[encoding]))), read()
    assert (new.start, new.station, new.sample_rate, new.findings) == (WHEN, "ZQ", 50, ())
    for ours, theirs in zip(new.channels, old.channels, strict=True):
        assert ours.name == theirs.name and np.array_equal(ours.gal, theirs.gal)
    assert standard.outline(data) == standard.outline(MSEED)
    assert not standard.outline(data[:-1]).is_whole


def test_a_version_3_record_that_fails_its_checksum_is_a_gap():
    data = bytearray(version_3(stream()))
    data[700] ^= 1
    record, whole = read(data=bytes(data)), read().channels[0].gal
    gal = record.channels[0].gal
    assert codes(record.findings) == {"mseed.lost_records"}
    assert 0 < np.isnan(gal).sum() < 500
    assert np.array_equal(gal[~np.isnan(gal)], whole[~np.isnan(gal)])


_TWO = stream() + stream(later_s=9000)


@given(
    st.sampled_from([written(_TWO), version_3(_TWO)]), st.integers(0, 1100), st.binary(max_size=9)
)
def test_damaged_miniseed_loses_no_byte_and_raises_nothing_else(data, at, noise):
    data = data[:at] + noise + data[at + 4 :]
    pieces = [piece for _, piece in seed_records.cut(data)] or [data]
    assert sum(map(len, pieces)) == len(data)
    for piece in pieces:
        with suppress(Unreadable):
            formats.read(piece, ReadOptions(gal_per_count=1e-4))
