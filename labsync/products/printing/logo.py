"""The lab's logo, on a page."""

import logging

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from fieldd.common.errors import os_reason
from fieldd.common.language import tr
from labsync.config import Lab
from labsync.products.printing.paper import PrintedPage, area

log = logging.getLogger(__name__)


def draw_logo(
    page: PrintedPage, lab: Lab, x: float, y: float, widest: float, height: float
) -> float:
    """Draw the lab's logo, and return its width, which is 0 if there is none."""
    if (logo := _logo(lab)) is None:
        return 0
    width = min(height * logo.shape[1] / logo.shape[0], widest)
    axes = page.figure.add_axes(area(x, y, width, height))
    axes.imshow(logo, interpolation="none")
    axes.set_axis_off()
    return float(width)


def _logo(lab: Lab) -> NDArray[np.uint8] | None:
    """Read the lab's logo. One that cannot be read is logged, and never stops the report."""
    if not lab.config.report.logo:
        return None
    path = lab.home / lab.config.report.logo
    try:
        with Image.open(path) as image:
            upright = ImageOps.exif_transpose(image).convert("RGBA")
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        said = tr(
            "report.logo: {path}: {reason}. Name a PNG or JPEG file. The report has no logo.",
            path=path,
            reason=os_reason(error),
        )
        log.warning("%s", said)
        return None
    upright.thumbnail((900, 300))
    return np.asarray(upright)
