"""How often the flags, the site periods and the exports are right, where the truth is known."""

from collections import Counter
from collections.abc import Iterator, Sequence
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
from labsync.model.reliability import verdict
from labsync.processing import correction, quality, site
from labsync.processing.lead_in import Series
from labsync.processing.recipes import RECIPES, correct
from labsync.processing.spectra import response_spectra
from labsync.processing.traces import count_size

SEED = 3  # the methods were worked out on others

# What a defect must mark. What a spike or a step harms is measured, and may be nothing.
_MUST_MARK = {"clipped": {"peaks", "spectra"}, "multiple_events": {"durations"}}
_FEWEST_COUNTS = 100  # in a channel's peak; with fewer, a step of 2 % is hardly more than rounding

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


def _findings(record: Record) -> list[Finding]:
    corrected = correction.correct_record(record, RECIPES["auto"])
    return quality.findings_of(record, quality.checked(record, corrected))


def _share(what: str, hits: list[bool], note: str = "", **target: float) -> Figure:
    return Figure(
        what, 100 * np.mean(hits), "%", note=f"{sum(hits)} of {len(hits)} {note}", **target
    )


def injected_defects(records: Sequence[Record], seed: int = SEED) -> Iterator[Figure]:
    """Put each defect into each record, and count how often it is named and rightly marked.

    A record takes part if it has three components of enough counts, and is good without the
    defect. It is left out for a defect that it already has.
    """
    random = np.random.default_rng(seed)
    cases = [
        (record, had)
        for record in _with_three_components(records)
        if all(c.peak_gal > _FEWEST_COUNTS * count_size(c.gal) for c in record.channels)
        and verdict(had := _findings(record), 3) == "good"
    ]
    for what, code, inject in _DEFECTS:
        hits = [
            _is_named(code, sound, inject(sound, random))
            for record, had in cases
            if f"quality.{code}" not in {finding.code for finding in had}
            for sound in [_strong(record) if code == "clipped" else record]
        ]
        yield _share(f"named: {what}", hits, at_least=90)


def _strong(record: Record) -> Record:
    """Return the record scaled up, if it is far too weak for any accelerograph to clip."""
    weakest = min(channel.peak_gal for channel in record.channels)
    return motions.with_rows(record, rows_of(record) * max(50 / weakest, 1))


def _is_named(code: str, record: Record, damaged: Record) -> bool:
    """Return whether a finding names the defect, on the damaged channels, with the right uses."""
    pairs = enumerate(zip(record.channels, damaged.channels, strict=True))
    changed = {index for index, (a, b) in pairs if not np.array_equal(a.gal, b.gal)}
    found = [finding for finding in _findings(damaged) if finding.code == f"quality.{code}"]
    needed = _MUST_MARK.get(code, set())
    if code == "spike" and _pga(damaged, *changed) > 1.25 * _pga(record, *changed):
        needed = {"peaks"}
    channels = {index for finding in found for index in finding.channels or range(3)}
    return channels == changed and all(needed <= set(finding.affects) for finding in found)


def _pga(record: Record, index: int) -> float:
    motion = correct(record.channels[index].gal, 1 / record.sample_rate)
    return np.abs(motion.acceleration).max()


def old_recorders(records: Sequence[Record], seed: int = SEED) -> Iterator[Figure]:
    """Record each good record again on an old recorder, and compare the verdict with the error.

    The horizontals are right if their PGA, PGV and PSA at ShakeMap's periods stay within 10 %.
    """
    random = np.random.default_rng(seed)
    flagged: dict[bool, list[bool]] = {True: [], False: []}
    for record in _with_three_components(records):
        true, is_flagged = _for_shakemap(record)
        for _ in range(0 if is_flagged else 3):
            if old := motions.on_old_recorder(record, random):
                found, is_flagged = _for_shakemap(old)
                flagged[bool(np.abs(found / true - 1).max() <= 0.1)].append(is_flagged)
    if flagged[True]:
        yield _share("old recorders: right within 10 %, but flagged", flagged[True], at_most=5)
    if flagged[False]:
        yield _share("old recorders: off by over 10 %, and flagged", flagged[False])


def _for_shakemap(record: Record) -> tuple[np.ndarray, bool]:
    """Return the larger horizontal's PGA, PGV and spectrum, and whether either is flagged."""
    channels = quality.checked(record, correction.correct_record(record, RECIPES["auto"]))[:2]
    numbers = [
        [
            *np.abs([m.acceleration, m.velocity]).max(axis=1),
            *response_spectra(m.padded_acceleration, m.dt, np.array([0.3, 1, 3]), [0.05]).sd[0],
        ]
        for m in (item.motion for item in channels)
    ]
    return np.max(numbers, axis=0), verdict(quality.findings_of(record, channels), 3) != "good"


def _with_three_components(records: Sequence[Record]) -> Iterator[Record]:
    whole = (r for r in records if {"L", "T", "V"} <= {c.component for c in r.channels})
    return map(motions.bare, whole)


def defects(folder: Path) -> Iterator[Figure]:
    random = np.random.default_rng(SEED)
    turned = [motions.turned(earthquake(name), random) for name in EARTHQUAKES for _ in range(5)]
    return injected_defects(turned)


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
        doubtful = [verdict(own, 3) != "good" for own in found]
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
