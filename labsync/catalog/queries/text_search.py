"""The SQL that finds typed words, dates and magnitudes among records and earthquakes."""

import re
from collections.abc import Callable
from datetime import UTC, tzinfo
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from sqlite_utils import Database

from fieldd.common.database import to_json
from fieldd.common.errors import UsageProblem
from fieldd.common.language import LANGUAGES, current_language, tr
from fieldd.common.times import iso
from labsync.catalog.access import records_by
from labsync.catalog.owners import in_use
from labsync.catalog.stations.station_table import latest_epochs
from labsync.model.soils import SOIL_WORDS, SoilKind
from labsync.notation.search_terms import Term, folded, is_in_utc, spans_of

_ACCENTED = {"a": "áàâã", "c": "ç", "e": "éèê", "i": "í", "o": "óôõ", "u": "úü", "n": "ñ"}

# Takes a name and a position, and returns the name with its place, folded.
Describer = Callable[[str, float | None, float | None], str]


class Geography(Protocol):
    """What the site says of a position, which the catalog does not store."""

    def describer(self) -> Describer: ...

    def zone_at(self, latitude: float | None, longitude: float | None) -> tzinfo | None: ...


class _Site(NamedTuple):
    """One way in which records describe a station."""

    station: str
    name: str
    soil: str
    soil_kind: SoilKind | None
    latitude: float | None
    longitude: float | None


def date_range(text: str) -> tuple[str, str]:
    """Return the times that begin with these digits, as a half-open range of stored text."""
    parts = re.findall(r"\d+", text, re.ASCII)
    digits = "".join([*parts[:1], *(part.zfill(2) for part in parts[1:])])
    if (
        not 1 <= len(digits) <= 14
        or (len(parts) > 1 and len(parts[0]) < 4)
        or re.search(r"[^\d\s/:.TZ-]", text)
    ):
        raise UsageProblem(
            tr(
                "{text!r} is not a date. Write it as 2004, 2004-11, 2004-11-20 08:07 or "
                "20 Nov 2004.",
                text=text,
            )
        )
    pieces = zip(
        ("", "-", "-", "T", ":", ":"), [digits[:4], *re.findall("..?", digits[4:])], strict=False
    )
    prefix = "".join(mark + piece for mark, piece in pieces)
    return prefix, prefix + "~"


def check_date(text: str) -> None:
    if not spans_of(text, is_day_first=True):
        date_range(text)


