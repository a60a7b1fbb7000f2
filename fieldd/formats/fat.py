"""Files in an image of a FAT12, FAT16 or FAT32 card, as an Altus formats them."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

_SECTOR = 512
_ENTRY_BYTES = 32
_DELETED = 0xE5
_VOLUME_LABEL = 0x08  # also set in the entries that hold long names
_FOLDER = 0x10


@dataclass(frozen=True)
class _Volume:
    image: bytes
    at: int
    end: int
    table_at: int
    root_at: int
    data_at: int
    cluster_bytes: int
    clusters: int
    root_cluster: int | None  # FAT32 only

    def following(self, cluster: int) -> int:
        bits = 32 if self.root_cluster else 12 if self.clusters < 4085 else 16
        at, shift = divmod(cluster * bits, 8)
        word = int.from_bytes(self.image[self.table_at + at : self.table_at + at + 4], "little")
        return word >> shift & (1 << min(bits, 28)) - 1

    def cluster(self, number: int) -> bytes:
        at = self.data_at + (number - 2) * self.cluster_bytes
        return self.image[at : at + self.cluster_bytes]

    def chain(self, cluster: int, seen: set[int]) -> bytes:
        """Read a chain of clusters. `seen` holds those already read, so a looped table cannot
        repeat.
        """
        parts = []
        while 2 <= cluster < self.clusters + 2 and cluster not in seen:
            seen.add(cluster)
            parts.append(self.cluster(cluster))
            cluster = self.following(cluster)
        return b"".join(parts)


@dataclass(frozen=True)
class Remainder:
    """The parts of an image that are in none of its files."""

    lost: bytes = b""  # clusters in use that no file reaches, and all that is outside the volume
    free: bytes = b""
    missing_bytes: int = 0  # of the volume, past the image's end


def sniff(image: bytes) -> bool:
    return _find_volume(image) is not None


def files(image: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield each file's 8.3 path and content."""
    if volume := _find_volume(image):
        yield from ((path, content[:size]) for path, content, size in _files(volume, set()))


def remainder(image: bytes) -> Remainder:
    if (volume := _find_volume(image)) is None:
        return Remainder(lost=image)
    seen: set[int] = set()
    lost, free = [image[_SECTOR : volume.at], image[volume.end :]], list[bytes]()
    is_broken = False  # if a file's chain ends early, its rest lies in what passes for free
    for _, content, size in _files(volume, seen):
        is_broken |= len(content) < size
        # A power cut leaves a file with more clusters than its entry admits.
        lost.append(content[size + -size % volume.cluster_bytes :])
    present = -((volume.data_at - len(image)) // volume.cluster_bytes)
    for number in range(2, min(volume.clusters, present) + 2):
        if number not in seen:
            (lost if is_broken or volume.following(number) else free).append(volume.cluster(number))
    return Remainder(b"".join(lost), b"".join(free), max(volume.end - len(image), 0))


def _files(volume: _Volume, seen: set[int]) -> Iterator[tuple[str, bytes, int]]:
    """Yield each file's path, the whole of its clusters, and its stated size."""
    root = volume.image[volume.root_at : volume.data_at]
    folders = [("", volume.chain(volume.root_cluster, seen) if volume.root_cluster else root)]
    while folders:
        parent, table = folders.pop(0)
        for at in range(0, len(table) - _ENTRY_BYTES + 1, _ENTRY_BYTES):
            name, flags, high, low, size = struct.unpack_from("<11sB8xH4xHI", table, at)
            if name[0] == 0:
                break
            if name[0] in (_DELETED, ord(".")) or flags & _VOLUME_LABEL:
                continue
            path = parent + (name[:8].strip() + b"." + name[8:].strip()).decode("cp850").rstrip(".")
            content = volume.chain(low | (high << 16 if volume.root_cluster else 0), seen)
            if flags & _FOLDER:
                folders.append((path[-200:] + "/", content))
            else:
                yield path, content, size


def _find_volume(image: bytes) -> _Volume | None:
    if len(image) < _SECTOR:
        return None
    [first_partition] = struct.unpack_from("<I", image, 0x1C6)
    return _volume_at(image, 0) or _volume_at(image, first_partition * _SECTOR)


def _volume_at(image: bytes, at: int) -> _Volume | None:
    boot = image[at : at + _SECTOR]
    if boot[510:] != b"\x55\xaa":
        return None
    sector, per_cluster, reserved, tables, root_entries, total, table_sectors = struct.unpack_from(
        "<HBHBHHxH", boot, 11
    )
    large_total, large_table, root_cluster = struct.unpack_from("<II4xI", boot, 32)
    if (
        sector not in (512, 1024, 2048, 4096)
        or per_cluster.bit_count() != 1
        or tables not in (1, 2)
    ):
        return None
    root_at = at + (reserved + tables * (table_sectors or large_table)) * sector
    data_at = root_at + -(-root_entries * _ENTRY_BYTES // sector) * sector
    cluster_bytes = sector * per_cluster
    return _Volume(
        image=image,
        at=at,
        end=at + (total or large_total) * sector,
        table_at=at + reserved * sector,
        root_at=root_at,
        data_at=data_at,
        cluster_bytes=cluster_bytes,
        clusters=(at + (total or large_total) * sector - data_at) // cluster_bytes,
        root_cluster=None if table_sectors else root_cluster,
    )
