"""`python -m bench.readers FOLDER`: every real text record under a folder, against its own header.

The stated peaks are found here by their labels, and not by the readers that are on trial. Where an
agency gives a record both raw and corrected, our correction of the first is compared with the
second. `make trial-real` runs this too.
"""

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

import numpy as np

from bench.figures import Figure
from fieldd.common.text import decode_text
from fieldd.finding import Unreadable, has_error
from fieldd.record import GAL_PER_G, Channel, Record
from labsync import api, formats
from labsync.formats import containers

_N = r"-?\d*\.\d+(?:E[-+]?\d+)?"
# For each format, what holds its channels' peaks in order, and the gal in their unit.
_PEAKS = {
    "afad": (r"^RAW PGA VALUES(.*)", 1),
    "asa": (r"^ACEL\. MAX\. ?\(Gal\), C\d+-C\d+ *:(.*)", 1),
    "cosmos": (rf"^Processed.*Max *= *({_N}) *cm/s", 1),
    "esm": (r"^PGA_CM/S\^2:(.*)", 1),
    "knet": (r"^Max\. Acc\. \(gal\)(.*)", 1),
    "smc": (rf"^epicentral dist.*pk[a-z ]*= *({_N})", 1),
    "v1": (rf"\bMAX *= *({_N}) *G\b", GAL_PER_G),
    "v1a": (rf"^Acceleration: +peak +({_N})", 0.1),
    "v2": (rf"^PEAK ACCELERATION *= *({_N})", 1),
    "v2a": (rf"^Acceleration: +peak +({_N})", 0.1),
}
_WITHOUT_PEAKS = ("at2", "columns", "jma")
_PAIRS = {"v1a": "GeoNet's V1A", "smc": "USGS's raw SMC"}
_PERIODS = (0.2, 0.3, 0.5, 1.0, 2.0)  # inside every band that these agencies keep


@dataclass
class _Tally:
    files: int = 0
    with_errors: list[str] = field(default_factory=list)
    compared: int = 0
    differing: list[str] = field(default_factory=list)
    unnoticed: list[str] = field(default_factory=list)


def _files(corpus: Path) -> Iterator[tuple[str, bytes]]:
    """Yield each different file once, with those in zips."""
    seen = set()
    for path in sorted(corpus.rglob("*")):
        if path.is_file() and ".git" not in path.parts:
            for place, data in containers.unpack(path.read_bytes()):
                if isinstance(data, bytes) and hash(data) not in seen:
                    seen.add(hash(data))
                    yield Path(place).name or path.name, data


def _agreements(record: Record, text: str) -> list[bool]:
    """Compare each stated peak, to 2 % and its last digit, with or without the data's offset.

    Some headers give the peak of one sign only.
    """
    pattern, gal = _PEAKS[record.format]
    fields = re.findall(pattern, text, re.IGNORECASE | re.MULTILINE)
    printed = re.findall(_N, " ".join(fields), re.IGNORECASE)
    if len(printed) != len(record.channels):
        return []
    agree = []
    for number, channel in zip(printed, record.channels, strict=True):
        if channel.is_acceleration and (stated := abs(float(number)) * gal):
            digits, _, power = number.upper().partition("E")
            slack = 0.02 * stated + gal * 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
            ends = np.nanmin(channel.gal), np.nanmax(channel.gal)
            found = (abs(end - rest) for end in ends for rest in (0, np.nanmean(channel.gal)))
            agree.append(any(abs(peak - stated) <= slack for peak in found))
    return agree


def _psa(channel: Channel, record: Record) -> np.ndarray:
    dt = 1 / record.sample_rate
    gal = api.even_steps(channel.gal, dt, channel.times)
    if not record.corrected:
        gal = api.correct(gal, dt).padded_acceleration
    return np.ravel(api.response_spectra(gal, dt, _PERIODS, [0.05], "sinc").psa)


