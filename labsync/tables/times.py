"""A row's dates, and an earthquake's time from the best of its table's columns."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property

from fieldd.common.dates import CLOCK, AmbiguousDate, order_in, parse_clock, parse_date
from fieldd.common.language import tr
from fieldd.common.zones import Zone, zone_in
from labsync.notation.labels import plain
from labsync.notation.numbers import to_float
from labsync.notation.zone_notes import notes_on_zone, zone_in_heading, zone_in_notes
from labsync.tables import unused
from labsync.tables.headings import Column
from labsync.tables.line import NeedsOption, Reader, TableRow
from labsync.tables.zones import epicentres_zone, named_zone

_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_DAY = timedelta(days=1)
_ISO = re.compile(r"([12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?)(Z?)", re.ASCII)


def date_order(reader: Reader, columns: list[Column]) -> str | None:
    """Return the order in a heading such as "Fecha D/M/A" or a note, or else in the dates."""
    if reader.hints.date_order:
        return reader.hints.date_order
    for text in (*(column.heading for column in columns), reader.table.prose):
        if said := order_in(text):
            return said
    orders = set()
    for value in (value for column in columns for value in reader.table.values(column)):
        if short := re.match(r"(\d\d?)[-/.](\d\d?)[-/.]\d", value, re.ASCII):
            first, second = int(short[1]), int(short[2])
            orders |= {"dmy"} if 12 < first <= 31 else {"mdy"} if second > 12 else set()
    return orders.pop() if len(orders) == 1 else None


def moment(line: TableRow, name: str, order: str | None) -> datetime | None:
    """Read a date whose time of day is optional, and UTC unless it has an offset."""
    if not (text := _spelled_out(line.text(name))):
        return None
    clock, zone = _clock(line, name, text)
    local = datetime.combine(_day(line, name, text, order), time()) + (clock or timedelta())
    return local.replace(tzinfo=zone if isinstance(zone, tzinfo) else UTC).astimezone(UTC)


class OriginTimes:
    """Reads each row's origin time.

    Columns in a known zone win over those that name none, and those over local ones.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader, table = reader, reader.table
        dates, clocks = table.columns.get("date", []), table.columns.get("clock", [])
        self._is_in_parts = not dates and "year" in table.columns
        # "Time" may hold a date too, and "Fecha" a time of day.
        timed = [
            c for c in dates if self._holds(c, r"(?!00?:00(:00)?$)\b\d\d?:\d|T\d|\d{12}|\d{5}[.,]")
        ]
        dated = [
            c for c in clocks if self._holds(c, r"^(?!1899|1900-01-0)\d{1,4}([-/.])\w+\1\d\d+[ T]")
        ]
        self._clock = min([*clocks, *timed], key=_rank, default=None) or next(iter(dates), None)
        own = self._clock if self._clock in (*timed, *dated) else None
        self._date = own or next(iter(sorted(dates, key=_rank)), self._clock)
        self._order = date_order(reader, [self._date] if self._date else [])
        self._zone = zone_in_heading(self._clock.heading) if self._clock else None
        self._date_zone = zone_in_heading(self._date.heading) if self._date else None
        # With one date and two clocks, the date may be the other clock's.
        is_shared = len(dates) == 1 and not own and not isinstance(self._date_zone, tzinfo)
        others = [c for c in clocks if is_shared and _rank(c) > _rank(self._clock or c)]
        self._local_clock = others[0] if others else None
        prose = "" if reader.hints.ignore_notes else table.prose
        self._note = notes_on_zone(prose)
        self._advice: dict[str, str] = {}
        noted = self._date_zone or zone_in_notes(prose) or ("local" if self._is_ssn else None)
        self._is_unclear = noted == "unclear" and not self._zone
        self._default: Zone = "local" if noted == "unclear" else noted
        self._digits = self._clock_digits() if self._clock else None

    def _holds(self, column: Column, pattern: str) -> bool:
        values = (re.sub("T00:00:00$", "", value) for value in self._reader.table.values(column))
        return any(re.search(pattern, value) for value in values)

    @property
    def _is_ssn(self) -> bool:
        """Return whether the table is the SSN's, whose plain Fecha and Hora are Mexico City's."""
        return "referenciadelocalizacion" in map(plain, self._reader.table.headings)

    @cached_property
    def _epicentres(self) -> list[tuple[float, float]]:
        epicentres = []
        for row in self._reader.table.rows:
            with suppress(ValueError):  # the row is named when it is read
                latitude, longitude = TableRow(self._reader, *row).place()
                if latitude is not None and longitude is not None:
                    epicentres.append((latitude, longitude))
        return epicentres

    def _zone_advice(self, line: TableRow, column: str | Column) -> str:
        """Advise the zone that the row, its heading or the notes name, or else the epicentres'."""
        heading = (
            "Mexico" if self._is_ssn else column if isinstance(column, str) else column.heading
        )
        in_row = CLOCK.split(line.text(column))[-1] if ":" in line.text(column) else ""
        said = " ".join((heading, in_row or "", line.text("zone"), self._note))
        if said not in self._advice:
            self._advice[said] = self._advice_for(said)
        return self._advice[said]

    def _advice_for(self, said: str) -> str:
        named = named_zone(said)
        zone = named or epicentres_zone(said, self._epicentres)
        if self._is_unclear:
            advice = tr(
                "the notes do not say whether this is universal or local time. Give --zone UTC if "
                "it is universal, or --zone {zone} if it is local",
                zone=zone or "Area/City",
            )
        elif zone:
            advice = tr("this is local time. Give its zone, probably --zone {zone}", zone=zone)
        else:
            return tr("this is local time. Give its zone with --zone, as Area/City or as UTC±hours")
        doubt = tr("That is the epicentres' zone; a list from another country needs its own")
        return f"{advice}. {doubt}" if zone and not named else advice

    def _clock_digits(self) -> int | None:
        """Count the digits of a time with no colons, whose leading zeros a spreadsheet drops."""
        assert self._clock
        if said := re.search("hhmm(ss)?", plain(self._clock.heading)):
            return len(said[0])
        return 6 if self._holds(self._clock, r"^\d{5,6}([.,]\d+)?$") else None

    def of(self, line: TableRow) -> datetime:
        """Return a row's time in UTC.

        A date with no time of day fits no record, so it is refused.
        """
        column = self._clock or "year"
        day, local, own_zone = self._in_iso_form(line) or self._in_any_form(line)
        zone = self._known(line, column, own_zone or zone_in(line.text("zone")) or self._zone)
        if zone.utcoffset(local) != zone.utcoffset(local.replace(fold=1)):
            raise line.bad(column, tr("summer time began or ended in that hour; add its offset"))
        found = local.replace(tzinfo=zone).astimezone(UTC)
        if self._local_clock:
            return self._by_local_date(line, day, found)
        if self._date and self._date_zone and self._date != self._clock and not own_zone:
            found += day - found.astimezone(self._known(line, self._date, self._date_zone)).date()
        return found

    def _in_iso_form(self, line: TableRow) -> tuple[date, datetime, Zone] | None:
        """Read what `_in_any_form` would, many times faster, if it is written as agencies do."""
        if self._is_in_parts or not (self._date and self._clock):
            return None
        text = line.text(self._date)
        if self._clock != self._date:
            text = f"{text}T{line.text(self._clock)}"
        try:
            parts = _ISO.fullmatch(text)
            local = datetime.fromisoformat(parts[1]) if parts else None
        except ValueError:
            return None
        return (local.date(), local, UTC if parts[2] else None) if local and parts else None

    def _in_any_form(self, line: TableRow) -> tuple[date, datetime, Zone]:
        """Return a row's date, its date and time as written, and any zone written with them."""
        day, (clock, own_zone) = self._day(line), self._time_of_day(line)
        if clock is None:
            raise line.bad(self._clock or "year", tr("add its time of day, in UTC"))
        return day, datetime.combine(day, time()) + clock, own_zone

    def _day(self, line: TableRow) -> date:
        if self._is_in_parts or not self._date:
            text = " ".join(line.text(part) for part in ("year", "month", "day"))
            return _day(line, "year", text, "ymd")
        if not (text := _spelled_out(line.text(self._date))):
            raise line.bad(self._date, tr("it cannot be blank"))
        return _day(line, self._date, text, self._order)

    def _time_of_day(self, line: TableRow) -> tuple[timedelta | None, Zone]:
        if self._clock is None:
            return None, None
        text = line.text(self._clock)
        if line.column("minute") and text.isdigit():
            text = f"{text}:{line.text('minute')}:{line.text('second') or 0}"
        elif self._clock == self._date and not self._is_in_parts:
            text = _spelled_out(text)
        else:
            text = _with_colons(text, self._digits)
            if text and ":" not in text:
                raise line.bad(self._clock, tr("write a time such as 18:19:05"))
        return _clock(line, self._clock, text)

    def _known(self, line: TableRow, column: str | Column, said: Zone) -> tzinfo:
        if isinstance(said, tzinfo):
            return said
        given, default = self._reader.hints.zone, self._default
        if isinstance(default, tzinfo) and not (said and (given or default == UTC)):
            if not self._date_zone and (default != UTC or given not in (None, UTC)):
                self._reader.left.add(unused.ZONE_OF_NOTE, f"{default}, «{self._note[:200]}»")
            return default
        if given:
            return given
        if "local" in (said, default):
            raise line.bad(column, self._zone_advice(line, column), NeedsOption)
        heading = column if isinstance(column, str) else column.heading
        self._reader.left.add(unused.TAKEN_AS_UTC, heading, self._reader.table.sheet)
        return UTC

    def _by_local_date(self, line: TableRow, day: date, found: datetime) -> datetime:
        """Correct the UTC date from a local one.

        The two clocks tell whether midnight lies between them.
        """
        assert self._local_clock and self._date
        text = _with_colons(line.text(self._local_clock), self._digits)
        if (clock := _clock(line, self._local_clock, text)[0]) is None:
            raise line.bad(self._local_clock, tr("write a time such as 18:19:05"))
        days = round((datetime.combine(day, time(), UTC) + clock - found) / _DAY)
        if days and self._date_zone is None:
            remedy = tr("its local and UTC dates differ. Add UTC or local to this column's heading")
            raise line.bad(self._date, remedy)
        return found + days * _DAY


