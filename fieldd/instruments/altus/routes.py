"""Moving among an Altus's drives and folders, by whichever form of CD it takes."""

from collections.abc import Collection
from dataclasses import replace

from fieldd.instruments.altus.monitor import Monitor
from fieldd.profiles import AltusProfile, fill
from fieldd.wire.listing import DirectoryListing, agreed, parse_listing

Place = tuple[str, ...]  # a drive, and the folders below it

FULL_PATH = "full path"  # CD A:\EVT\20130815
FROM_ROOT = "path without the drive"  # CD \EVT\20130815
BY_STEPS = "one level at a time"  # CD EVT, then CD 20130815
NO_MOVE = "paths in commands"  # DIR A:\EVT\20130815
ROUTES = (FULL_PATH, FROM_ROOT, BY_STEPS, NO_MOVE)
DEEPEST = 8  # folders; chosen as twice the depth of EVT\year\month\day

_READS = 8  # chosen: enough for two listings to agree on a noisy line


def path_of(place: Place) -> str:
    return "\\".join(place) + "\\" * (len(place) == 1)


def place_of(path: str) -> Place:
    return tuple(filter(None, path.replace("/", "\\").split("\\")))


class Navigator:
    def __init__(self, monitor: Monitor, profile: AltusProfile) -> None:
        self.refusals: list[str] = []  # each a command and its reply, since this was cleared
        self.took_drive = False  # whether the last change of drive went unrefused
        self._monitor = monitor
        self._profile = profile
        self._here: Place | None = None
        self._wakes = 0

    @property
    def words(self) -> str:
        """The refusals, latest first, after that of the password."""
        said = (self._monitor.login_refusal, *reversed(self.refusals))
        return "\n".join(dict.fromkeys(filter(None, said)))

    def lose_track(self) -> None:
        self._here = None

    def enter(self, place: Place, route: str) -> bool:
        """Change folder, and return False if refused. Only a listing can prove that it worked."""
        self._monitor.open()
        here = self._here if self._wakes == self._monitor.wakes else None
        if route == NO_MOVE or here == place:
            return True
        if not (self._profile.discover and place[0].endswith(":")):
            moves = ["\\".join(place)]
        else:
            here = self._approach(here, place, route)
            whole = "\\".join(place if route == FULL_PATH else ("", *place[1:]))
            moves = list(place[len(here) :]) if route == BY_STEPS or here == place else [whole]
        # Twice, since noise on the way there can also cause a refusal.
        taken = next((n for n, to in enumerate(moves) if not (self._cd(to) or self._cd(to))), None)
        self._here = place if taken is None else here if taken == 0 else None
        self._wakes = self._monitor.wakes
        return taken is None

    def read(
        self, place: Place, route: str, known: Collection[DirectoryListing]
    ) -> DirectoryListing | None:
        """Return the current folder's listing. One read is enough if it equals a `known` one."""
        command = self._profile.commands.list + (f" {path_of(place)}" if route == NO_MOVE else "")
        reads: list[DirectoryListing] = []
        silences = 0
        while len(reads) < _READS and silences < 2:
            if (reply := self._monitor.command(command, is_listing=True)) is None:
                silences += 1
                continue
            read, last = parse_listing(reply), parse_listing(self._monitor.stopped_at)
            if last.text and not (last.has_entries or last.is_familiar):
                read = replace(read, unread=(*read.unread, last.text))
            reads.append(read)
            is_known = read in known and bool(read.events or read.folders)
            if listing := read if is_known else agreed(reads):
                if listing.has_entries or listing.says_empty or not self._monitor.refuses(reply):
                    return listing
                break
            if len(reads) > 1:
                self._monitor.drain(self._profile.reply_s / 25)
        self.refusals.append(f"{command}: {reads[-1].text if reads else '...'}")
        return None

    def _approach(self, here: Place | None, place: Place, route: str) -> Place:
        """Move to a folder from which the route can begin, and return that folder."""
        if here and here[0] == place[0] and len(place) > 1:
            while route == BY_STEPS and here != place[: len(here)] and self._cd(".."):
                here = here[:-1]
            if route != BY_STEPS or here == place[: len(here)]:
                return here
        # No reply proves that we are at the root, so every way of getting there is used.
        drive = place[0]
        taken = [
            self._order(fill(self._profile.commands.change_drive, drive=drive)),
            self._cd(drive),
            self._cd(f"{drive}\\"),
        ]
        self.took_drive = any(taken)
        if not (self._cd("\\") or taken[-1]) or route == BY_STEPS:
            for _ in range(DEEPEST):
                if not self._cd(".."):
                    break
        return (drive,)

    def _cd(self, folder: str) -> bool:
        return self._order(fill(self._profile.commands.change_folder, folder=folder))

    def _order(self, command: str) -> bool:
        reply = self._monitor.command(command)
        if (is_refused := self._monitor.refuses(reply)) or reply:  # it may refuse in other words
            self.refusals.append(f"{command}: {reply or '...'}")
        return not is_refused
