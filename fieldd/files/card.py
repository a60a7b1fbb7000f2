"""Reading all of a card, and judging whether it may be erased. Both programs do it alike."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fieldd.common.durable import sha256_of
from fieldd.common.language import Phrase, tr
from fieldd.common.terminal import print_json, say
from fieldd.documents import Confirmation
from fieldd.files.reading import display_name, read_file, walk
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.formats import contents
from fieldd.formats.contents import ContainedFile

_MOUNT_POINT = re.compile(r"/(mnt|Volumes)(/[^/]+)?|(/run)?/media(/[^/]+){0,2}")

WHY_KEEP: dict[Confirmation | None, Phrase] = {
    "lacking": Phrase("The lab does not have it."),
    "not_backed_up": Phrase("The lab has it, but its backup does not yet."),
    None: Phrase("The lab has not recently confirmed that it has it."),
}

NOT_MOUNTED = FindingKind(
    "card.not_mounted",
    "error",
    "No card is mounted on this folder.",
)
BARE_FOLDER = FindingKind(
    "card.bare_folder",
    "info",
    "This is an empty folder with nothing mounted on it. If you meant a card, it was not read.",
)
NO_BACKUP = FindingKind(
    "custody.no_backup",
    "warning",
    "The lab has no backup folder set, so only its archive was checked. What is erased may then "
    "exist on that one disk alone.",
)


@dataclass(frozen=True)
class Item:
    """A record, another file, or something that could not be read."""

    name: str
    finding: Finding | None
    hashes: tuple[str, ...] = ()  # of each file that would keep it: its own, and its image

    def __str__(self) -> str:
        return f"{self.name}: {self.finding.text}" if self.finding else f"{self.name}:"

    @property
    def matters(self) -> bool:
        return self.finding is None or self.finding.level != "info"


@dataclass
class Verdict:
    """Whether a card may be erased: it may if there are no `reasons`."""

    vouched: int = 0  # files that the lab confirmed; the name is a JSON key
    reasons: list[str] = field(default_factory=list)  # not to erase it
    notes: list[str] = field(default_factory=list)


def read_card(card: Path) -> Iterator[tuple[Path, ContainedFile, Item]]:
    """Yield everything on a mounted card or in its image. What cannot be read has no data."""
    is_empty = True
    for path, not_entered in walk(card):
        is_empty, data = False, b""
        name = display_name((path if path == card else path.relative_to(card)).as_posix())
        try:
            if not_entered:
                raise Unreadable(not_entered)
            parts = contents.parts_of(name, data := read_file(path))
            if path == card and not data:  # the image was never made
                raise Unreadable(contents.EMPTY())
        except Unreadable as error:
            parts = [ContainedFile("", b"", error.findings[-1])]
        whole = sha256_of(data)
        for part in parts:
            hashes = tuple(dict.fromkeys((sha256_of(part.data), whole))) if part.data else ()
            yield path, part, Item(f"{name} {part.place}".strip(), part.finding, hashes)
    if is_empty and (lacks_its_disk(card) or _is_bare(card)):
        finding = NOT_MOUNTED() if lacks_its_disk(card) else BARE_FOLDER()
        yield card, ContainedFile("", b"", finding), Item(display_name(card), finding)


def lacks_its_disk(folder: Path) -> bool:
    """Return whether a folder is a usual mount point with no disk mounted on it."""
    real = os.path.realpath(folder)
    return bool(_MOUNT_POINT.fullmatch(real)) and not os.path.ismount(real)


def _is_bare(folder: Path) -> bool:
    """Return whether a folder is empty and has nothing mounted on it, so may not be a card."""
    return not (
        any(folder.iterdir()) or os.path.ismount(folder) or os.path.ismount(folder.resolve())
    )


def items_on(card: Path) -> list[Item]:
    return [item for _, _, item in read_card(card)]


def hashes_of(items: Iterable[Item]) -> list[str]:
    """Return the hashes that the lab must be asked to confirm."""
    return sorted({sha256 for item in items if item.matters for sha256 in item.hashes})


def judge(items: Iterable[Item], confirmations: Mapping[str, Confirmation]) -> Verdict:
    """Judge a card: it is safe only if each item holds no data or is confirmed by the lab."""
    verdict = Verdict()
    for item in items:
        said = [confirmations.get(sha256) for sha256 in item.hashes]
        if not item.matters:
            verdict.notes.append(str(item))
        elif "safe" in said:
            verdict.vouched += 1
        elif said:
            confirmation = "not_backed_up" if "not_backed_up" in said else said[0]
            verdict.reasons.append(f"{item} {WHY_KEEP[confirmation]}")
        else:
            verdict.reasons.append(str(item))
    return verdict


def print_verdict(card: str, verdict: Verdict, advice: str, as_json: bool) -> None:
    """Print the verdict on a card, with `advice` if it is not safe to erase."""
    if as_json:
        print_json({"card": card, "safe": not verdict.reasons} | vars(verdict))
        return
    if verdict.reasons:
        heading = tr("DO NOT ERASE {which}.", which=card)
    elif verdict.vouched:
        heading = tr(
            "{which} is safe to erase: the lab has all {count} file(s) on it.",
            which=card,
            count=verdict.vouched,
        )
    else:
        heading = tr("{which} is safe to erase: it is blank.", which=card)
    say("\n  ".join([heading, *verdict.reasons, *verdict.notes]))
    awaited = str(WHY_KEEP["not_backed_up"])
    if verdict.reasons and all(reason.endswith(awaited) for reason in verdict.reasons):
        say(tr("Ask again after the lab's next backup. `labsync backup` makes one at once."))
    elif verdict.reasons and advice:
        say(advice)