def _rank(column: Column) -> int:
    zone = zone_in_heading(column.heading)
    return 0 if zone == UTC else 1 if isinstance(zone, tzinfo) else 3 if zone else 2


def _spelled_out(text: str) -> str:
    """Rewrite a spreadsheet's count of days, or a date and time with no separators."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", text, re.ASCII):
        found = _SPREADSHEET_EPOCH + timedelta(seconds=round((to_float(text) or 0) * 86400, 2))
        return found.replace(tzinfo=None).isoformat() if len(text) > 5 else f"{found:%Y-%m-%d}"
    if compact := re.fullmatch(r"(\d{8})[T _]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)?(Z?)", text, re.ASCII):
        return f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or 0}{compact[5]}"
    return text


def _with_colons(text: str, digits: int | None) -> str:
    if digits and (bare := re.fullmatch(rf"(\d{{1,{digits}}})([.,]\d+)?", text, re.ASCII)):
        return ":".join(re.findall("..", bare[1].zfill(digits))) + (bare[2] or "")
    if re.fullmatch(r"0[.,]\d{3,}", text, re.ASCII):  # a spreadsheet's share of a day
        return str(timedelta(seconds=min(round((to_float(text) or 0) * 86400, 2), 86399.99)))
    text = re.sub(r"^(\d\d?)\.(\d\d)\.(\d\d)", r"\1:\2:\3", text)
    return re.sub(
        r"^(\d\d?) ?h ?(\d\d?)(?: ?m(?:in)?(?: ?([\d.,]+) ?s?)?)?",
        lambda parts: f"{parts[1]}:{parts[2]}:{parts[3] or 0}",
        text,
    )


def _day(line: TableRow, column: str | Column, text: str, order: str | None) -> date:
    try:
        if 1000 <= (day := parse_date(text, order)).year <= 3000:
            return day
    except AmbiguousDate:
        remedy = tr("it can be read two ways. Give --date-order dmy or --date-order mdy")
        raise line.bad(column, remedy, NeedsOption) from None
    except ValueError:
        pass
    raise line.bad(column, tr("write a date such as 1999-01-25"))


def _clock(line: TableRow, column: str | Column, text: str) -> tuple[timedelta | None, Zone]:
    """Return the time of day as written, and the zone after it. An unknown word may be a zone."""
    if not (written := CLOCK.search(text)):
        return None, None
    after = re.sub(r"^\s*(h|hrs?|hs|horas)\b\.?", "", text[written.end() :], flags=re.IGNORECASE)
    after = after.strip(" ()")
    zone = (UTC if after == "Z" else zone_in(after)) if after else None
    try:
        if zone is None and re.match(r"[.,:]?\d|[-+]", after):  # a spreadsheet's "40:57.0"
            raise ValueError
        return parse_clock(written[0]), zone or ("local" if re.search(r"\w", after) else None)
    except ValueError:
        raise line.bad(column, tr("write a time such as 18:19:05")) from None
