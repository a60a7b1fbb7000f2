"""Two histories of edits. A home restored from an older backup gives out numbers a second time.

No edit is ever overwritten for that. The home's go to diverged/ in the newer backup, and a restore
from that backup puts them after its own.
"""

from collections.abc import Iterable
from itertools import groupby

from msgspec.structs import replace

from fieldd.common.durable import ensure_stored, sha256_of, sync_folder, write_durably
from labsync.archive import checksum_list, layout
from labsync.archive.checksum_list import HELD, MOVED, ChecksumLine, ChecksumList
from labsync.archive.contents import decode_edit, encode_edit
from labsync.archive.edit_kinds import AnyEdit, Undoing
from labsync.archive.files import read_or_none, walk
from labsync.archive.verify import Verification, is_intact
from labsync.config import Lab


def fork(home: Verification, backup: Lab) -> int | None:
    """Return the first number under which the home and the backup hold different intact edits."""
    if home.section != layout.EDITS:
        return None
    theirs = checksum_list.load(backup, [checksum_list.EDITS])
    for name in (f"edits/{name}" for name in walk(backup.archive / "edits").files):
        data = read_or_none(backup.archive / name)
        if layout.kind_of(name) and data and is_intact(name, data, theirs):
            theirs.update([ChecksumLine(HELD, sha256_of(data), name)])
    for name in sorted(name for name in theirs.names if name.startswith("edits/")):
        ours = home.checksums.accepted(name)
        others = theirs.accepted(name) - home.checksums.hashes(name, MOVED)
        if ours and others and ours.isdisjoint(others):
            return layout.edit_number(name)
    return None


def is_past(name: str, number: int | None) -> bool:
    return number is not None and name.startswith("edits/") and layout.edit_number(name) >= number


def entries_before(known: ChecksumList, number: int | None) -> list[ChecksumLine]:
    return [entry for entry in known if not is_past(entry.name, number)]


def keep_apart(home: Verification, number: int, keeper: Lab) -> list[str]:
    """Store the home's edits from this number on in diverged/, and return their old names."""
    names = [name for name in home.intact_of("edits") if is_past(name, number)]
    history = min(home.checksums.accepted(layout.edit_name(number)))[:12]
    for name in names:
        data = (home.lab.archive / name).read_bytes()
        kept = f"diverged/{history}/{layout.edit_number(name):08}.{sha256_of(data)}.json"
        if read_or_none(keeper.archive / kept) != data:
            ensure_stored(keeper.archive / kept, data)
            checksum_list.add_file(keeper, kept, data)
    return names


def free_numbers(home: Verification, number: int) -> None:
    """Free the home's numbers from this one on. `rejoin` gives its edits new ones."""
    lab, names = home.lab, keep_apart(home, number, home.lab)
    past = (entry for entry in home.checksums if is_past(entry.name, number))
    checksum_list.add(lab, [entry._replace(state=MOVED) for entry in past if entry.state == HELD])
    for name in names:
        (lab.archive / name).unlink()
    sync_folder(lab.archive / "edits")


def rejoin(home: Verification) -> list[int]:
    """Append the diverged edits that the history lacks, and return their new numbers."""
    lab, added = home.lab, []
    present = _read(lab, home.intact_of("edits"))
    numbers = {_without_numbers(edit): number for number, edit in present.items()}
    last = max([*present, *(layout.edit_number(n) for n in home.wrong if is_past(n, 0))], default=0)
    for _, names in groupby(home.intact_of("diverged"), lambda name: name.split("/")[1]):
        renumbered: dict[int, int] = {}
        for old, edit in _read(lab, names).items():
            if (content := _without_numbers(edit)) not in numbers:
                numbers[content] = last = last + 1
                data = encode_edit(_following(edit, renumbered))
                write_durably(lab.archive / layout.edit_name(last), data, mode=0o444)
                checksum_list.add_file(lab, layout.edit_name(last), data)
                added.append(last)
            renumbered[old] = numbers[content]
    return added


def _read(lab: Lab, names: Iterable[str]) -> dict[int, AnyEdit]:
    return {layout.edit_number(n): decode_edit((lab.archive / n).read_bytes()) for n in names}


def _following(edit: AnyEdit, renumbered: dict[int, int]) -> AnyEdit:
    if isinstance(edit, Undoing):
        return replace(edit, undoes=renumbered.get(edit.undoes, edit.undoes))
    return edit


def _without_numbers(edit: AnyEdit) -> bytes:
    """Return an edit's bytes without what a renumbering changes."""
    return encode_edit(replace(edit, undoes=0) if isinstance(edit, Undoing) else edit)
