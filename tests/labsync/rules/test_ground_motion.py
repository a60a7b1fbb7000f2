"""Ground-motion models: against pygmm itself, at the ends of their ranges, and as tables."""

import math

import pygmm
import pytest

from fieldd.common.errors import Problem
from fieldd.record import GAL_PER_G, Origin
from labsync.model.ground_motion import ORDINATES, SPECTRAL
from labsync.rules.ground_motion import BUILT_IN, Case, choose, model_named, tabulated
from labsync.rules.regimes import regime_of
from labsync.tables import Hints, read_file

CRUSTAL, INTERFACE, SLAB = BUILT_IN
USUAL = dict.fromkeys(("crustal", "interface", "slab"))
PGA, PGV, PSA_1 = (ORDINATES[name] for name in ("pga", "pgv", "psa10"))


def regional(magnitude, km):
    """Straight in the coordinates in which a table is interpolated."""
    return math.exp(magnitude) / km


def table(heading="Mw,Rhypo (km),PGA (gal),sigma (ln)", row="{m},{km},{gal},0.6"):
    cases = ((m, km, regional(m, km)) for m in (5, 7) for km in (10, 100, 400))
    rows = (row.format(m=m, km=km, gal=gal, g=gal / GAL_PER_G) for m, km, gal in cases)
    return "\n".join([heading, *rows])


def model_of(text, **hints):
    [found] = read_file(text.encode(), Hints(**hints)).models
    return tabulated(found)


@pytest.mark.parametrize(
    ("model", "theirs", "given"),
    [
        (CRUSTAL, pygmm.BooreStewartSeyhanAtkinson2014, {"dist_jb": 90}),
        (INTERFACE, pygmm.AbrahamsonGregorAddo2016, {"dist_rup": 90, "event_type": "interface"}),
        (SLAB, pygmm.AbrahamsonGregorAddo2016, {"dist_hyp": 90, "event_type": "intraslab"}),
    ],
)
def test_the_built_in_models_are_pygmms(model, theirs, given):
    theirs = theirs(pygmm.Scenario(mag=7.1, v_s30=400, depth_hyp=33, **given))
    case, periods = Case(400, 33, 7.1, 90), [0.3, 1, 3]
    medians, sigmas = zip(*(model.predict(each, case) for each in SPECTRAL.values()), strict=True)
    assert medians == pytest.approx(980.665 * theirs.interp_spec_accels(periods))
    assert sigmas == pytest.approx(theirs.interp_ln_stds(periods))
    assert model.predict(PGA, case) == pytest.approx((980.665 * theirs.pga, theirs.ln_std_pga))
    velocity = (theirs.pgv, theirs.ln_std_pgv) if model is CRUSTAL else None
    assert model.predict(PGV, case) == velocity


@pytest.mark.parametrize(
    "beyond",
    [{"vs30": 170}, {"vs30": 1600}, {"km": 301}, {"depth_km": 61}, {"magnitude": 5.9}],
)
def test_a_model_predicts_nothing_outside_its_range(beyond):
    inside = Case(760, 20, 7, 300)
    assert INTERFACE.predict(PGA, inside) and not INTERFACE.predict(PGA, inside._replace(**beyond))


KNOWN = {
    "Acapulco 2021": (16.78, -99.93, 10, "interface"),
    "Michoacán 2022": (18.22, -103.29, 15, "interface"),
    "Oaxaca 2020": (15.80, -96.13, 22, "interface"),
    "Nicoya 2012": (10.09, -85.32, 35, "interface"),
    "Pedernales 2016": (0.38, -79.92, 21, "interface"),
    "Maule 2010": (-36.12, -72.90, 23, "interface"),
    "Puebla 2017": (18.40, -98.72, 57, "slab"),
    "Tehuantepec 2017": (14.76, -94.10, 46, "slab"),
    "Bucaramanga's nest": (6.80, -73.10, 150, "slab"),
    "Cinchona 2009": (10.19, -84.18, 5, "crustal"),
    "Armenia 1999": (4.46, -75.72, 17, "crustal"),
    "Ridgecrest 2019": (35.77, -117.60, 8, "crustal"),
}


def test_known_earthquakes_get_their_regimes():
    found = {name: regime_of(*each[:3])[0] for name, each in KNOWN.items()}
    assert found == {name: each[3] for name, each in KNOWN.items()}