def _lag_s(raw: Record, corrected: Record, index: int) -> float:
    """Return how much later the same motion comes in the corrected record, by their clocks."""
    assert raw.start and corrected.start
    ours, theirs = raw.channels[index].gal, corrected.channels[index].gal
    since = (corrected.start - raw.start) / timedelta(seconds=1)
    times = since + np.arange(len(theirs)) / corrected.sample_rate
    lags = np.arange(-6, 6, 1 / corrected.sample_rate)
    grid = np.arange(len(ours)) / raw.sample_rate
    return float(max(lags, key=lambda lag: theirs @ np.interp(times - lag, grid, ours, 0, 0)))


def _pairs(records: list[Record], kind: str) -> Iterator[Figure]:
    def key(record: Record, channel: Channel) -> tuple[object, ...]:
        return record.station, record.origin and record.origin.time, channel.name

    theirs = {key(r, c): (r, c) for r in records if r.corrected for c in r.channels}
    errors, lags = [], []
    for raw in (record for record in records if record.format == kind and not record.corrected):
        for index, channel in enumerate(raw.channels):
            if pair := theirs.pop(key(raw, channel), None):
                errors += list(100 * np.abs(_psa(channel, raw) / _psa(pair[1], pair[0]) - 1))
                lags += [abs(_lag_s(raw, pair[0], index))] if raw.start and pair[0].start else []
    what = f"{_PAIRS[kind]} against its corrected file"
    if errors:
        near = sum(error <= 5 for error in errors)
        note = f"{near} of {len(errors)}; median {np.median(errors):.1f} %, worst {max(errors):.1f}"
        yield Figure(f"{what}: PSA within 5 %", 100 * near / len(errors), "%", 100, note=note)
    if lags:
        note = f"worst of {len(lags)} channels"
        yield Figure(f"{what}: time", round(max(lags), 3), "s", at_most=0.02, note=note)


def figures(corpus: Path) -> Iterator[Figure]:
    tallies: dict[str, _Tally] = defaultdict(_Tally)
    refused: Counter[str] = Counter()
    paired = []
    for name, data in _files(corpus):
        try:
            record = formats.read(data)
        except Unreadable as error:
            refused[error.findings[-1].code] += 1
            continue
        if record.format not in (*_PEAKS, *_WITHOUT_PEAKS):
            continue
        tally = tallies[record.format]
        tally.files += 1
        tally.with_errors += [name] * has_error(record.findings)
        agree = _agreements(record, decode_text(data)) if record.format in _PEAKS else []
        tally.compared += len(agree)
        tally.differing += [name] * agree.count(False)
        if not all(agree) and all(f.code != "text.peak_mismatch" for f in record.findings):
            tally.unnoticed.append(name)
        paired += [record] * (record.format in (*_PAIRS, "v2a"))
    for kind, tally in sorted(tallies.items()):
        note = f"{tally.files} files; {tally.compared - len(tally.differing)} of {tally.compared}"
        note += (
            " peaks agree" + _some(", not", tally.differing) + _some("; errors", tally.with_errors)
        )
        if tally.compared:
            what = f"Real {kind}: files that differ from their header unnoticed"
            yield Figure(what, len(tally.unnoticed), "", at_most=0, note=note)
        else:
            yield Figure(f"Real {kind}: files read, which state no peak", tally.files, "")
    if tallies:
        causes = ", ".join(f"{code} {count}" for code, count in refused.most_common())
        yield Figure("Other files, refused when read alone", refused.total(), "", note=causes)
    for kind in _PAIRS:
        yield from _pairs(paired, kind)


def _some(label: str, names: list[str]) -> str:
    return f"{label} {' '.join(list(dict.fromkeys(names))[:8])}" * bool(names)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_dir():
        raise SystemExit(__doc__)
    found = list(figures(Path(sys.argv[1])))
    print(*found, sep="\n")
    raise SystemExit(int(not all(figure.is_met for figure in found)))
