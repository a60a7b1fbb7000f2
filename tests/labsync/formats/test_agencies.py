"""GeoNet, SMC, USC, AFAD and JMA, and the owner that each agency's header gives."""

import io
import tarfile
from datetime import timedelta

import numpy as np
import pytest

from fieldd.record import Owner, Sensor
from labsync.jobs.assembly import assemble
from labsync.notation.orientation import parse_direction
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.formats import texts
from tests.labsync.formats.agency_texts import film_times, geonet, smc, usc
from tests.labsync.formats.test_dialects import read, refusal
from tests.labsync.formats.texts import GAL, ORIGIN, START, Told
from tests.support import codes

RAW = "1 UNCORRECTED ACCELEROGRAM"
AFAD = """STRONG GROUND MOTION RECORDS OF TURKIYE
PLACE                   : BIR YER
EARTHQUAKE DATE         : 2018/06/30 02:10:00 (GMT)
EPICENTER COORDINATES   : 37.00000N-27.00000E
EARTHQUAKE DEPTH (km)   : 15.5
EARTHQUAKE MAGNITUDE    : 5.5 Mw
STATION ID              : 0999
STATION COORDINATES     : 37.50000N-27.10000E
STATION ALTITUDE (m)    : 66
RECORDER TYPE           : Some box
RECORD TIME             : 30/06/2018 02:10:12.000000 (GMT)
NUMBER OF DATA          : 200
SAMPLING INTERVAL (sec) : 0.01
RAW PGA VALUES (gal)    : (N-S) 20.000000 (E-W) 20.000000 (U-D) 20.000000
Copyright EARTHQUAKE DEPARTMENT
       N-S          E-W          U-D
"""


def test_geonets_v1a():
    record = read(geonet())
    assert (record.format, record.station, record.findings) == ("v1a", "TEST", ())
    assert (record.start, record.sample_rate) == (START + timedelta(seconds=0.345), 100)
    assert (record.latitude, record.longitude, record.serial) == (-41.5, 173.01, "123")
    assert [(c.component, c.azimuth) for c in record.channels] == [
        ("T", 110),
        ("L", 20),
        ("V", None),
    ]
    assert record.channels[1].gal == pytest.approx(GAL / 2, abs=0.005)
    origin = record.origin
    assert (origin.time, origin.latitude) == (ORIGIN + timedelta(seconds=0.5), -42)
    assert (origin.depth_km, origin.magnitude, origin.magnitude_type) == (15, 6.5, "Mw")


def test_a_v2a_has_its_peak_when_its_v1a_does_and_only_acceleration():
    raw, corrected = read(geonet()), read(geonet(corrected=True))
    assert (corrected.corrected, corrected.band_hz, corrected.findings) == (True, (0.25, 24.5), ())
    assert [len(channel.gal) for channel in corrected.channels] == [225] * 3
    [time] = {
        record.start + timedelta(seconds=record.channels[0].gal.argmax() / 100)
        for record in (raw, corrected)
    }
    assert time > START and not raw.corrected


def test_geonets_numbers_run_together_above_1_g():
    assert "-11" in (text := geonet(gal=GAL * 60))
    assert read(text).channels[0].gal == pytest.approx(GAL * 60, abs=0.005)


def test_geonets_header_is_checked():
    assert codes(read(geonet().replace(" 1.00 mm", "10.00 mm")).findings) == {"text.peak_mismatch"}
    assert "gate.distance" in codes(read(geonet().replace("41 30 00S", "41 30 00N")).findings)
    assert read(geonet().replace("173 00 36E", "183 30 00E")).longitude == -176.5
    assert read(geonet(timed=False)).start is None


@pytest.mark.parametrize(
    ("lines", "count", "code"),
    [(130, 3, "text.truncated"), (110, 2, "text.missing_field"), (92, 2, "text.header_mismatch")],
)
def test_a_cut_geonet_file_keeps_what_it_has(lines, count, code):
    record = read("\n".join(geonet().split("\n")[:lines]))
    assert (len(record.channels), codes(record.findings)) == (count, {code})


def test_an_smc_of_film_has_no_first_sample_time():
    record = read(smc())
    assert (record.station, record.station_name) == ("1234", "Invented Dam")
    assert (record.start, codes(record.findings)) == (None, {"time.unknown"})
    assert (record.latitude, record.longitude, record.band_hz) == (17.5, -99, (0.2, 23))
    assert (record.origin.time, record.origin.magnitude, record.corrected) == (ORIGIN, 5.5, True)
    assert record.channels[0].gal == pytest.approx(GAL, abs=1e-3)
    assert record.owner == Owner("USGS", "", "A Survey, 2018, Records of an Earthquake: Report 1.")


