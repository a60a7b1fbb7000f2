"""Finding every event on an Altus's drives, and saying where some may have been missed."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from fieldd.common.language import Phrase
from fieldd.instruments import Survey
from fieldd.instruments.altus.routes import (
    BY_STEPS,
    DEEPEST,
    FULL_PATH,
    NO_MOVE,
    ROUTES,
    Navigator,
    Place,
    path_of,
    place_of,
)
from fieldd.instruments.altus.status import DRIVES
from fieldd.instruments.line import Line
from fieldd.profiles import AltusProfile, is_edited
from fieldd.status import Discovered, Entry, Status
from fieldd.wire.listing import DATE_ORDERS, DirectoryListing, File
from fieldd.wire.talk import is_denial

_CLOCK_SLACK = timedelta(days=2)  # chosen: a date further ahead suggests the wrong date order


@dataclass
class Tree:
    """The listings that a walk read, and the folders that it could not read."""

    listings: dict[Place, DirectoryListing] = field(default_factory=dict)
    doubts: dict[Place, object] = field(default_factory=dict)

    def events(self) -> dict[Place, File]:
        listings = self.listings.items()
        return {(*place, file.name): file for place, found in listings for file in found.events}

    def add(self, other: "Tree") -> None:
        self.listings |= other.listings
        self.doubts |= other.doubts

    def settled(self) -> set[Place]:
        """Return the folders where no new event is expected: all with events but the newest's."""
        events = self.events()
        newest = max(events, key=lambda path: _series_and_number(path[-1]), default=())
        above = {place[:-1] for place in self.listings}
        return {path[:-1] for path in events} - above - {newest[:-1]}


