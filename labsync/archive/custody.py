"""What the lab can truthfully tell a station about a file."""

from fieldd.documents import SHA256
from labsync.archive import checksum_list, damage
from labsync.archive.files import hash_or_none, read_or_none, recent_hash
from labsync.archive.layout import original_name, own_hash
from labsync.archive.verify import is_intact
from labsync.config import Lab


def has_intact(lab: Lab, sha256: str) -> bool:
    """Return whether the archive has this original, hashed now. A corrupt one is noted."""
    if not SHA256.fullmatch(sha256):
        return False
    found = hash_or_none(lab.archive / original_name(sha256))
    if found not in (None, sha256):
        damage.note(lab, [original_name(sha256)])
    return found == sha256


def intact_notes(lab: Lab, sha256: str) -> list[str]:
    """Return the names of an original's intact delivery notes. A corrupt one is noted."""
    folder = f"arrivals/{sha256[:2]}"
    paths = (lab.archive / folder).glob(f"{sha256}.*.json") if SHA256.fullmatch(sha256) else ()
    names = {f"{folder}/{path.name}" for path in paths}
    intact = {name for name in names if _is_intact_note(name, lab)}
    if names - intact:
        damage.note(lab, names - intact)
    return sorted(intact)


def _is_intact_note(name: str, holder: Lab, *others: Lab) -> bool:
    known = checksum_list.about(holder, name)
    for other in others:
        known.update(checksum_list.about(other, name))
    return is_intact(name, read_or_none(holder.archive / name) or b"", known)


def known_damaged(lab: Lab) -> set[str]:
    """Return the hashes of the originals and status reports that are still missing or corrupt."""
    wanted = ((name, own_hash(name)) for name in damage.listed(lab).files)
    return {
        sha256 for name, sha256 in wanted if sha256 and recent_hash(lab.archive / name) != sha256
    }


def backup_has(lab: Lab, sha256: str) -> bool | None:
    """Return whether the backup has its own copy of an original, hashed now; None with no backup.

    It must have the delivery notes too: only they say which station a restored record belongs to.
    """
    if (folder := lab.backup_folder) is None:
        return False if lab.has_lost_settings else None
    ours, theirs = (home / "archive" / original_name(sha256) for home in (lab.home, folder))
    copy = Lab(folder, lab.config)
    if not SHA256.fullmatch(sha256):
        return False
    if read_or_none(copy.host_key_path) != read_or_none(lab.host_key_path):
        return False
    wrong = [name for name in intact_notes(lab, sha256) if not _is_intact_note(name, copy, lab)]
    if hash_or_none(theirs) != sha256:
        wrong.append(original_name(sha256))
    if corrupt := [name for name in wrong if (copy.archive / name).exists()]:
        damage.note(copy, corrupt)  # or the next backup, which reads only new files, misses it
    return not wrong and not (ours.exists() and ours.samefile(theirs))
