import numpy as np
import pytest

from fieldd.finding import Unreadable
from labsync import formats
from labsync.formats.base import ReadOptions
from tests.labsync.formats.texts import GAL
from tests.support import codes

A = GAL.round(4)
T = np.arange(len(A)) / 100
OTHER = np.roll(A, 57)[::-1] / 2
BARE = {"interval": 0.01, "units": "gal"}


def table(*columns, separator=" "):
    return "".join(separator.join(f"{v:g}" for v in row) + "\n" for row in np.c_[columns])


def read(text, **options):
    return formats.read(text.encode(), ReadOptions(**options))


def refusal(text, **options):
    with pytest.raises(Unreadable) as caught:
        read(text, **options)
    return caught.value.findings[-1].message


def integral(values):
    return np.r_[0, np.cumsum(values[1:] + values[:-1])] / 200


SAME = {
    "milliseconds": ("t [ms];a [gal]\n" + table(T * 1000, A, separator=";"), {}),
    "whole numbers": ("t_ms,a_gal\n" + table(T * 1000, A, separator=","), {}),
    "a counter and time": ("n t(s) a(gal)\n" + table(T * 100 + 1, T, A), {}),
    "a bare counter": (table(T * 100, A), BARE),
    "rate and unit in the header": ("Sample rate = 100\nUnits: m/s2\n" + table(A / 100), {}),
    "an interval in ms": ("dt (ms): 10\nUnidades: gal\n" + table(A), {}),
    "consecutive samples": ("five words stand over these\n" + table(*A.reshape(-1, 5).T), BARE),
    "a short last line": (table(*A[:198].reshape(-1, 6).T) + table(*A[198:, None]), BARE),
    "pairs on a line": (table(T[::2], A[::2], T[1::2], A[1::2]), {"units": "gal"}),
    "a time for each line": (table(T[::4], *A.reshape(-1, 4).T), {"units": "gal"}),
    "T-A-V-D": (table(T, A, integral(A), integral(integral(A))), {"units": "gal"}),
    "titled velocity": ("t(s) v(cm/s) a(gal)\n" + table(T, OTHER, A), {}),
    "counts": ("t (s),z (counts)\n" + table(T, A * 4, separator=","), {"gal_per_count": 0.25}),
    "time last": ("a (gal),t (s)\n" + table(A, T, separator=","), {}),
    "a blank column": ("t (s),a (gal),b\n" + table(T, A, separator=",").replace("\n", ",\n"), {}),
    "a footer": (table(T, A) + "end of the record\n", {"units": "gal"}),
}


@pytest.mark.parametrize("how", SAME)
def test_many_layouts_give_the_same_channel(how):
    record = read(SAME[how][0], **SAME[how][1])
    [channel] = record.channels
    assert (record.sample_rate, channel.times) == (100, None)
    assert channel.gal == pytest.approx(A, abs=1e-4)


def test_untitled_channels_are_told_by_their_continuity_or_asked_about():
    assert [c.gal[50] for c in read(table(A, OTHER), **BARE).channels] == [A[50], OTHER[50]]
    noise = table(*np.random.default_rng(1).normal(size=(3, 200)))
    assert "--channels 3" in refusal(noise, **BARE)
    for options, shape in (({"channels": 3}, [200] * 3), ({"channels": 1}, [600])):
        assert [len(c.gal) for c in read(noise, **BARE, **options).channels] == shape


def test_rounded_times_keep_the_true_rate():
    record = read(table((np.arange(200) / 128).round(3), A), units="gal")
    assert (record.sample_rate, record.channels[0].times) == (128, None)


def spoilt(text, row, new):
    lines = text.split("\n")
    lines[row : row + 1] = new
    return "\n".join(lines)


TIMED = table(T, A, OTHER, separator=",")