def test_an_operator_outranks_the_settings_and_those_a_table_and_that_the_built_in():
    models = [*BUILT_IN, model_of(table(), name="Costa")]

    def chosen(magnitude=6.5, depth_km=10, asked=None, **settings):
        origin = Origin(None, 16.78, -99.93, depth_km, magnitude)
        model, reasons = choose(origin, models, USUAL | settings, asked)
        return model.name if model else str(reasons[-1])

    assert chosen() == "Costa"
    assert chosen(magnitude=7.5) == "interface"  # beyond the table
    assert chosen(interface="crustal") == "crustal"
    assert chosen(interface="crustal", asked="costa") == "Costa"
    assert "no model" in chosen(interface="none")
    assert "no model named Sierra" in chosen(interface="Sierra")
    assert "depth is outside the range (30–200 km)" in chosen(asked="slab")
    assert "magnitude is outside the range (6–8.4)" in chosen(magnitude=4.5)
    assert "needs" in chosen(magnitude=None) and "needs" in chosen(depth_km=None)
    assert model_named(models, "COSTA") is models[-1]


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Mw,Rhypo (km),PGA (gal),sigma (ln)", "{m},{km},{gal},0.6"),
        ("Magnitud;Distancia hipocentral;Amax (g);σ log10", "{m};{km};{g};0.260577"),
        ("mag,rrup_km,pga_g,pga_sigma,pgv,pgv_sigma", "{m},{km},{g},0.6,1,0.9"),
        ("M,R,Periodo (s),Sa (cm/s2),Desviación estándar", "{m},{km},0,{gal},0.6"),
        ("imt,magnitude,distance,median,unit,stddev", "PGA,{m},{km},{g},g,0.6"),
    ],
)
def test_a_table_is_interpolated_and_never_extrapolated(heading, row):
    text = table(heading, row)
    model = model_of(text.replace(".", ",") if ";" in text else text)
    case = Case(900, 12, 6.2, 37)
    assert model.predict(PGA, case) == pytest.approx((regional(6.2, 37), 0.6), rel=1e-5)
    beyond = ({"magnitude": 7.1}, {"km": 9}, {"km": 401}, {"vs30": 500})
    assert not any(model.predict(PGA, case._replace(**each)) for each in beyond)
    assert model.predict(PSA_1, case) is None


def test_a_table_is_interpolated_in_period_vs30_and_depth():
    rows = [
        f"{m},{km},{vs30},{depth},{period},{regional(m, km) / vs30 / period * 1.01**depth},0.7"
        for m in (5, 7)
        for km in (10, 100)
        for vs30 in (200, 800)
        for depth in (40, 90)
        for period in (0.5, 2)
    ]
    model = model_of("\n".join(["M,Repi,Vs30,Depth,T,Sa (gal),sigma", *rows]))
    case = Case(300, 57, 6, 50)
    assert model.predict(PSA_1, case).median == pytest.approx(regional(6, 50) / 300 * 1.01**57)
    assert model.distance == "epicentral"
    assert not model.predict(SPECTRAL["psa30"], case)
    assert not model.predict(PSA_1, case._replace(depth_km=20))


def test_rows_under_a_merged_name_belong_to_it():
    text = table("M,R,PGA (gal),sigma,model,type", "{m},{km},{gal},0.6,,")
    text = text.replace(",,", ",Costa,interplaca", 1).replace(",,", ",COSTA,", 1)
    [found] = read_file(text.encode()).models
    assert (found.name, found.regime, len(found.points)) == ("Costa", "interface", 6)


def test_headings_give_their_periods():
    headings = "M,R,SA(0.3) g,psa10 (g),PSA 3 s (g),Sa 10 s (g),Sa T=0.25 (g),sigma"
    [found] = read_file(table(headings, "{m},{km}" + ",{g}" * 5 + ",0.6").encode()).models
    assert [point.period_s for point in found.points[:5]] == [0.3, 1, 3, 10, 0.25]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (table("M,R,PGA (gal)", "{m},{km},{gal}"), "has no scatter"),
        (table("M,R,PGA,sigma"), "no unit"),
        (table("M,R,PGA (g),sigma"), "over 10 g"),
        (table(row="{m},{km},-{gal},0.6"), "not its logarithm"),
        (table(row="{m},{km},{gal},"), "sigma"),
        (table(row="{m},50,{gal},0.6"), "comes twice"),
        (table() + "\n6,50,3,0.6", "at magnitude 6 for only one distance"),
        (table("M,R,PGA (gal),sigma,model", "{m},{km},{gal},0.6,Slab"), "another name"),
        (table("M,R,PGA (gal),sigma,type", "{m},{km},{gal},0.6,deep"), "slab, interface, crustal"),
        (table("M,R,Sa (gal),sigma"), "PGA, PGV or a period"),
    ],
)
def test_a_bad_table_is_refused_with_its_remedy(text, said):
    with pytest.raises(Problem, match=said):
        read_file(text.encode())


def test_what_a_table_leaves_unsaid_is_named():
    left = " ".join(read_file(table("M,R,PGA (gal),sigma").encode()).left.lines())
    assert all(each in left for each in ("for rock", "as hypocentral: R", "of ln: sigma"))