@pytest.mark.parametrize(("second", "millisecond"), [(12, 250), (0, 0)])
def test_a_digital_smc(second, millisecond):
    comments = ("<SCNL>1234.HNN.NP.02", "<loclbl=>Roof, centre<end>")
    record = read(smc(RAW, integers={6: second, 7: millisecond}, comments=comments))
    assert record.start == ORIGIN + timedelta(seconds=second, milliseconds=millisecond)
    assert (record.network, record.channels[0].name, record.findings) == ("NP", "02.HNN", ())
    assert (record.sensors, record.corrected, record.band_hz) == (
        (Sensor("", "roof"),),
        False,
        None,
    )


@pytest.mark.parametrize("tail", ["", " 4.9991E+1-1.3800E+1\n", "\0" * 80 + "\n"])
def test_an_uneven_smc_keeps_its_times_and_no_leftover_line(tail):
    record = read(smc(RAW, times=film_times()) + tail)
    [channel] = record.channels
    assert channel.times == pytest.approx(film_times()) and len(channel.gal) == len(GAL)
    assert record.duration_s == pytest.approx(film_times()[-1], abs=0.01)
    assert ("smc.leftover" in codes(record.findings)) == ("E" in tail)
    assert {finding.level for finding in record.findings} == {"info"}


@pytest.mark.parametrize(
    ("integers", "reals", "sensor"),
    [
        ({19: 1, 25: 42}, {}, Sensor(place="structure", floor=42)),
        ({19: 1, 25: 1}, {}, Sensor(place="base")),
        ({19: 1, 25: -1}, {}, Sensor(place="base")),
        ({19: 2, 27: 0}, {}, Sensor()),
        ({19: 2, 27: 1}, {}, Sensor(place="base")),
        ({19: 2, 27: 3}, {}, Sensor(place="structure")),
        ({19: 3, 28: 2}, {}, Sensor(place="structure")),
        ({}, {16: -30.5}, Sensor(place="borehole", depth_m=30.5)),
    ],
)
def test_an_smcs_place(integers, reals, sensor):
    assert read(smc(integers=integers, reals=reals)).sensors == (sensor,)


def test_an_smcs_vertical_is_no_horizontal_for_having_an_azimuth():
    [up], [down] = (read(smc(label="v", integers={13: angle})).channels for angle in (0, 180))
    assert (up.component, up.azimuth, up.downward, down.downward) == ("V", None, False, True)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"integers": {18: 1}}, "smc.flagged"),
        ({"integers": {17: 400}}, "text.truncated"),
        ({"integers": {17: 100}}, "gate.count"),
        ({"reals": {30: 200}}, "text.peak_mismatch"),
        ({"reals": {4: 99, 12: 99}}, "smc.east"),
    ],
)
def test_an_smcs_header_is_checked(changes, code):
    assert codes(read(smc(**changes)).findings) == {code, "time.unknown"}


@pytest.mark.parametrize(
    "kind", ["3 VELOCITY", "4 DISPLACEMENT", "5 RESPONSE SPECTRA", "6 FOURIER AMPLITUDE SPECTRA"]
)
def test_an_smc_of_another_quantity_is_refused_whatever_the_options(kind):
    finding = refusal(smc(kind), units="gal", interval=0.01)
    assert finding.code == "file.no_acceleration" and kind.split()[1] in finding.message.upper()


def test_an_smc_asks_for_what_it_lacks():
    for kind in ("0 UNKNOWN", "*"):
        assert "--units" in refusal(smc(kind)).message
        assert read(smc(kind), units="gal").channels[0].peak_gal == 20
    assert "--interval" in refusal(text := smc(reals={2: 1.7e38})).message
    assert read(text, interval=0.02).sample_rate == 50
    assert refusal(smc()[:900]).code == "text.missing_field"


def test_uscs_volume_1():
    record = read(usc(longitude="118 30 00N") + "VLEE $\r\r\n\x1a")
    [channel] = record.channels
    assert (record.station, record.latitude, record.longitude) == ("0099", 34.5, -118.5)
    assert (record.origin.time, record.corrected, channel.azimuth) == (ORIGIN, False, 90)
    assert channel.gal == pytest.approx(GAL, abs=0.05)
    assert channel.times == pytest.approx(film_times())
    assert codes(record.findings) == {"text.uneven_steps", "time.unknown"}


