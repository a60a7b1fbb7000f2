"""What the lab can truthfully tell a station about a file."""

from fieldd.documents import SHA256
from labsync.archive import checksum_list, damage
from labsync.archive.files import hash_or_none, read_or_none, recent_hash
from labsync.archive.layout import original_name, own_hash
from labsync.archive.verify import is_right
from labsync.config import Lab


def has_intact(lab: Lab, sha256: str) -> bool:
    """Whether the archive has this original, hashed now. One that has rotted is noted."""
    if not SHA256.fullmatch(sha256):
        return False
    found = hash_or_none(lab.archive / original_name(sha256))
    if found not in (None, sha256):
        damage.note(lab, [original_name(sha256)])
    return found == sha256


def intact_notes(lab: Lab, sha256: str) -> list[str]:
    """The names of an original's arrival notes, checked now. One that has rotted is noted."""
    folder = f"arrivals/{sha256[:2]}"
    paths = (lab.archive / folder).glob(f"{sha256}.*.json") if SHA256.fullmatch(sha256) else ()
    names = {f"{folder}/{path.name}" for path in paths}
    sound = {name for name in names if _is_sound_note(name, lab)}
    if names - sound:
        damage.note(lab, names - sound)
    return sorted(sound)


def _is_sound_note(name: str, holder: Lab, *witnesses: Lab) -> bool:
    known = checksum_list.about(holder, name)
    for witness in witnesses:
        known.update(checksum_list.about(witness, name))
    return is_right(name, read_or_none(holder.archive / name) or b"", known)


def known_damaged(lab: Lab) -> set[str]:
    """The hashes of the originals and reports that were found missing or rotten, and still are."""
    wanted = ((name, own_hash(name)) for name in damage.listed(lab).files)
    return {
        sha256 for name, sha256 in wanted if sha256 and recent_hash(lab.archive / name) != sha256
    }


def backup_has(lab: Lab, sha256: str) -> bool | None:
    """Whether the backup has its own copy of an original, hashed now. None with no backup.

    It must have the arrival notes too: only they say which station a restored record belongs to.
    """
    if (folder := lab.backup_folder) is None:
        return False if lab.has_lost_settings else None
    ours, theirs = (home / "archive" / original_name(sha256) for home in (lab.home, folder))
    copy = Lab(folder, lab.config)
    if not SHA256.fullmatch(sha256):
        return False
    if read_or_none(copy.host_key_path) != read_or_none(lab.host_key_path):
        return False
    wrong = [name for name in intact_notes(lab, sha256) if not _is_sound_note(name, copy, lab)]
    if hash_or_none(theirs) != sha256:
        wrong.append(original_name(sha256))
    if rotten := [name for name in wrong if (copy.archive / name).exists()]:
        damage.note(copy, rotten)  # or the next backup, which reads only what is new, would miss it
    return not wrong and not (ours.exists() and ours.samefile(theirs))
