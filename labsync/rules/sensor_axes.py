"""One channel's test against the same test on its sensor's other channels.

Healthy axes may differ in the height and the sign of their steps, above all the vertical one.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Literal

from fieldd.common.language import Phrase
from labsync.model.sensors import Pulse

Quantity = Literal["sensitivity", "polarity", "frequency", "damping", "shape"]

# All are chosen, and are ratios of the greater value to the lesser.
_UNDER_ALL, _UNDER_ANY = 5.0, 10.0
_PLAINLY_APART: dict[Quantity, float] = {"frequency": 1.5, "damping": 2.5, "shape": 3.0}
_AGREE: dict[Quantity, float] = {
    "sensitivity": 1.07,
    "frequency": 1.1,
    "damping": 1.25,
    "shape": 1.25,
}


def _value(pulse: Pulse, quantity: Quantity) -> float | None:
    values = {
        "frequency": pulse.frequency_hz,
        "damping": pulse.damping,
        "shape": pulse.bandwidth_hz,
    }
    return values.get(quantity, abs(pulse.amplitude_gal))


def _apart(pulse: Pulse, others: Sequence[Pulse], quantity: Quantity) -> float | None:
    """Return the ratio to the nearest of the others, if all of them show the quantity."""
    own, rest = _value(pulse, quantity), [v for p in others if (v := _value(p, quantity))]
    if not (own and rest and len(rest) == len(others)):
        return None
    return min(max(own / each, each / own) for each in rest)


def plain_differences(pulse: Pulse, others: Sequence[Pulse]) -> Iterator[tuple[Quantity, Phrase]]:
    """Yield what sets a channel further from the others than any healthy axis is."""
    if not others:
        return
    own, heights = abs(pulse.amplitude_gal), [abs(each.amplitude_gal) for each in others]
    if own < max(min(heights) / _UNDER_ALL, max(heights) / _UNDER_ANY):
        share = own / max(heights)
        yield "sensitivity", Phrase("its amplitude is {share:.0%} of the largest", share=share)
    for quantity, limit in _PLAINLY_APART.items():
        # Only two that agree can tell which one is wrong.
        is_shown = (_apart(others[0], others[1:], quantity) or limit) < limit
        if is_shown and (_apart(pulse, others, quantity) or 1) > limit:
            values = {"own": _value(pulse, quantity), "other": _value(others[0], quantity)}
            if quantity == "frequency":
                said = Phrase("its natural frequency is {own:.0f} Hz, not {other:.0f}", **values)
            elif quantity == "damping":
                said = Phrase("its damping is {own:.2f}, not {other:.2f}", **values)
            elif pulse.frequency_hz:
                continue  # those two tell its shape
            else:
                said = Phrase("it responds up to {own:.0f} Hz, not {other:.0f}", **values)
            yield quantity, said


def is_repair(
    changed: Collection[Quantity],
    before: tuple[Pulse, Sequence[Pulse]],
    now: tuple[Pulse, Sequence[Pulse]],
    is_vertical: bool,
) -> bool:
    """Return whether each change took a channel from disagreeing with the others to agreeing.

    `before` and `now` each have its pulse and the others'. A vertical's own sign or greater height
    may be its design, so to lose either is no repair. Nor is it to become slower.
    """

    def is_mended(quantity: Quantity) -> bool:
        if quantity == "polarity":
            is_same = [p.amplitude_gal * now[0].amplitude_gal > 0 for p in (*before[1], *now[1])]
            return all(is_same) and not is_vertical
        was, now_is = _apart(*before, quantity), _apart(*now, quantity)
        has_fallen = (_value(now[0], quantity) or 0) < (_value(before[0], quantity) or 0)
        if has_fallen and (quantity == "shape" or (quantity == "sensitivity" and is_vertical)):
            return False
        return bool(was and now_is and now_is < _AGREE[quantity] < was)

    return bool(changed) and min(len(before[1]), len(now[1])) > 1 and all(map(is_mended, changed))
