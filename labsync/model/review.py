"""An analyst's verdict on a record, and the result that it was given for."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Literal

from msgspec import Struct

Decision = Literal["accepted", "rejected"]
Change = Literal["samples", "scale", "window", "corners"]
Corners = tuple[float, float] | None  # Hz; None if it was not filtered
Span = tuple[float, float]  # seconds from the first sample
Window = tuple[float, float | None]  # a span as it was asked for; None is the record's end

REJECTED_CODE = "review.rejected"


class Basis(Struct, frozen=True):
    """What a verdict rests on. Edits store it, so its fields never change."""

    samples: str  # their digest; then " index:factor" for each channel that is calibrated
    corners: dict[int, Corners]  # by the channel's index
    window_s: Span | None

    @classmethod
    def of(
        cls,
        samples: str,
        corners: Mapping[int, Corners],
        window_s: Span | None,
        factors: Sequence[float] = (),
    ) -> "Basis":
        """Round the corners, so that another computer's arithmetic does not lapse a verdict."""
        rounded = {
            index: band and (float(f"{band[0]:.4g}"), float(f"{band[1]:.4g}"))
            for index, band in corners.items()
        }
        scales = (f"{index}:{factor:.5g}" for index, factor in enumerate(factors) if factor != 1)
        return cls(" ".join([samples, *scales]), rounded, window_s)

    @property
    def digest(self) -> str:
        return self.samples.partition(" ")[0]

    def factor(self, channel: int) -> str:
        return dict(each.split(":") for each in self.samples.split()[1:]).get(str(channel), "1")


class Review(Struct, frozen=True):
    """One verdict by an analyst."""

    verdict: Decision
    channels: tuple[int, ...]  # their indices; empty for the whole record
    who: str
    why: str
    time: datetime
    basis: Basis
    lapsed: Change | None = None  # what has changed since
