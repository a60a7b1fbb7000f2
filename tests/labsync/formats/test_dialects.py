"""Variants that real files show, each on a small file of our own making."""

import io
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace

from fieldd.finding import Unreadable
from labsync import formats
from labsync.formats.base import Export, ReadOptions
from labsync.model.epochs import Response
from tests.labsync.formats import texts
from tests.labsync.formats.texts import GAL, ORIGIN, START, Told
from tests.support import codes, real


def read(data, **options):
    return formats.read(data.encode() if isinstance(data, str) else data, ReadOptions(**options))


def refusal(data, **options):
    with pytest.raises(Unreadable) as caught:
        read(data, **options)
    return caught.value.findings[-1]


@pytest.mark.parametrize("name", ["sgc", "renac", "cismid", "csn", "esm", "cosmos"])
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.upper().replace("\n", "\r\n").encode("cp1252"),
        lambda text: ("\n" + text.lower()).encode("utf-16"),
    ],
)
def test_a_networks_file_reads_alike_however_it_was_saved(name, resave):
    text = texts.FORMATS[name](Told())
    clean, other = read(text), read(resave(text))
    assert (other.station.upper(), other.start, other.latitude) == (
        "TEST",
        None if name == "sgc" else START,
        None if name == "renac" else 17.5,
    )
    assert [(c.component, c.gal.tolist()) for c in other.channels] == [
        (c.component, c.gal.tolist()) for c in clean.channels
    ]
    assert codes(other.findings) <= {"time.unknown"}
    assert name == "csn" or other.origin.time == ORIGIN


def test_sgcs_second_sensor_is_found_in_any_order():
    head = texts.sgc(Told()).partition("   EW")[0]
    record = read(f"{head}EW(R) EW(S) NS (R) NS(S) VER(S) VER(R)\n{Told().rows(copies=6)}")
    assert [(c.sensor, c.component) for c in record.channels] == list(
        zip([1, 0, 1, 0, 0, 1], "TTLLVV", strict=True)
    )


def test_a_renac_record_after_midnight_belongs_to_the_next_day():
    text = texts.renac(Told(hours=-2.1)).replace("201806300210", "201806292359")
    assert read(text.replace("6   30", "6   29")).start == datetime(2018, 6, 30, 0, 4, 12, 0, UTC)


@pytest.mark.parametrize(
    ("row", "lost"),
    [("1.0000000E+00 1.0000000E+00", [True] * 3), ("  1.0000000E+00", [False, True, True])],
)
def test_an_asa_row_that_lacks_a_value_shifts_no_channel(row, lost):
    lines = texts.asa(Told()).split("\n")
    lines[22 + 5] = row
    channels = read("\n".join(lines)).channels
    assert [bool(np.isnan(c.gal[5])) for c in channels] == lost
    assert all(c.gal[6:] == pytest.approx(GAL[6:]) for c in channels)


def test_a_decimated_asa_follows_its_interval():
    record = read(texts.asa(Told()).replace("/100/100/100", "/200/200/200"))
    assert (record.sample_rate, record.findings) == (100, ())


def test_the_vol1ds_dialect_whose_table_is_cut_short():
    table = "  .100000E+01" * 5 + "  .00\n"
    record = read(
        "* VOL1DS FILE:  77/01\nOrigin Time : 2018/06/30   02:10:00\nCOMP L1\n"
        "Somewhere        Station   17.500 N 99.000 W   Azimuth L 177   T 267\n"
        "Epicenter 17.000 N 99.000 W   FD 15 Km mb      Ms      Mw5.5   M\n"
        "NO. OF POINTS =  200      DURATION =  2.000\nUNITS ARE SECONDS AND G/10\n"
        f"    0    0    0    0    0\n{table * 6}  .000000E+00  .000000E+00\n"
        + Told(factor=1 / 98.0665).rows(10)
    )
    [channel], origin = record.channels, record.origin
    assert channel.gal == pytest.approx(GAL)
    assert (record.station, record.latitude, channel.azimuth) == ("SOMEWHERE", 17.5, 177)
    assert (origin.time, origin.magnitude, origin.depth_km, record.start) == (ORIGIN, 5.5, 15, None)


