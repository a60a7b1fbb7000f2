"""The values that a file states about its samples. Validation compares the data with them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from fieldd.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fieldd.finding import FindingKind
from fieldd.record import Record
from labsync.formats.base import out_of_bounds
from labsync.notation.header_values import Stamp
from labsync.notation.numbers import NUMBER, to_float

_SAME_RECORD_S = 600  # chosen: the channels of one record start much closer together

OTHER_RECORDS = FindingKind(
    "file.several_records",
    "error",
    "{count} channel(s) belong to another station or time, and were left out. Split the file, "
    "one record in each part.",
)


class StatedPeak(NamedTuple):
    value: float
    step: float = 0.0  # of its last printed digit
    unit: str | None = None  # None for the samples' own


def printed_peak(text: str, unit: str | None = None) -> StatedPeak | None:
    """Return the first number in the text as a peak.

    Headers write zero for a peak that nobody computed.
    """
    match = re.search(NUMBER, text, re.ASCII)
    if not match or not (value := to_float(match[0])):
        return None
    digits, *power = re.split("[EeDd]", match[0].replace(",", "."))
    places = len(digits.partition(".")[2]) - int(power[0] if power else 0)
    return StatedPeak(abs(value), 10.0**-places, unit)


@dataclass(frozen=True)
class Stated:
    """The header values of one channel."""

    unit: str = "gal"
    gal_per_count: float | None = None  # in place of a unit
    is_digitised: bool = False  # a response says that the samples are a converter's own
    peak: StatedPeak | None = None
    samples: float | None = None
    duration_s: float | None = None
    rate: float | None = None  # where the file says it a second time
    other_unit: str = ""  # likewise
    overruled_unit: str = ""  # the file's own, where `unit` is an option's


@dataclass(frozen=True)
class ParsedFile:
    """What a reader gives. The samples are still in each channel's stated unit."""

    record: Record
    stated: Sequence[Stated]  # one for each channel
    start: Stamp = Stamp()  # noqa: RUF009
    second_start: datetime | None = None  # where the file says it twice
    epicentral_km: float | None = None
    is_unit_assumed: bool = False  # by convention or from an option; the file does not say it
    origin_time: Stamp = Stamp()  # noqa: RUF009


def in_gal(record: Record) -> ParsedFile:
    """Wrap a recorder's own file, which is in gal and whose reader has checked its header."""
    return ParsedFile(record, [Stated()] * len(record.channels))


def side_by_side(blocks: Sequence[ParsedFile]) -> ParsedFile:
    """Join the blocks of a file whose channels each have a header.

    The first gives the record's values.
    """
    lead = blocks[0].record
    own = [block for block in blocks if _is_same_record(block.record, lead)]
    start = min((block.record.start for block in own if block.record.start), default=None)
    findings = [finding for block in own for finding in block.record.findings]
    if len(own) < len(blocks):
        findings.append(OTHER_RECORDS(count=len(blocks) - len(own)))
    channels, all_stated = [], []
    for block in own:
        record, [channel], [stated] = block.record, block.record.channels, block.stated
        late_s = (record.start - start).total_seconds() if record.start and start else 0
        if channel.times is None and (late := round(late_s * record.sample_rate)):
            if not 0 < late <= MAX_SAMPLES // MAX_CHANNELS:
                raise out_of_bounds()
            channel = replace(channel, gal=np.r_[np.full(late, np.nan), channel.gal])
            stated = replace(
                stated, samples=stated.samples and stated.samples + late, duration_s=None
            )
        if channel.times is None and record.sample_rate != lead.sample_rate and len(channel.gal):
            channel = replace(channel, times=np.arange(len(channel.gal)) / record.sample_rate)
        channels.append(channel)
        all_stated.append(stated)
    whole = replace(
        lead, start=start, channels=tuple(channels), findings=tuple(dict.fromkeys(findings))
    )
    whole = with_owner_of(whole, [block.record for block in own])
    return replace(blocks[0], record=whole, stated=all_stated)


def with_owner_of(record: Record, parts: Sequence[Record]) -> Record:
    """Return a record with the network and the owner of the first of its parts to state each."""
    network = next((each.network for each in (record, *parts) if each.network), "")
    owner = next((each.owner for each in (record, *parts) if each.owner), None)
    return replace(record, network=network, owner=owner)


def _is_same_record(block: Record, lead: Record) -> bool:
    apart_s = abs(block.start - lead.start).total_seconds() if block.start and lead.start else 0
    places = {(r.latitude, r.longitude) for r in (block, lead) if r.latitude is not None}
    # A name line may differ from channel to channel, so it alone parts nothing.
    return apart_s <= _SAME_RECORD_S and (block.station == lead.station or len(places) < 2)
