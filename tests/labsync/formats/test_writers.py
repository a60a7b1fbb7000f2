"""What other programs need of our files, which `make trial-consumers` tries, and their credits."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import obspy
import pytest

from fieldd.record import Channel, Origin, Owner, Record, Sensor
from labsync import formats
from labsync.catalog.queries import details
from labsync.formats.base import Export, ReadOptions
from labsync.notation.stationxml import read_responses
from tests.labsync.catalog.inline import inline_lab
from tests.support import WHEN, real

LAB = "Laboratorio Sur"
CIRES = Owner(
    "Centro de Instrumentación y Registro Sísmico, CIRES",
    "CC BY-NC 4.0",
    'CIRES (2021); "Uncorrected accelerograms in m/s2, local time UTC-6", {volume 2}, of the '
    "Red Acelerográfica. https://doi.org/10.5555/a-long-name-that-no-line-may-ever-break-in-two.",
)
PLACES = (Sensor(), Sensor(place="borehole", depth_m=83), Sensor(place="roof"))


def record(azimuths=(0.0, 90.0), sensors=(), **changes):
    gal = np.random.default_rng(0).normal(0, 5, (9, 400)) * np.hanning(400)
    axes = list(zip("LTV", (*azimuths, None), strict=True))
    channels = tuple(
        Channel(f"C{at}", gal[at], *axes[at % 3], sensor=at // 3)
        for at in range(3 * (len(sensors) or 1))
    )
    whole = Record("evt", "STA", WHEN, 100, channels, sensors=sensors, latitude=19.4, longitude=-99)
    return replace(whole, **changes)


def written(kind, of):
    return formats.write(Export(of, agency=LAB), kind)


def lines_of(kind, of):
    return next(iter(written(kind, of).values())).decode().splitlines()


def read_back(kind, of):
    data, *others = written(kind, of).values()
    responses = read_responses(others[0]) if kind == "mseed" else ()
    return formats.read(data, ReadOptions(responses=responses))


def inventory(of):
    return obspy.read_inventory(io.BytesIO(list(written("mseed", of).values())[1]))


def asa_fields(of):
    pairs = (line.partition(":") for line in lines_of("asa", of)[:88])
    return {label.strip(): value.strip() for label, _, value in pairs}


def test_asa_has_unams_own_labels_on_its_own_lines():
    theirs = real("asa/PZPU1709.191").read_text("cp1252").splitlines()
    ours = lines_of("asa", record(owner=CIRES, station_name="Ángeles"))
    labelled = [at for at, line in enumerate(theirs[:88]) if line[39:40] == ":"]
    assert [ours[at][:40] for at in labelled] == [theirs[at][:40] for at in labelled]
    assert len(labelled) > 50
    assert ours[108] == theirs[108]  # the rule above the samples


def test_asa_stands_in_for_an_origin_time_and_an_elevation_but_reads_back_without():
    fields = asa_fields(record())
    assert fields["HORA EPICENTRO (GMT)"] == fields["HORA DE LA PRIMERA MUESTRA (GMT)"] != ""
    assert fields["ALTITUD (msnm)"] == "0"
    back = read_back("asa", record())
    assert (back.start, back.origin, back.elevation_m) == (WHEN, None, None)
    timeless = Origin(latitude=17.0, longitude=-99.5, agency="SSN")
    back = read_back("asa", record(origin=timeless, elevation_m=0.0))
    assert (back.origin, back.elevation_m) == (timeless, 0)


@pytest.mark.parametrize(
    ("azimuths", "stated"),
    [
        ((0.0, 270.0), "/N00E/N90W/V"),
        ((346.0, 256.0), "/N346E/S76W/V"),
        ((30.0, 120.5), "/N30E/N120.5E/V"),
        ((None, None), "/L;0/T;90/V"),
    ],
)
def test_an_asa_direction_has_a_number_on_its_axis(azimuths, stated):
    assert asa_fields(record(azimuths))["ORIENTACION C1-C6 (rumbo;orientacion)"] == stated
    back = read_back("asa", record(azimuths))
    assert [c.azimuth for c in back.channels] == [*azimuths, None]
    assert [c.component for c in back.channels] == ["L", "T", "V"]


def test_asa_columns_never_touch():
    strong = record()
    strong.channels[1].gal[200] = -1234.5678
    table = np.loadtxt(lines_of("asa", strong)[109:])
    assert table.transpose() == pytest.approx(np.array([c.gal for c in strong.channels]), abs=6e-4)


def cosmos_integers(of, place):
    lines = lines_of("cosmos", of)
    titles = [at for at, line in enumerate(lines) if "Integer-header" in line]
    return [int(" ".join(lines[at + 1 : at + 11]).split()[place - 1]) for at in titles]


@pytest.mark.parametrize(("network", "number"), [("", 199), ("MX", 199), ("CI", 6)])
def test_cosmos_names_its_network(network, number):
    own = record(network=network)
    assert cosmos_integers(own, 11) == [number] * 3
    assert f"|<SCNL>STA.HNN.{network or 'XX'}.00" in lines_of("cosmos", own)
    assert read_back("cosmos", own).network == network


@pytest.mark.parametrize(
    "sensors",
    [PLACES, PLACES[1:2], (Sensor(), Sensor(), Sensor(place="base")), (PLACES[1], PLACES[1])],
)
def test_cosmos_tells_sensors_apart(sensors):
    own = record(sensors=sensors)
    assert cosmos_integers(own, 56) == [c.sensor for c in own.channels]
    back = read_back("cosmos", own)
    assert back.sensors == sensors
    assert [c.sensor for c in back.channels] == [c.sensor for c in own.channels]


def test_cosmos_keeps_the_sources_words_for_a_place_unless_the_table_overrules_them():
    own = record(sensors=(Sensor(), Sensor(place="structure")))
    said = ["Free field"] * 3 + ["Deck: North end"] * 3
    own = replace(
        own, channels=[replace(c, location=said[at]) for at, c in enumerate(own.channels)]
    )
    assert [c.location for c in read_back("cosmos", own).channels] == said
    assert read_back("cosmos", replace(own, sensors=PLACES[:2])).sensors == PLACES[:2]


def test_cosmos_says_that_a_roof_is_in_a_building():
    assert cosmos_integers(record(sensors=PLACES), 19)[::3] == [-999, 50, 10]


def test_a_late_cosmos_channel_has_its_own_start_and_only_a_gap_is_a_problem():
    own = record()
    own.channels[1].gal[:7] = own.channels[2].gal[100] = np.nan
    assert "\n".join(lines_of("cosmos", own)).count("-9.9900000E+02") == 1
    assert cosmos_integers(own, 76) == [-999, -999, 2]
    for ours, back in zip(own.channels, read_back("cosmos", own).channels, strict=True):
        assert back.gal == pytest.approx(ours.gal, abs=1e-5, nan_ok=True)


def test_split_miniseed_has_a_channel_in_each_file_and_comes_in_as_one_record(tmp_path):
    files = written("mseed-split", record(sensors=PLACES))
    names = [name for name in files if name.endswith(".mseed")]
    ids = [trace.id for name in names for trace in obspy.read(io.BytesIO(files[name]))]
    assert ids == [f"XX.STA.0{sensor}.HN{axis}" for sensor in range(3) for axis in "NEZ"]
    assert len(names) == 9
    with inline_lab(tmp_path) as lab:
        for name in names:
            lab.ingest(files[name], responses=read_responses(files[name.replace(".mseed", ".xml")]))
        [row] = lab.records()
        assert details.processed(lab.db, row.sha256).sensor(1) == PLACES[1]


def test_two_verticals_of_one_sensor_stay_two_in_miniseed():
    first, *others = record().channels
    own = record(channels=(replace(first, component="V", azimuth=None), *others))
    back = read_back("mseed", own)
    assert sorted((c.component, round(c.peak_gal, 4)) for c in back.channels) == sorted(
        (c.component, round(c.peak_gal, 4)) for c in own.channels
    )


def test_stationxml_keeps_iris_rules_and_an_unknown_azimuth_stays_unknown():
    own = record((None, None))
    for channel in inventory(own)[0][0]:
        *_, last = stages = channel.response.response_stages
        assert last.decimation_input_sample_rate / last.decimation_factor == 100
        assert (stages[0].input_units, last.output_units) == ("m/s**2", "count")
        assert None not in (channel.azimuth, channel.dip)
        [flat] = channel.response.get_evalresp_response_for_frequencies([7.0], "ACC")
        assert flat == pytest.approx(1e7)
    back = read_back("mseed", own)
    assert [(c.component, c.azimuth) for c in back.channels] == [(c, None) for c in "LTV"]


@pytest.mark.parametrize("rate", [200, 128, 75])
def test_at2_keeps_peers_columns(rate):
    theirs = real("at2/RSN8883_14383980_13849090.AT2").read_text().splitlines()[3].rstrip()
    line = lines_of("at2", record(sample_rate=rate))[3]
    assert line == theirs.replace("16396", "  400") or rate != 200
    assert (int(line[5:12]), float(line[17:25])) == (400, pytest.approx(1 / rate, rel=1e-4))
    assert read_back("at2", record(sample_rate=rate)).sample_rate == rate


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("kind", ["asa", "cosmos", "csv", "lis", "convierte", "at2", "mseed"])
def test_the_owner_reads_back_and_changes_nothing_else(kind, corrected):
    plain = record(corrected=corrected)
    back, other = read_back(kind, replace(plain, owner=CIRES)), read_back(kind, plain)
    expected = [CIRES.name, CIRES.licence, CIRES.citation]
    if kind in ("cosmos", "at2"):
        expected = [text.replace("ó", "o").replace("í", "i").replace("á", "a") for text in expected]
    if kind == "at2":
        expected[2] = expected[2].translate(str.maketrans('"{}', "'()"))
    if kind == "csv":  # a cell must not begin with a quote
        expected[2] = expected[2].replace(";", "")
    assert back.owner == Owner(*expected)
    assert (back.start, back.corrected, back.findings) == (
        other.start,
        other.corrected,
        other.findings,
    )
    assert back.channels[0].gal == pytest.approx(other.channels[0].gal)


@pytest.mark.parametrize("kind", sorted(formats.WRITERS.keys() - {"sac", "mseed", "mseed-split"}))
def test_every_text_file_credits_the_owner_and_names_the_lab_as_processor(kind):
    for data in written(kind, record(owner=CIRES, corrected=True)).values():
        assert all(word in data for word in (b"CIRES", b"CC BY-NC 4.0", b"break-in-two"))
        before = re.findall(rf"(?i)(processed by|procesado por|) *:? {LAB}".encode(), data)
        assert before and all(before)
    assert not any(
        re.search(b"(?i)proces.{3} (by|por)", d) for d in written(kind, record()).values()
    )


def test_stationxml_names_the_operator_and_the_doi():
    [network] = inventory(record(owner=CIRES, network="MX"))
    [station] = network
    assert (network.code, station.operators[0].agency) == ("MX", CIRES.name)
    assert station.identifiers == ["DOI:10.5555/a-long-name-that-no-line-may-ever-break-in-two"]
    assert {each.subject: each.value for each in station.comments}["Processed by"] == LAB


def test_an_owners_name_forges_no_field_and_no_formula():
    owner = Owner('A,=1+1;"@x"\nCLAVE DE LA ESTACION: B | Licence: none')
    for kind in ("asa", "csv", "lis", "cosmos"):
        back = read_back(kind, record(owner=owner))
        assert (back.station, back.owner.licence) == ("STA", "")
    for separator in ",;":
        rows = csv.reader(lines_of("csv", record(owner=owner))[:8], delimiter=separator)
        assert not any(cell.strip().startswith(("=", "@")) for row in rows for cell in row)
