"""How often the flags, the site periods and the exports are right, where the truth is known."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid

from bench import motions
from bench.figures import Figure
from bench.motions import EARTHQUAKES, earthquake, rows_of
from fieldd.finding import Finding
from fieldd.record import Record
from labsync import formats
from labsync.formats.base import Export, ReadOptions
from labsync.formats.corrected import with_corrected
from labsync.processing import correction, quality, site
from labsync.processing.lead_in import Series
from labsync.processing.recipes import RECIPES

SEED = 3  # the methods were worked out on others

_DEFECTS = (
    *(
        (f"clipped at {share:.0%} of the peak", "clipped", partial(motions.clipped, share=share))
        for share in (0.3, 0.5, 0.7)
    ),
    ("a filtered spike", "spike", partial(motions.spiked, width=0)),
    *((f"a spike of {n} samples", "spike", partial(motions.spiked, width=n)) for n in (3, 5)),
    ("a step of 2% of the peak", "baseline_step", partial(motions.stepped, share=0.02)),
    ("a second earthquake", "multiple_events", motions.doubled),
    *(
        (
            f"clipped on one side at {share:.0%}, {where} the filter",
            "clipped",
            partial(motions.clipped_on_one_side, share=share, filtered=where == "ahead of"),
        )
        for where in ("ahead of", "after")
        for share in (0.3, 0.5, 0.7)
    ),
)


def _findings(record: Record, recipe: str = "auto") -> list[Finding]:
    return correction.check_quality(record, correction.correct_record(record, RECIPES[recipe]))


def _share(what: str, hits: list[bool], note: str = "", **target: float) -> Figure:
    return Figure(
        what, 100 * np.mean(hits), "%", note=f"{sum(hits)} of {len(hits)} {note}", **target
    )


def defects(folder: Path) -> Iterator[Figure]:
    """Caught means one warning of that kind more than the record had without the defect."""
    random = np.random.default_rng(SEED)
    sound = [motions.turned(earthquake(name), random) for name in EARTHQUAKES for _ in range(5)]
    before = [_findings(record, "as-is") for record in sound]
    for what, code, inject in _DEFECTS:
        warned, noted = [], 0
        for record, had in zip(sound, before, strict=True):
            old, new = (
                Counter(f.level for f in found if f.code == f"quality.{code}")
                for found in (had, _findings(inject(record, random), "as-is"))
            )
            warned.append(new["warning"] > old["warning"])
            noted += not warned[-1] and new["info"] > old["info"]
        yield _share(f"caught: {what}", warned, f"and {noted} as notes", at_least=90)


def false_alarms(folder: Path) -> Iterator[Figure]:
    random = np.random.default_rng(SEED)
    sets = {
        "the real earthquakes as they are": [motions.read(name) for name in EARTHQUAKES],
        "the same, weak and drifting": list(motions.firm_sites(random, 5)),
        "simulated soft sites": [record for _, record, _ in motions.soil_and_rock(random, 10)],
    }
    for what, records in sets.items():
        found = [_findings(record) for record in records]
        codes = Counter(c for own in found for c in {f.code for f in own if f.level != "info"})
        note = ", ".join(f"{code.partition('.')[2]} {count}" for code, count in codes.most_common())
        doubtful = [quality.verdict(own, 3) != "good" for own in found]
        yield _share(f"doubtful: {what}", doubtful, note, at_most=15)


def site_periods(folder: Path) -> Iterator[Figure]:
    random = np.random.default_rng(SEED)
    found: dict[str, list[float]] = {"H/V": [], "ratio to rock": []}
    for period_s, soil, rock in motions.soil_and_rock(random, 20):
        above, below = (site.spectra_of(list(rows_of(r)), 1 / r.sample_rate) for r in (soil, rock))
        horizontal = site.mean_horizontal(*above[:2])
        ratios = (
            site.over_vertical(horizontal, above[2]),
            site.over_reference(horizontal, site.mean_horizontal(*below[:2])),
        )
        for shares, ratio in zip(found.values(), ratios, strict=True):
            shares.append((ratio.dominant_period_s or 0) / period_s)
    for what, shares in found.items():
        yield _share(f"{what}: soft sites given a period", [s > 0 for s in shares], at_least=70)
        wrong = [not 0.5 <= share <= 2 for share in shares if share]
        yield _share("  of those, off by over two times", wrong, at_most=3)


def flat_sites(folder: Path) -> Iterator[Figure]:
    records = motions.flat_sites(np.random.default_rng(SEED), 240)
    ratios = (site.horizontal_to_vertical(*rows_of(r), 1 / r.sample_rate) for r in records)
    given = [ratio.dominant_period_s is not None for ratio in ratios]
    yield _share("H/V: flat sites given a period", given, at_most=5)


def exports(folder: Path) -> Iterator[Figure]:
    """Written as ASA, which keeps the fewest digits; read back; integrated by SciPy from rest."""
    for recipe in ("auto", "rab", "caltech"):
        misses = []
        for name in EARTHQUAKES:
            record = replace(motions.read(name), corrected=False)
            series = {
                item.index: Series.of(item.motion)
                for item in correction.correct_record(record, RECIPES[recipe])
            }
            [data] = formats.write(with_corrected(Export(record), series), "asa").values()
            channels, dt = formats.read(data, ReadOptions()).channels, 1 / record.sample_rate
            for channel, own in zip(channels, series.values(), strict=True):
                integral = channel.gal
                for wanted in (own.velocity, own.displacement):
                    integral = cumulative_trapezoid(integral, dx=dt, initial=0)
                    misses.append(abs(np.abs(integral).max() / np.abs(wanted).max() - 1))
        what = f"PGV and PGD of {len(misses) // 2} exported channels, {recipe}: largest miss"
        yield Figure(what, 100 * max(misses), "%", at_most=2)


MEASUREMENTS = [exports, defects, false_alarms, site_periods, flat_sites]