def test_afad():
    record = read(AFAD + Told().rows(copies=3))
    assert (record.station, record.start, record.findings) == ("0999", START, ())
    assert (record.latitude, record.longitude, record.origin.longitude) == (37.5, 27.1, 27)
    assert (record.origin.time, record.origin.magnitude, record.network) == (ORIGIN, 5.5, "TK")
    assert [channel.component for channel in record.channels] == ["L", "T", "V"]
    assert codes(read(AFAD + Told(factor=10).rows(copies=3)).findings) == {"text.peak_mismatch"}


@pytest.mark.parametrize(("north", "east"), [(35.5, 133.25), (0, 0)])
def test_jma(north, east):
    text = f"""SITE CODE= ZZ9架空市   ,35.0000,133.0000,  9,5.5,43281.4652778,  3.62,  6.15
 LAT.= {north:9.4f}\n LON.= {east:9.4f}\n SAMPLING RATE= 100Hz\n UNIT  = gal(cm/s/s)
INITIAL TIME = 2018 06 30 11 10 12\n NS,EW,UD
""" + "".join(f"{gal:.3f},{gal:.3f},{gal:.3f}\n" for gal in GAL)
    record = read(text.encode("shift_jis"))
    assert (record.station, record.start, record.findings) == ("ZZ9", START, ())
    assert (record.latitude, record.longitude) == (north or None, east or None)


def test_components_join_and_raw_and_corrected_stay_apart(tmp_path):
    """Each film has its own steps, and the building's two recorders number their channels alike."""
    axes = list(zip("ABC", ("360", "up", "270"), (0.004, 0.007, 0.02), strict=True))
    files = [geonet(), geonet(corrected=True)]
    for letter, label, step in axes:
        times = film_times((step, 2 * step))
        files += [smc(letter=letter, label=label), smc(RAW, letter, label, times)]
        files += [usc({"360": "N00E", "up": " UP", "270": "N90W"}[label], times)]
        files += [smc(letter=letter, label=label, integers={8: n, 30: 55}) for n in (1, 2)]
    with inline_lab(tmp_path) as lab:
        for text in files:
            lab.ingest(text.encode())
        found = sorted((r.station, r.format, len(r.originals)) for r in lab.records())
    films = [("0099", "v1", 3), *[("1234", "smc", 3)] * 2, *[("55", "smc", 3)] * 2]
    assert found == [*films, ("TEST", "v1a", 1), ("TEST", "v2a", 1)]


def test_a_floors_parallel_horizontals_are_two_sensors():
    places = zip("ABCD", ("45", "225", "135", "up"), (42, 42, 42, 1), strict=True)
    files = [smc(letter=a, label=b, integers={11: 4, 19: 1, 25: floor}) for a, b, floor in places]
    record = assemble([read(text.replace("Dam     ", "Dam, 42n")) for text in files])
    found = [(channel.sensor, channel.component) for channel in record.channels]
    assert found == [(0, "L"), (1, "L"), (0, "T"), (2, "V")]
    assert [sensor.floor for sensor in record.sensors] == [42, 42, None]
    assert (record.station_name, codes(record.findings)) == ("Invented Dam", {"time.unknown"})


def test_a_record_is_good_in_the_band_that_all_its_files_share():
    files = smc(), smc(letter="B", label="90", reals={33: 1.1, 35: 25})
    assert assemble([read(text) for text in files]).band_hz == (1.1, 23)


def test_kik_nets_elevations_give_the_boreholes_depth():
    def file(number, height):
        text = texts.knet(Told()).replace("N-S", str(number))
        return read(text.replace("Memo.", f"Station Height(m) {height}", 1))

    record = assemble([file(number, 720 if number > 3 else 502.5) for number in range(1, 7)])
    assert record.sensors == (Sensor(place="borehole", depth_m=217.5), Sensor())


def test_a_csmip_station_has_one_code_and_a_nameless_recorder_none():
    text = texts.v1(Told()).replace("STATION NO. TEST", "01336-C0164-79290.04\nSTATION NO.  1336")
    assert read(text).station == "01336"
    text = texts.v1(Told()).replace("TEST", "").replace("S/N 12\nSOMEWHERE", "S/N 0\nETNA S/N 0")
    assert "gate.no_station" in codes(read(text).findings)


def test_csmip_marks_a_poor_clock():
    [finding] = read(texts.v2(Told(zone="(*LoQ*)"))).findings
    assert (finding.code, finding.affects) == ("time.low_quality", ("time",))


def test_a_row_that_lost_digits_is_named_by_its_line():
    lines = texts.asa(Told()).split("\n")
    lines[99] = lines[99][:-6]
    [finding] = read("\n".join(lines)).findings
    assert finding.message.startswith(f"Line 100 has '{lines[99].strip()[:20]}'")


