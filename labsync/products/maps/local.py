"""The lab's own lines, from the GeoJSON file that `web.base_map` names."""

import json
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fieldd.common.errors import UsageProblem, os_reason
from fieldd.common.language import tr
from fieldd.common.text import decode_text
from labsync.config import Lab
from labsync.products.geography.outlines import Points


def base_map(lab: Lab) -> list[Points]:
    """Return the lab's own lines, as longitudes and latitudes."""
    if not lab.config.web.base_map:
        return []
    path = lab.home / lab.config.web.base_map
    try:
        stat = path.stat()
        return _read(path, (stat.st_mtime_ns, stat.st_size))
    except (OSError, ValueError, TypeError, IndexError, KeyError) as error:
        raise UsageProblem(
            tr(
                "web.base_map: {path}: {reason}. Name a GeoJSON file in degrees.",
                path=path,
                reason=os_reason(error),
            )
        ) from None


@lru_cache(maxsize=1)
def _read(path: Path, _version: tuple[int, int]) -> list[Points]:
    return list(_lines(json.loads(decode_text(path.read_bytes()))))


def _lines(node: Any) -> Iterator[Points]:
    if isinstance(node, dict):
        for key in ("features", "geometry", "geometries", "coordinates"):
            yield from _lines(node.get(key))
    elif isinstance(node, list) and node:
        if isinstance(node[0], list) and node[0] and isinstance(node[0][0], int | float):
            yield np.array([(float(point[0]), float(point[1])) for point in node])
        else:
            for child in node:
                yield from _lines(child)