class Matcher:
    """Builds the conditions of one search, and gathers their parameters in `values`.

    Stations and earthquakes are few, so their words are compared here, and the SQL only asks
    which records are theirs. A + before rowid keeps SQLite in its index, out of the wide rows.
    """

    def __init__(self, db: Database, geography: Geography | None, values: dict[str, Any]) -> None:
        self.db, self.geography, self.values = db, geography, values
        self.describe: Describer = (
            geography.describer() if geography else lambda name, *_: folded(name)
        )

    def earthquakes_dated(self, text: str) -> str:
        return self._during("earthquakes", self._dated(text))

    def records_dated(self, text: str) -> str:
        spans = self._dated(text)
        quakes = self._during("earthquakes", spans)
        own = self._during("records", spans)
        return f"({own} OR earthquake IN (SELECT id FROM earthquakes WHERE {quakes}))"

    def earthquakes_with(self, term: Term) -> str:
        return self._earthquakes_with(term) or "0"

    def earthquakes_recorded_at(self, term: Term) -> str:
        """Return a test for the earthquakes that have the term, or that a station with it recorded.

        The records are read here, once, since a page runs its tests twice.
        """
        at = " OR ".join(self._at(self._sites_with(term))) or "0"
        sql = f"""
            SELECT DISTINCT coalesce(earthquake, candidate)
            FROM {records_by(self.db, "records_by_time")} WHERE {at}
        """
        recorded = self._bind(to_json([key for (key,) in self.db.execute(sql, self.values) if key]))
        return f"({self.earthquakes_with(term)} OR id IN (SELECT value FROM json_each({recorded})))"

    def records_with(self, term: Term) -> str:
        tests = []
        if quakes := self._earthquakes_with(term):
            among = f"IN (SELECT id FROM earthquakes WHERE {quakes})"
            tests += [f"+earthquake {among}", f"+candidate {among}"]
        if spans := self._spans(term.text):
            tests.append(self._during("records", spans))
        tests += self._at(self._sites_with(term))
        if named := [name for name in self._owners if term.text in folded(name)]:
            among = f"owner IN (SELECT value FROM json_each({self._bind(to_json(named))}))"
            tests.append(f"+rowid IN (SELECT rowid FROM records WHERE {among})")
        # LIKE cannot ignore accents, but it rules most files out at a fraction of GLOB's cost.
        rough = "".join("_" if c in _ACCENTED or not c.isascii() else c for c in term.text)
        like, glob = self._bind(f"%{rough}%"), self._bind(_containing(term.text))
        return f"({' OR '.join([*tests, f'name LIKE {like} AND name GLOB {glob}'])})"

    def records_on(self, kind: SoilKind) -> str:
        tests = self._at([site for site in self._sites if site.soil_kind == kind])
        return f"({' OR '.join(tests) or 0})"

    def _earthquakes_with(self, term: Term) -> str:
        tests = []
        if term.magnitudes:
            low, high = map(self._bind, term.magnitudes)
            tests.append(f"magnitude >= {low} AND magnitude < {high}")
        if spans := self._spans(term.text):
            tests.append(self._during("earthquakes", spans))
        if re.fullmatch(r"[0-9]{9,14}\w*", term.text):
            tests.append(f"id GLOB {self._bind(term.text.upper() + '*')}")
        if named := [key for key, words in self._earthquake_words if term.text in words]:
            tests.append(f"+rowid IN (SELECT value FROM json_each({self._bind(to_json(named))}))")
        return f"({' OR '.join(tests)})" if tests else ""

    def _sites_with(self, term: Term) -> list[_Site]:
        return [site for site, words in self._site_words if term.text in words]

    def _at(self, sites: list[_Site]) -> list[str]:
        """Return tests for the records of these sites. That of a whole station is the cheaper."""
        mixed = {site.station for site in set(self._sites) - set(sites)}
        tests = []
        if whole := [site.station for site in sites if site.station not in mixed]:
            tests.append(f"+station IN (SELECT value FROM json_each({self._bind(to_json(whole))}))")
        if some := [site[:4] for site in sites if site.station in mixed]:
            tests.append(
                f"""+rowid IN (
                    SELECT r.rowid FROM json_each({self._bind(to_json(some))})
                    CROSS JOIN {records_by(self.db, "records_by_site", "r")}
                    ON (station, station_name, soil, soil_kind) IS (
                        json_extract(value, '$[0]'), json_extract(value, '$[1]'),
                        json_extract(value, '$[2]'), json_extract(value, '$[3]')
                    ))"""
            )
        return tests

    def _during(self, table: str, spans: list[tuple[str, str]]) -> str:
        if len(spans) == 1:
            return "time >= {} AND time < {}".format(*map(self._bind, spans[0]))
        return f"""+rowid IN (
            SELECT t.rowid FROM json_each({self._bind(to_json(spans))}) CROSS JOIN {table} t
            ON time >= json_extract(value, '$[0]') AND time < json_extract(value, '$[1]'))"""

    def _dated(self, text: str) -> list[tuple[str, str]]:
        """Return the times that a date field asks for.

        Bare digits and a year and month are in UTC alone, since scripts divide an archive by them.
        """
        is_utc = re.fullmatch(r"\s*(\d+|\d{4}\D\d\d?)\s*", text)
        return ([] if is_utc else self._spans(text)) or [date_range(text)]

    def _spans(self, text: str) -> list[tuple[str, str]]:
        """Return the times that a date means, in UTC and in the stations' time zones."""
        spans = spans_of(text, is_day_first=current_language() != "en")
        zones = [UTC, *(self._zones if spans and not is_in_utc(text) else ())]
        return [
            (iso(first.replace(tzinfo=zone)), iso(after.replace(tzinfo=zone)))
            for first, after in spans
            for zone in zones
        ]

    def _bind(self, value: object) -> str:
        self.values[name := f"sought_{len(self.values)}"] = value
        return f":{name}"

    @cached_property
    def _zones(self) -> set[tzinfo | None]:
        """Return the time zones of the stations. None is this computer's, as in the reports."""
        if self.geography is None:
            return set()
        placed = {(s.latitude, s.longitude) for s in self._sites if s.latitude is not None}
        placed |= {(e.latitude, e.longitude) for e in latest_epochs(self.db).values() if e.latitude}
        return {self.geography.zone_at(*each) for each in placed or [(None, None)]}

    @cached_property
    def _owners(self) -> list[str]:
        return in_use(self.db, "owner")

    @cached_property
    def _sites(self) -> list[_Site]:
        sql = """
            SELECT station, station_name, soil, soil_kind, latitude, longitude FROM records
            WHERE rowid IN (
                SELECT max(rowid) FROM records GROUP BY station, station_name, soil, soil_kind
            )
        """
        return list(map(_Site._make, self.db.execute(sql)))

    @cached_property
    def _site_words(self) -> list[tuple[_Site, str]]:
        table = {code: epoch.name for code, epoch in latest_epochs(self.db).items()}
        kinds = {k: " ".join(map(w.in_language, LANGUAGES)) for k, w in SOIL_WORDS.items()}

        def words(site: _Site) -> str:
            kind = kinds[site.soil_kind] if site.soil_kind else ""
            names = " ".join((*site[:3], table.get(site.station, ""), kind))
            return self.describe(names, site.latitude, site.longitude)

        return [(site, words(site)) for site in self._sites]

    @cached_property
    def _earthquake_words(self) -> list[tuple[int, str]]:
        found = searched_earthquakes(self.db)
        return [(key, self.describe(name, north, east)) for key, name, north, east in found]


def searched_earthquakes(db: Database) -> list[tuple[int, str, float | None, float | None]]:
    """Return each earthquake's rowid, name and position.

    One with a name and no record comes with no position. So an agency's long list is searched by
    its own names, since to find a place takes a millisecond.
    """
    sql = """
        SELECT rowid, name, iif(
            name = '' OR EXISTS (SELECT 1 FROM records WHERE earthquake = e.id)
            OR EXISTS (SELECT 1 FROM records WHERE candidate = e.id), latitude, NULL
        ), longitude FROM earthquakes e
    """
    return db.execute(sql).fetchall()


def _containing(text: str) -> str:
    """Return a GLOB pattern that finds folded text, in any case, with or without accents."""
    variants = (c + _ACCENTED.get(c, "") for c in text)
    sets = (v if v in "^]" else f"[{v}{v.upper() * v.isalpha()}]" for v in variants)
    return f"*{''.join(sets)}*"