@pytest.mark.parametrize(
    ("text", "options", "lost"),
    [
        (table(np.delete(T, range(70, 120)), np.delete(A, range(70, 120))), {}, range(70, 120)),
        (table(np.delete(T * 100, 9), np.delete(A, 9)), {"interval": 0.01}, [9]),
        (spoilt(TIMED, 0, ["0,,0"]), {}, [0]),
        (spoilt(TIMED, 1, ["0.01,,"]), {}, [1]),
        (spoilt(TIMED, 2, ["0.02,???,1.0"]), {}, [2]),
        ("t,a,b\n" + spoilt(TIMED, 0, ["#REF!,0.0,0.0"]), {}, []),
        (spoilt(TIMED, 199, [f",{A[199]},0.0"]), {}, []),
        (spoilt(table(A), 30, [""]), {"interval": 0.01}, [30]),
        (spoilt(table(T, A, OTHER), 30, ["0.3 1.5"]), {}, [30]),
    ],
)
def test_what_is_missing_is_a_gap_and_moves_nothing(text, options, lost):
    record = read(text, units="gal", **options)
    expected = A.copy()
    expected[list(lost)] = np.nan
    assert record.channels[0].gal == pytest.approx(expected, nan_ok=True)
    assert ("columns.gaps" in codes(record.findings)) == bool(lost)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (table(*np.zeros((3, 9))) + "200 acceleration points follow\n" + table(A), "--skip 10"),
        ("200\n0.01\n" + table(A), "--skip 2"),
    ],
)
def test_numbers_in_a_header_are_not_samples_and_the_advice_works(text, advice):
    assert advice in refusal(text, **BARE)
    assert read(text, **BARE, skip=int(advice.split()[1])).channels[0].gal.tolist() == A.tolist()


@pytest.mark.parametrize(
    ("header", "place"),
    [
        ("Latitud: 12.05 S\nLongitud: 77° 03' 00\" O", (-12.05, -77.05)),
        ("Latitude (S): 12.05\nLongitude (W): 77.05", (-12.05, -77.05)),
        ("EpicenterLatitude(N): 24\nStationLatitude(N): 23\nStationLongitude(E): 121", (23, 121)),
        ("Magnitud: 6\nLatitud: 17\nLongitud: -99", (None, None)),
        ("Latitud: 17\nLongitud: -99\nLatitud: 19\nLongitud: -98", (None, None)),
        ("Latitud del epicentro: 17\nLongitud del epicentro: -99", (None, None)),
    ],
)
def test_a_position_is_the_stations_or_none(header, place):
    record = read(f"{header}\n{table(A)}", **BARE)
    assert (record.latitude, record.longitude) == place


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("Fecha de inicio: 2019-03-04\nHora de inicio (UTC-6): 04:20:35", "2019-03-04T10:20:35"),
        ("#StartTime(GMT+08:00): 2019/03/04-18:20:35.000", "2019-03-04T10:20:35"),
        ("Inicio: 03/04/2019 10:20:35", None),
        ("Inicio: 2019-03-04", None),
    ],
)
def test_a_start_is_read_whole_or_asked_for(header, start):
    record = read(f"{header}\n{table(A)}", **BARE)
    assert (record.start and record.start.isoformat()[:19]) == start
    assert ("time.unreadable" in codes(record.findings)) == (start is None)


def test_an_option_that_contradicts_a_heading_is_obeyed_aloud():
    record = read("a (gal)\n" + table(A), interval=0.01, units="mg")
    assert record.channels[0].peak_gal == pytest.approx(19.6133)
    assert "units.overruled" in codes(record.findings)


def test_too_many_samples_are_refused_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr("labsync.formats.text.grid.MAX_SAMPLES", 300)
    assert len(read(table(T, A), units="gal").channels) == 1
    monkeypatch.setattr(np, "loadtxt", None)
    assert "samples in all" in refusal(table(A, OTHER), **BARE)


@pytest.mark.parametrize("fill", [-999, -999.9, -9999, 99999, -999.25, -99.99, 9.96921e36])
@pytest.mark.parametrize("rows", [[0], [57], range(100, 130), [len(A) - 1]])
def test_a_fill_value_is_a_gap_and_is_named(fill, rows):
    filled, expected = A.copy(), A.copy()
    filled[rows], expected[rows] = fill, np.nan
    record = read("t,N,E\n" + table(T, filled, OTHER, separator=","), units="gal")
    assert "columns.fill" in codes(record.findings)
    assert record.channels[0].gal == pytest.approx(expected, nan_ok=True)
    assert record.channels[1].gal == pytest.approx(OTHER, rel=1e-5)


def test_motion_may_pass_through_such_a_number_or_clip_at_it():
    counts = np.rint(1200 * np.sin(np.arange(1200) / 20))
    passing = np.where(abs(counts + 999) < 15, -999, counts)
    clipped = counts.clip(-999.9, 999.9)
    record = read("n,N,E\n" + table(np.arange(1200), passing, clipped, separator=","), **BARE)
    assert -999 in passing and "columns.fill" not in codes(record.findings)
    assert [list(channel.gal) for channel in record.channels] == [list(passing), list(clipped)]
