"""Photos: whether a file is one, and a small copy of it."""

import hashlib
import io
import warnings

from PIL import Image, ImageOps

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.limits import MIB
from labsync.model.station_files import Photo, PhotoFormat

MAX_PHOTO_BYTES = 15 * MIB  # chosen: ample for a phone's camera
_MOST_MEGAPIXELS = 64  # chosen, to limit the memory that reading one takes
_SMALL = 640  # pixels on the longer side; chosen to print well at 6 cm
# MPO is a JPEG with a second picture after it, as many phones write.
_FORMATS: dict[str | None, PhotoFormat] = {
    "JPEG": "jpeg",
    "MPO": "jpeg",
    "PNG": "png",
    "WEBP": "webp",
}


def examine(data: bytes, name: str, caption: str = "") -> Photo:
    """Return the description of a photo, after decoding it all. Raises Problem."""
    too_large = Problem(
        tr(
            "{name} is too large. A photo may have up to {size} MiB and {pixels} megapixels.",
            name=name,
            size=MAX_PHOTO_BYTES // MIB,
            pixels=_MOST_MEGAPIXELS,
        )
    )
    if len(data) > MAX_PHOTO_BYTES:
        raise too_large
    try:
        with warnings.catch_warnings(action="ignore"), _opened(data) as image:
            if image.width * image.height > _MOST_MEGAPIXELS * 2**20:
                raise too_large
            small_copy(data)
            return Photo(hashlib.sha256(data).hexdigest(), _FORMATS[image.format], caption)
    except Image.DecompressionBombError:
        raise too_large from None
    except (OSError, SyntaxError, ValueError):
        said = tr("{name} is not a whole JPEG, PNG or WebP picture. Save it as JPEG.", name=name)
        raise Problem(said) from None


def small_copy(data: bytes) -> bytes:
    """Return a small upright JPEG, without the camera's notes of place and time."""
    with _opened(data) as image:
        image.thumbnail((_SMALL, _SMALL))
        upright = (ImageOps.exif_transpose(image) or image).convert("RGBA")
    sheet = Image.new("RGB", upright.size, "white")  # a sketch's background may be clear
    sheet.paste(upright, mask=upright)
    sheet.save(out := io.BytesIO(), "JPEG", quality=80)
    return out.getvalue()


def _opened(data: bytes) -> Image.Image:
    return Image.open(io.BytesIO(data), formats=("JPEG", "PNG", "WEBP"))
