"""The sheets of a maintenance trip, as the lab prints them."""

from collections.abc import Iterator, Sequence

from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.times import now
from fieldd.finding import Unreadable
from fieldd.forms.round_sheet import Picture, Progress, trip_page
from labsync.archive.contents import read_photo
from labsync.catalog import access
from labsync.catalog.queries.maintenance import station_needs
from labsync.catalog.queries.station_details import known_station
from labsync.catalog.stations.station_files import station_file
from labsync.catalog.stations.station_list import station_list
from labsync.config import Lab
from labsync.formats.photos import small_copy

_MOST_PHOTOS = 3  # a row of the page


def trip_sheets(lab: Lab, db: Database, typed: Sequence[str], only_due: bool = False) -> str:
    """Return the page for these stations, in the order given. Raises NotFound.

    With none, it has all that are open, or with `only_due` those that need a visit, by urgency.
    """
    named = (code for word in typed for code in word.split(",") if code.strip())
    chosen = [known_station(lab, db, code)[0] for code in named]
    stops = {stop.code: stop for stop in station_list(lab, db, chosen).stops}
    needs = {each.code: each for each in station_needs(lab, db)}
    codes = [
        code
        for code in dict.fromkeys(chosen or needs)
        if code in stops and code in needs and (needs[code].needs_visit or not only_due)
    ]
    lines = [tr("As the lab knew them on {time:%Y-%m-%d %H:%M} UTC.", time=now())]
    if access.is_outsider(db):
        lines.append(tr("Contacts, access notes and tasks are shown only to operators."))
    return trip_page(
        tr("{lab}: maintenance trip", lab=lab.config.name),
        [Progress(stops[c], True, stops[c].last_visit, list(stops[c].cards)) for c in codes],
        lines,
        {code: list(_pictures(lab, db, code)) for code in codes},
    )


def _pictures(lab: Lab, db: Database, code: str) -> Iterator[Picture]:
    for photo in station_file(db, code).photos[-_MOST_PHOTOS:]:
        try:
            yield Picture(photo.caption, small_copy(read_photo(lab, photo.sha256)))
        except Unreadable as error:
            yield Picture(str(error), b"")