class Walk:
    """One reading of the directory. Each move is judged by the listing that follows it."""

    def __init__(
        self,
        line: Line,
        navigator: Navigator,
        profile: AltusProfile,
        found: Discovered,
        earlier: Mapping[Place, DirectoryListing],
        skipped: Collection[Place] = (),
    ) -> None:
        """Prepare a walk. The `skipped` folders are taken to be as they were `earlier`."""
        self._line = line
        self._navigator = navigator
        self._profile = profile
        self._found = found
        self._earlier = earlier
        self._skipped = skipped
        self._tree = Tree()  # of the drive in hand
        self._routes = ROUTES if profile.discover else (FULL_PATH,)
        self._route = FULL_PATH
        self._proven_depth = 0
        self._last: DirectoryListing | None = None

    def run(self, status: Status) -> Tree:
        self._navigator.lose_track()
        if is_edited(self._profile, "folders"):
            return self._chosen_folders()
        tree = Tree()
        for drive in sorted(DRIVES, key=lambda drive: drive not in status.drives):
            is_ready = drive in status.drives
            is_short = status.events is None or status.events > len(tree.events())
            if is_ready or drive in self._found.drives or (is_short and not self._skipped):
                part = self._drive(drive, tree, is_short)
                is_first = not (tree.listings or tree.doubts or status.clock)
                tree.add(part if is_ready or is_first or part.events() else Tree())
        if not (tree.listings or tree.doubts) and status.events:
            tree.doubts[(DRIVES[0],)] = self._refused()
        if tree.listings and not any(listing.text for listing in tree.listings.values()):
            tree.doubts.setdefault(min(tree.listings), Phrase("every listing is blank"))
        return tree

    def _chosen_folders(self) -> Tree:
        places = [place for folder in self._profile.folders if (place := place_of(folder))]
        self._route = self._found.routes.get(places[0][0], FULL_PATH) if places else FULL_PATH
        self._navigator.refusals.clear()
        for place in places:
            if self._visit(place, is_sure=True):
                self._doubt_unless_understood(place)
        if not self._tree.listings:
            self._tree.doubts |= dict.fromkeys(places, self._refused())
        return self._tree

    def _drive(self, drive: str, others: Tree, is_short: bool) -> Tree:
        """Walk one drive, allowing for a CD that silently stays on the other drive."""
        elsewhere = {(path[1:], file) for path, file in others.events().items()}
        attempts = []
        for moves in (True, False):
            tree = self._from_root(drive, moves, is_first=not others.listings)
            events = {(path[1:], file) for path, file in tree.events().items()}
            is_named = any(listing.drive == drive for listing in tree.listings.values())
            if events and events <= elsewhere and not is_named:
                reason = Phrase(
                    "its listing cannot be told from the other drive's: {words}",
                    words=self._line.quote(tree.listings[next(iter(tree.events()))[:-1]].text),
                )
                tree = Tree(doubts={(drive,): reason})
            elif tree.listings and (events or is_named or not (is_short and others.listings)):
                self._found.routes = self._found.routes | {drive: self._route}
                return tree
            attempts.append(tree)
        return attempts[0]

    def _from_root(self, drive: str, moves: bool, is_first: bool) -> Tree:
        navigator, root = self._navigator, (drive,)
        remembered = self._found.routes.get(drive)
        self._tree, self._proven_depth = Tree(), 0
        self._routes = ROUTES if moves else (NO_MOVE,)
        self._route = remembered if moves and remembered in ROUTES[:-1] else self._routes[0]
        navigator.refusals.clear()
        listing = None
        for route in (self._route if remembered else BY_STEPS, BY_STEPS) if moves else (NO_MOVE,):
            navigator.lose_track()
            navigator.enter(root, route)
            if moves and not (navigator.took_drive or is_first):
                continue
            listing = self._read(root, route)
            if listing and listing.drive not in (None, drive):
                navigator.refusals.append(listing.text)
                listing = None
                break
            if listing and not listing.path:
                break
        refused = self._refused()
        if listing:
            self._descend(root, listing)
        if moves and not (navigator.took_drive or is_first):
            return Tree(doubts={root: refused})
        for place in map(place_of, self._profile.folders):  # the root's listing may not show them
            if place[0] == drive and place not in self._tree.listings:
                self._visit(place, is_sure=False)
        if not self._tree.listings:
            self._tree.doubts[root] = refused
        else:
            self._doubt_unless_understood(min(self._tree.listings))
        return self._tree

    def _descend(self, place: Place, listing: DirectoryListing) -> None:
        self._tree.listings[place] = listing
        if listing.unread:
            self._tree.doubts[place] = self._not_understood("\n".join(listing.unread))
        for folder in listing.folders:
            self._navigator.refusals.clear()
            below = [(*place, name) for name in folder.names]
            if len(place) > DEEPEST:
                if folder.is_expected:
                    self._tree.doubts[below[0]] = Phrase(
                        "fieldd looks only {levels} folders deep", levels=DEEPEST
                    )
                continue
            entered = [child for child in below if self._visit(child, folder.is_marked)]
            if entered and folder.is_expected:
                self._doubt_unless_understood(entered[-1])
            elif not entered and (folder.is_expected or self._was_denied()):
                self._tree.doubts[below[0]] = self._refused()

    def _doubt_unless_understood(self, place: Place) -> None:
        """Note a doubt about a reply that is not plainly a listing, unless it led to one."""
        listings = self._tree.listings
        listing = listings[place]
        below = (found for at, found in listings.items() if at[: len(place)] == place)
        if not any(map(_is_understood, below)):
            self._tree.doubts[place] = self._not_understood(listing.text)

    def _visit(self, place: Place, is_sure: bool) -> bool:
        """Enter what may be a folder, by the route that worked last or else by any."""
        if place in self._skipped:
            self._tree.listings[place] = self._earlier[place]
        if place in self._tree.listings:
            return True
        # Some CDs take one level by any route, and two by only one.
        is_proven = self._proven_depth >= min(len(place) - 1, 2)
        routes = [self._route]
        if is_sure or not is_proven:
            routes += [r for r in self._routes if r != self._route and (is_sure or r != NO_MOVE)]
        if is_sure or self._route == BY_STEPS:
            routes.append(self._route)  # once more, from the root
        for route in routes:
            unmoved = [self._last, *(self._tree.listings.get(place[:n]) for n in range(len(place)))]
            if self._navigator.enter(place, route):
                listing = self._read(place, route)
                is_trusted = is_sure and is_proven and route == self._route
                if listing and _shows(listing, place, unmoved, is_trusted):
                    if listing.events or listing.folders or listing.path:
                        depth = self._proven_depth if route == self._route else 0
                        self._route, self._proven_depth = route, max(depth, len(place) - 1)
                        self._found.routes = self._found.routes | {place[0]: route}
                    self._descend(place, listing)
                    return True
                if listing:
                    self._navigator.refusals.append(listing.text)
            elif route != BY_STEPS:
                continue
            self._navigator.lose_track()
        return False

    def _read(self, place: Place, route: str) -> DirectoryListing | None:
        known = filter(None, (self._earlier.get(place), self._last, *self._tree.listings.values()))
        listing = self._navigator.read(place, route, list(known))
        if route != NO_MOVE:
            self._last = listing or self._last
        return listing

    def _refused(self) -> Phrase:
        words = self._line.quote(self._navigator.words)
        if self._was_denied():
            return Phrase("the recorder answers {words}, so check the password", words=words)
        return Phrase("the recorder answers {words}", words=words)

    def _was_denied(self) -> bool:
        return any(map(is_denial, self._navigator.refusals))

    def _not_understood(self, text: str) -> Phrase:
        return Phrase("this is not understood: {words}", words=self._line.quote(text))


