"""Searches as readers mean them: by place and local date, and with a reason when they are empty."""

import sqlite3
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache, lru_cache
from threading import Thread

from msgspec.structs import replace

from fieldd.common.errors import Problem
from fieldd.common.language import LANGUAGES, current_language, speaking, tr
from labsync.catalog import open_catalog
from labsync.catalog.queries.search import Query, Unmatched
from labsync.catalog.queries.text_search import Describer, searched_earthquakes
from labsync.config import Lab
from labsync.notation.search_terms import folded
from labsync.products.geography import nearest_town, place_in_words

Menu = Iterable[tuple[str, str]]  # each value with its label

_REST_S = 0.002  # chosen: after each place, so that pages get most of the interpreter meanwhile
_OTHER_NAMES = {
    "ciudad de mexico": "cdmx df d.f. distrito federal mexico city",
    "estado de mexico": "edomex",
}


@dataclass(frozen=True)
class _Geography:
    lab: Lab

    def describer(self) -> Describer:
        return _describer(current_language())

    def zone_at(self, latitude: float | None, longitude: float | None) -> tzinfo | None:
        from labsync.products.report.situation import local_zone

        return local_zone(self.lab, [(latitude, longitude)])


@cache
def _describer(_language: str) -> Describer:
    @lru_cache(maxsize=200_000)
    def describe(name: str, latitude: float | None, longitude: float | None) -> str:
        if latitude is None or longitude is None or not (town := nearest_town(latitude, longitude)):
            return folded(name)
        words = folded(f"{name} {place_in_words(latitude, longitude)} {town.state}")
        return " ".join([words, *(more for place, more in _OTHER_NAMES.items() if place in words)])

    return describe


def with_geography(lab: Lab, query: Query) -> Query:
    """Return the search, able to find places and local dates."""
    return replace(query, geography=_Geography(lab))


def prepare(lab: Lab) -> None:
    """Begin to find each earthquake's place, so that no search waits for it."""
    # The pages will say what is wrong with a catalog that does not open.
    with suppress(Problem, sqlite3.Error), open_catalog(lab) as db:
        Thread(target=_find_places, args=(lab, searched_earthquakes(db)), daemon=True).start()


def _find_places(lab: Lab, quakes: list[tuple[int, str, float | None, float | None]]) -> None:
    for language in sorted(LANGUAGES, key=lambda each: each != lab.config.language):
        with speaking(language):
            for _, name, latitude, longitude in quakes:
                _describer(language)(name, latitude, longitude)
                time.sleep(_REST_S)


def why_empty(found: Unmatched, labels: Mapping[str, str], menus: Mapping[str, Menu]) -> str:
    """Say why a search found nothing. A filter with no label is named as the command's option."""
    if found.is_catalog_empty:
        return tr("None is public.") if found.is_withheld else tr("The catalog has none yet.")

    def worded(name: str, value: str) -> str:
        shown = f"«{dict(menus.get(name, ())).get(value, value)}»"
        option = "--" + name.replace("_", "-")
        return shown if name == "text" else f"{labels.get(name, option)} {shown}"

    named = [worded(*each) for each in found.asked]
    if not found.is_combination:
        reason = tr("Nothing matches {filters}.", filters="; ".join(named))
    else:
        reason = tr(
            "Each of these finds something, but nothing matches them all: {filters}. Remove one.",
            filters="; ".join(named),
        )
    if found.first and found.last and any(name in ("date", "text") for name, _ in found.asked):
        reason += " " + tr(
            "The catalog runs from {first} to {last}, in UTC.",
            first=found.first[:10],
            last=found.last[:10],
        )
    return reason
