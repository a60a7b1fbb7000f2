"""The invented record of `texts`, laid out as GeoNet's, the USGS's and USC's real files are."""

import numpy as np

from tests.labsync.formats.texts import COUNT, GAL


def rows(values, layout, per_line):
    cells = [layout(value) if callable(layout) else format(value, layout) for value in values]
    return "".join("".join(cells[n : n + per_line]) + "\n" for n in range(0, len(cells), per_line))


def geonet(corrected=False, gal=GAL, timed=True):
    """Return three components, each half of the one before. A V2A has 25 samples put before."""
    lead, text = 25 * corrected, ""
    count = len(gal) + lead
    for number, (name, azimuth) in enumerate((("S70E", 110), ("N20E", 20), ("Up", 0))):
        mm = np.r_[np.zeros(lead), gal * 10 / 2**number]
        start = (2018, 6, 30, 2, 10, 12345) if timed else (0,) * 6
        integers = [2018, 6, 30, 2, 10, 5, 0, 0, *start[:2], 42, 0, 0, 173, 0, 0, 15, 0]
        integers += [*start[2:4], 41, 30, 0, 173, 0, 36, 110, azimuth, 180, 56, len(gal), lead, 0]
        integers += [count, count * corrected, count * corrected, 0, 0, *start[4:]]
        reals = {1: 200, 2: 0.7, 24: count / 100, 25: 0.01, 26: 0.01}
        sampling = (
            "Instrument corrected data at 0.010 sec intervals\n"
            "Band-pass filter transition bands are .10-.25 Hz and 24.50-25.50 Hz"
            if corrected
            else "Raw readings in units of 1.00 mm/s/s  at intervals of 0.010 s\nData is unfiltered"
        )
        text += f"""{"C" if corrected else "Unc"}orrected accelerogram 20180630_TEST_20 GNS Science
Site TEST      41 30 00S  173 00 36E     Cusp file:  20180630_021012_TEST
Invented School
Instrument Cusp_123
Resolution: 18-bit   Instr Period: 0.0050 s   Damping: 0.700
Accelerogram 20180630_021000_TEST_20                 Processed 2018 July 01
5 km south of Nowhere
2018 June 30         02:10:00 UT
Epicentre  42 00 00S 173 00 00E  Bearing S01W  Dist   56km  Depth   15km Mw 6.50
Number of points  {count}    Duration {count / 100:.2f} s
{sampling}
Component {name}{"  Longitudinal Accelerometer Axis" * (corrected and not number)}
Acceleration:  Peak {mm[np.abs(mm).argmax()]:8.1f} mm/s/s at   1.08 s     RMS   50.00 mm/s/s
Velocity record unevaluated
Displacement record unevaluated
"""
        text += rows(integers, "8d", 10) + rows([reals.get(n, 0) for n in range(1, 61)], "8.3f", 10)
        text += rows(mm, "8.1f", 10) + rows(mm * 0 + 7, "8.2f", 10) * 2 * corrected
    return text


def film_times(steps=(0.004, 0.007, 0.019)):
    return np.r_[0, np.cumsum(np.resize(steps, COUNT - 1))]


def smc(
    kind="2 CORRECTED ACCELEROGRAM",
    letter="A",
    label="360",
    times=None,
    integers=None,
    reals=None,
    comments=("", "ref - A Survey, 2018, Records of an Earth-", "quake: Report 1.", "", "Other."),
):
    """Return one channel. `integers` and `reals` replace values by their places, from 1."""
    values = GAL if times is None else np.c_[times, GAL].ravel()
    whole = {2: 2018, 3: 181, 4: 2, 5: 10, 6: 0, 8: 77, 9: ord(letter) - 64, 10: 3, 11: 3}
    whole |= {13: 90, 14: int(label)} if label.isdigit() else {13: 0, 14: 45}
    whole |= {16: len(comments), 17: len(values), 30: 1234} | (integers or {})
    known = {3: 17, 4: -99, 5: 15, 6: 5.5, 8: 5.2, 11: 17.5, 12: -99, 17: 55.6, 22: 25, 23: 0.6}
    known |= {30: GAL.max(), 32: GAL.min(), 33: 0.2, 35: 23} | ({2: 100} if times is None else {})
    known |= reals or {}
    return (
        f"""{kind}
*
TST0{letter}
     2018  06  30    0210 Nowhere, CA
Moment Mag=      5.5 Ms=          Ml=      5.2
station = Invented Dam                   component={label:>7}
epicentral dist =     55.6       pk     =     20.0
inst type=SMA-1      data source = USGS
*
*
*
"""
        + rows([whole.get(n, -32768) for n in range(1, 49)], "10d", 8)
        + rows([known.get(n, 1.7e38) for n in range(1, 51)], "15.7E", 5)
        + "".join(f"|{line:79}\n" for line in comments)
        + rows(values, _one_digit_exponent, 8)
    )


def _one_digit_exponent(value):
    digits, power = f"{value if abs(value) > 1e-9 else 0:.4E}".split("E")
    return f"{digits:>7}E{int(power):+d}"


def usc(component="N90E", times=None, longitude="118 26 05W"):
    times = film_times() if times is None else times
    return f"""FILE     0 OF UNCORRECTED ACCELEROGRAM DATA OF VOLUME I:
NOWHERE EARTHQUAKE                                                      21
JUN 30, 2018 -0210 GMT                                                  22
IBB101  18.160.0 N                                                      18
STATION USC# 0099   34 30 00N, {longitude}                               39
1 INVENTED RD., LOS ANGELES, CA                                         34
COMP {component:4}                                                               9
NOWHERE EARTHQUAKE   JUN 30, 2018 -0210 GMT                             46
EPICENTER -   34 00 00N, 118 30 00W                                     35
INSTR PERIOD =  .038 SEC  DAMPING =   .558  SENSITIVITY =   1.75CM/G    69
NO. OF POINTS =    200      DURATION = {times[-1]:7.3f} SEC                      50
UNITS ARE SEC AND G/10                                                  22
RMS ACCLN. OF COMPLETE RECORD =     .100 G/10                           45
{rows([0] * 100, "5d", 16)}{rows([0] * 50, "10.3f", 8)}\
{rows(np.c_[times, GAL / 98.0665].ravel(), "7.3f", 10)}"""