def _shows(
    listing: DirectoryListing,
    place: Place,
    unmoved: Iterable[DirectoryListing | None],
    is_trusted: bool,
) -> bool:
    """Return whether a listing is that of `place`, and not of where a failed CD left us."""
    if listing.drive not in (None, place[0].upper()) and place[0].endswith(":"):
        return False
    if listing.path:
        return listing.path[-1] == place[-1].upper()
    if listing not in unmoved:
        return True
    return not listing.events and (is_trusted or not listing.folders)


def _is_understood(listing: DirectoryListing) -> bool:
    return listing.has_entries or listing.is_familiar or listing.says_empty or not listing.text


def survey_of(
    tree: Tree, line: Line, profile: AltusProfile, found: Discovered, clock: datetime | None
) -> Survey:
    """Return the tree as a Survey, and note in `found` how the recorder lists its events."""
    events = tree.events()
    order = _date_order(events.values(), profile, found, clock)
    if events:
        holders = {path[:-1] for path in events}
        tops = {place[:-1] if re.search(r"\d\d", place[-1]) else place for place in holders}
        found.drives = tuple(sorted({place[0] for place in holders}))
        found.folders = tuple(sorted(map(path_of, filter(None, tops))))
        found.listing, found.date_order = next(iter(events.values())).line, order
    said = "\n".join(f"{path_of(place)}: {read.text}" for place, read in tree.listings.items())
    return Survey(
        [_entry(path, file, order, profile.date_order) for path, file in events.items()],
        {path_of(place): reason for place, reason in tree.doubts.items()},
        line.quote(said),
        dict(_suspicions(tree, line)),
    )


def _suspicions(tree: Tree, line: Line) -> Iterator[tuple[str, Phrase]]:
    accounted = tree.listings.keys() | tree.doubts.keys()
    # A line that comes at every level is a remark, such as OK.
    shown = [set(listing.folders) for listing in tree.listings.values()]
    remarks = set.intersection(*shown) if len(set(map(len, tree.listings))) > 1 else set()
    for place, listing in tree.listings.items():
        if place in tree.doubts:
            continue
        path, words = path_of(place), line.quote(listing.text)
        if count := listing.omitted:
            reason = Phrase(
                "{path} counts {count} more than it shows: {words}",
                path=path,
                count=count,
                words=words,
            )
            yield f"{path}|{count}", reason
        for folder in (each for each in listing.folders if each not in remarks):
            below = [(*place, name) for name in folder.names]
            if not folder.is_file_like and accounted.isdisjoint(below):
                reason = Phrase(
                    "{path} may be a folder, and cannot be entered: {words}",
                    path=path_of(below[0]),
                    words=words,
                )
                yield path_of(below[0]), reason


def _date_order(
    files: Collection[File], profile: AltusProfile, found: Discovered, clock: datetime | None
) -> str:
    """Return the date order that makes the most dates valid, and then the fewest future."""
    if is_edited(profile, "date_order"):
        return profile.date_order

    def misfits(order: str) -> tuple[int, int, bool]:
        times = [file.times[DATE_ORDERS.index(order)] for file in files]
        ahead = sum(bool(time and clock and time > clock + _CLOCK_SLACK) for time in times)
        return times.count(None), ahead, order != (found.date_order or profile.date_order)

    return min(DATE_ORDERS, key=misfits)


def _entry(path: Place, file: File, order: str, first_order: str) -> Entry:
    by_order = dict(zip(DATE_ORDERS, file.times, strict=True))
    # The key must not change when the order of dates is found out.
    stamp = by_order[first_order] or next(filter(None, file.times), None)
    series, number = _series_and_number(file.name)
    return Entry(
        key=f"{path_of(path)}|{file.size}|{stamp}",
        name=file.name,
        path=path_of(path),
        size=file.size,
        time=by_order[order],
        number=None if number < 0 else number,
        series=series,
    )


def _series_and_number(name: str) -> tuple[str, int]:
    numbered = re.fullmatch(r"(\D*)(\d+)\.EVT", name)
    return (numbered[1], int(numbered[2])) if numbered else ("", -1)