def test_a_file_that_lacks_its_last_sample_still_has_its_peak_checked():
    text = texts.asa(Told(factor=0.5)).replace("/200/200/200", "/201/201/201")
    assert codes(read(text).findings) == {"text.truncated", "text.peak_mismatch"}


def test_a_tar_of_one_record_is_not_taken_for_columns():
    data, member = Told().rows().encode(), tarfile.TarInfo("a.txt")
    member.size = len(data)
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as tar:
        tar.addfile(member, io.BytesIO(data))
    assert refusal(packed.getvalue(), interval=0.01, units="gal").code == "file.tar"


def test_cosmos_says_when_its_text_and_its_table_disagree_on_the_vertical():
    text = texts.cosmos(Told()).replace("Rcrd start", "Sta Chan 1: Up\nRcrd start")
    assert codes(read(text).findings) == {"orientation.two"}


def test_peer_puts_the_location_after_a_seed_code():
    assert [parse_direction(name).component for name in ("BHZ00", "BH110")] == ["V", "L"]


def _with(name, before, lines):
    return texts.FORMATS[name](Told()).replace(before, f"{lines}\n{before}", 1)


def _csmip(agency, name="00001-L0001-18181.01"):
    text = _with("v1", "STATION NO", name)
    return text.replace(
        "SOMEWHERE", f"{'Somewhere - Fire Station':41}{agency}   Data: Acceleration"
    )


def _peer(component):
    rest = texts.at2(Told()).partition("\n")[2].replace("TEST, 360", f"TEST, {component}")
    return f"PEER STRONG MOTION DATABASE RECORD. PROCESSING BY SOMEONE.\n{rest}"


ESM_TERMS = """NETWORK: IT
DATA_LICENSE: CC-BY4_0 (http://creativecommons.org/licenses/by/4.0/)
DATA_CITATION: A database, doi:10.1/db
DATA_CREATOR: A working group
ORIGINAL_DATA_CREATOR_CITATION: A network, doi:10.1/net
ORIGINAL_DATA_CREATOR: A department"""
OWNERS = {
    "asa": (
        _with("asa", "ORIENT", "INSTITUCION RESPONSABLE : RED DE\n : ENSAYO, A. C."),
        ("", Owner("RED DE ENSAYO, A. C.")),
    ),
    "asa, blank": (texts.asa(Told()), ("", None)),
    "cosmos": (texts.cosmos(Told()).replace("XX-", "NP-"), ("NP", Owner("LAB"))),
    "cosmos, unknown": (texts.cosmos(Told()).replace("LAB", "UNKN"), ("", None)),
    "csmip": (_csmip("CGS"), ("CE", Owner("CGS"))),
    "csmip, another's": (_csmip("SCSN", "123.CI.TEST.--.HN"), ("CI", Owner("SCSN"))),
    "csmip, early": (texts.v1(Told()).replace("TEST", "12345"), ("CE", Owner("CGS"))),
    "csmip, only processed": (texts.v1(Told()), ("", None)),
    "renadic": (_with("v1", "HYPO", "U. DE CHILE - RENADIC"), ("", Owner("U. DE CHILE - RENADIC"))),
    "peer": (
        _peer("360"),
        ("", Owner("PEER", citation="PEER STRONG MOTION DATABASE RECORD")),
    ),
    "peer, older": (
        _peer("360 (USGS STATION 117)"),
        ("", Owner("USGS", citation="PEER STRONG MOTION DATABASE RECORD")),
    ),
    "usc": (usc(), ("", Owner("USC"))),
    "geonet": (geonet(), ("NZ", Owner("GNS Science"))),
    "knet": (texts.knet(Told()), ("BO", Owner("NIED"))),
    "sgc": (texts.sgc(Told()), ("CM", Owner("Servicio Geológico Colombiano"))),
    "esm, blank": (texts.esm(Told()), ("", None)),
    "esm": (
        _with("esm", "USER1", ESM_TERMS),
        (
            "IT",
            Owner(
                "A department",
                "CC-BY4_0 (http://creativecommons.org/licenses/by/4.0/)",
                "A network, doi:10.1/net; A database, doi:10.1/db",
            ),
        ),
    ),
}


@pytest.mark.parametrize("name", OWNERS)
def test_whose_a_record_is(name):
    record = read(OWNERS[name][0])
    assert (record.network, record.owner) == OWNERS[name][1]
    assert np.isfinite(record.channels[0].gal).all()