def test_uscs_volume_2_names_its_earthquake():
    body = texts.v2(Told()).partition("PEAK ACC")[2]
    record = read(
        "CORRECTED ACCELEROGRAM  IIZZ1 COMP S80W\nSOME EARTHQUAKE      15\n"
        "JUN 30, 2018 -0210 GMT      22\nSTATION USC# 0061   17 30 00N,  99 00 00W      39\n"
        "SOMEWHERE      9\nEPICENTER -   17 00 00N,  99 00 00W      35\n"
        f"MAGNITUDE =  5.5    EPICENTRAL DISTANCE =  55.3 KM\nPEAK ACC{body}"
    )
    origin = record.origin
    assert (record.station, record.channels[0].azimuth, record.start) == ("0061", 260, None)
    assert (origin.time, origin.latitude, origin.magnitude) == (ORIGIN, 17, 5.5)


def test_channels_of_one_file_are_aligned_and_another_record_is_named():
    later, other = (texts.v2(Told(hours=hours)) for hours in (1 / 3600, 2))
    record = read(texts.v2(Told()) + later + other)
    assert [len(c.gal) for c in record.channels] == [200, 300]
    assert record.channels[1].gal[100:] == pytest.approx(GAL)
    assert "file.several_records" in codes(record.findings)


def test_a_cosmos_volume_2_gives_its_acceleration_and_names_the_rest():
    intact = texts.cosmos(Told())
    velocity = intact.replace("acceleration", "velocity").replace("cm/s2", "cm/s")
    record = read(intact + velocity + intact)
    assert (len(record.channels), record.findings[0].code) == (2, "file.not_acceleration")
    assert refusal(velocity).code == "file.no_acceleration"


@pytest.mark.parametrize("kind", ["cosmos", "at2"])
def test_a_writers_comment_origin_and_long_code_read_back(kind):
    record = replace(read(texts.asa(Told())), station="LONG-CODE-1")
    files = formats.write(Export(record, comment="Pads of 3 s\nare kept"), kind)
    back = read(next(iter(files.values())))
    assert "Pads of 3 s are kept" in str(back.header)
    assert (back.station, back.start, back.corrected) == ("LONG-CODE-1", START, False)
    assert kind == "at2" or replace(back.origin, agency="") == record.origin


def test_our_cosmos_keeps_the_columns_of_the_usgs_file():
    theirs = (real().parent / "cases/cosmos/NP8040-n.1000hyfh.HNE.01.V0c").read_text()
    [ours] = formats.write(Export(read(theirs), network="NP"), "cosmos").values()
    a, b = theirs.split("\n"), ours.decode().split("\n")
    for line, first, last in ((0, 26, 60), (4, 20, 34), (4, 39, 80), (7, 0, 44), (12, 0, 80)):
        assert a[line][first:last].strip() == b[line][first:last].strip()
    for line in (13, 24, 25):  # the tables' titles, and the station's position
        assert a[line][:45] == b[line][:45]


def test_a_miniseed_that_is_cut_short_says_so():
    trace = obspy.Trace(np.float32(np.tile(GAL, 9)), {"station": "A", "channel": "HNZ"})
    trace.write(out := io.BytesIO(), format="MSEED", reclen=512)
    assert "file.stops_short" not in codes(read(out.getvalue(), units="gal").findings)
    assert "file.stops_short" in codes(read(out.getvalue()[:5000], units="gal").findings)


def test_knet_agrees_with_obspy():
    path = obspy.core.util.get_example_file("test.knet")
    [trace] = obspy.read(path)
    record = read(Path(path).read_bytes())
    assert record.channels[0].gal == pytest.approx(trace.data * trace.stats.calib * 100)
    assert (obspy.UTCDateTime(record.start), record.findings) == (trace.stats.starttime, ())


@pytest.mark.parametrize(
    ("name", "head"),
    [
        ("AGRAM", " A DAM\n YEAR=1987 JULIAN DAY=274 HOUR=14\n SAMPLES/SEC=100 DATA TYPE=AC\n"),
        ("SEED", "000001V 011  21  1TEST\n"),
        ("SLIST", "TIMESERIES XX_A__BHZ_R, 9 samples, 1 sps, 2008-01-15, SLIST, INTEGER, Counts\n"),
        ("SAC ASCII", "      0.0100000" + "      -12345.00" * 4 + "\n"),
    ],
)
def test_a_foreign_format_is_refused_by_its_name_whatever_the_options(name, head):
    data, options = (head + Told().rows(5)).encode(), ReadOptions(interval=0.01, units="gal")
    assert name in refusal(data, interval=0.01, units="gal").message
    assert name in formats.why_not_a_record(data, options).message


def sac(data=GAL, **fields):
    fields = {"delta": 0.01, "kstnm": "TEST", "kcmpnm": "HNE", "kuser0": "gal"} | fields
    SACTrace(data=np.float32(data), **fields).write(out := io.BytesIO())
    return out.getvalue()


@pytest.mark.parametrize("rate", [128, 300, 31.25, 199.9])
def test_sac_keeps_its_true_rate(rate):
    assert read(sac(delta=1 / rate)).sample_rate == rate


def test_a_sac_header_is_checked_against_its_samples():
    assert refusal(sac(idep="ivel")).code == "file.no_acceleration"
    assert "gate.quantity" in codes(read(sac(idep="ivel"), units="gal").findings)
    assert refusal(sac(np.rint(GAL * 1e4), idep="iacc", kuser0="")).code == "sac.counts"
    [channel] = read(sac(cmpaz=90, cmpinc=0)).channels  # a dip, in the place of the incidence
    assert (channel.component, channel.azimuth) == ("T", 90)
    assert read(sac(evla=17, evlo=-99, evdp=15000)).origin.depth_km == 15


def mseed(*names, network="ZZ", samples=None):
    samples = np.int32(GAL * 1e4) if samples is None else samples
    stats = {"network": network, "station": "TEST", "sampling_rate": 100, "starttime": START}
    traces = [obspy.Trace(samples, stats | {"channel": name}) for name in names]
    obspy.Stream(traces).write(out := io.BytesIO(), format="MSEED")
    return out.getvalue()


def response(name, **known):
    return Response("TEST", f".{name}", **known)


@pytest.mark.parametrize(
    "options",
    [
        {"gal_per_count": 1e-4},
        {"responses": (Response("TEST", "*", 1e-4),)},
        {"responses": (response("HNZ", gal_per_count=1e-4), response("HHZ", unit="M/S"))},
    ],
)
def test_miniseed_gives_its_accelerometers_and_names_the_rest(options):
    record = read(mseed("HHZ", "HNZ", "LCQ"), **options)
    assert [(c.name, round(c.peak_gal, 3)) for c in record.channels] == [("HNZ", 20)]
    assert "HHZ, LCQ" in record.findings[0].message


def test_miniseed_that_is_converted_already_is_not_scaled_twice_unnoticed():
    data, known = mseed("HNZ", samples=GAL), (response("HNZ", gal_per_count=1e-4),)
    assert "gate.not_counts" in codes(read(data, responses=known).findings)
    assert read(data, responses=known, units="gal").channels[0].peak_gal == pytest.approx(20)


@pytest.mark.parametrize("written", ["MLr_1=5.5", "Mw 5.5", "Mb=4.1/Mw(P)=5,5"])
def test_magnitudes_as_agencies_write_them(written):
    assert read(texts.sgc(Told()).replace("MW=5.5", written)).origin.magnitude == 5.5


def test_a_seismometers_code_is_named_whatever_scale_is_given():
    assert "mseed.seismometer_code" in codes(read(mseed("HHZ"), gal_per_count=1e-4).findings)


def test_another_networks_response_is_never_used():
    theirs = (response("HNZ", gal_per_count=1e-4, network="AA"),)
    assert refusal(mseed("HNZ"), responses=theirs).code == "mseed.other_network"
    assert read(mseed("HNZ", network=""), responses=theirs).channels[0].peak_gal > 19
    both = (*theirs, response("HNZ", gal_per_count=1, network="BB"))
    assert refusal(mseed("HNZ", network=""), responses=both).code == "mseed.other_network"
