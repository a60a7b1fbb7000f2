"""Recipes: named lists of steps that turn recorded acceleration into corrected motion."""

import inspect
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from msgspec import Struct

from fieldd.common.language import Phrase
from fieldd.record import Samples
from labsync.processing import corners
from labsync.processing.noise import Noise, assess
from labsync.processing.steps import STEPS, Motion, integrate

AUTO = "auto"


class Recipe(Struct, frozen=True):
    """A named list of processing steps. RECIPES holds the standard ones.

    Parameters
    ----------
    name : str
        The name that is stored with each result.
    steps : tuple of dict
        The steps in order. Each has its name under "step", and its parameters, such as `{"step":
        "butterworth", "highpass": 0.1}`. Corners are in Hz, or "auto".
    """

    name: str
    steps: tuple[Mapping[str, Any], ...]

    def __post_init__(self) -> None:
        for step in self.steps:
            if step.get("step") not in STEPS:
                raise ValueError(
                    Phrase("each step needs step = one of {choices}", choices=", ".join(STEPS))
                )
            known = _parameters(step["step"])
            if unknown := step.keys() - known - {"step"}:
                takes = ", ".join(sorted(known)) or Phrase("no parameters")
                raise ValueError(
                    Phrase(
                        "{step} has no {unknown}; it takes {known}",
                        step=step["step"],
                        unknown=", ".join(unknown),
                        known=takes,
                    )
                )

    def with_filter(
        self, highpass: float | None = None, lowpass: float | None = None, order: int | None = None
    ) -> "Recipe":
        """Return a copy with these corners (in Hz) and this order in every step that takes them."""
        given = {"highpass": highpass, "lowpass": lowpass, "order": order}
        return self._with({key: value for key, value in given.items() if value is not None})

    def with_integration(self, method: str | None) -> "Recipe":
        return self._with({"method": method} if method else {})

    def try_out(self, rate: float = 200.0) -> None:
        """Raise ValueError or TypeError now if the parameters could never work at this rate."""
        correct(np.sin(np.arange(2000.0)), 1 / rate, self, sensor=(50.0, 0.7), noise=Noise(0, None))

    def leaves_open(self, corner: str) -> bool:
        """Return whether this corner, "highpass" or "lowpass", is chosen for each record."""
        return any(step.get(corner) == AUTO for step in self.steps)

    def _with(self, values: dict[str, Any]) -> "Recipe":
        steps = (
            {**step, **{key: values[key] for key in values.keys() & _parameters(step["step"])}}
            for step in self.steps
        )
        return Recipe(self.name, tuple(steps))


@cache
def _parameters(step: str) -> frozenset[str]:
    return frozenset(inspect.signature(STEPS[step]).parameters) - {"motion"}


RECIPES = {
    recipe.name: recipe
    for recipe in (
        Recipe(
            "auto",
            (
                {"step": "remove_mean", "pre_event": True},
                {"step": "taper", "fraction": 0.05},
                {"step": "pad", "highpass": AUTO, "order": 4},
                {"step": "butterworth", "highpass": AUTO, "lowpass": AUTO, "order": 4},
                {"step": "integrate"},
            ),
        ),
        # As the Bogotá network (RAB) processes its records.
        Recipe(
            "rab",
            (
                {"step": "remove_mean"},
                {"step": "pad", "highpass": 0.25, "order": 6},
                {"step": "butterworth", "highpass": 0.25, "lowpass": 50.0, "order": 6},
                {"step": "integrate_removing_means"},
            ),
        ),
        # As the program SPA_01 does.
        Recipe(
            "caltech",
            (
                {"step": "remove_mean"},
                {"step": "taper", "fraction": 0.02},
                {"step": "pad", "highpass": 0.12, "order": 8},
                {"step": "instrument"},
                {"step": "ormsby", "highpass": 0.12, "lowpass": 43.0},
                {"step": "baseline", "degree": 2},
                {"step": "integrate", "method": "simpson", "detrend": 1},
            ),
        ),
        # For a record that arrives corrected. Its file omits the initial values and rounds the
        # samples, which together put a parabola into the displacement.
        Recipe("as-is", ({"step": "integrate", "detrend": 2},)),
    )
}


def correct(
    acceleration: Samples,
    dt: float,
    recipe: Recipe = RECIPES["auto"],
    *,
    magnitude: float | None = None,
    sensor: tuple[float, float] | None = None,
    noise: Noise | None = None,
) -> Motion:
    """Correct one channel by a recipe, and integrate it.

    Parameters
    ----------
    acceleration : array
        As recorded, in gal, with no gaps (see `even_steps`).
    dt : float
        The time step, in s.
    recipe : Recipe
        The steps to apply.
    magnitude : float, optional
        The earthquake's magnitude. It helps to choose an automatic high-pass corner.
    sensor : (float, float), optional
        The sensor's natural frequency in Hz, and its damping as a fraction, for the "instrument"
        step.
    noise : Noise, optional
        The channel's noise, if it was already measured. By default it is measured here.

    Returns
    -------
    Motion
        It has `acceleration` in gal, `velocity` in cm/s, `displacement` in cm, the filter's
        `band_hz`, each step as it was applied in `history`, and `findings`.
    """
    noise = noise or assess(acceleration, dt)
    start = Motion(acceleration, dt, noise.samples, sensor)
    return correct_together([start], [noise], recipe, magnitude)[0]


def correct_together(
    starts: Sequence[Motion],
    noises: Sequence[Noise],
    recipe: Recipe,
    magnitude: float | None,
    resonance_hz: float | None = None,
) -> list[Motion]:
    """Run a recipe on several channels, with the same filter corners for all of them."""
    dt = starts[0].dt
    if recipe.leaves_open("lowpass"):
        recipe = recipe.with_filter(lowpass=min(40.0, 0.8 * 0.5 / dt))

    def run(highpass: float | None) -> list[Motion]:
        settled = recipe.with_filter(highpass=highpass)
        return [_run(start, settled) for start in starts]

    if recipe.leaves_open("highpass"):
        duration_s = min(len(start.acceleration) for start in starts) * dt
        first = corners.first_corner(noises, magnitude, resonance_hz, duration_s)
        lowpass = min(step.get("lowpass", 0.5 / dt) for step in recipe.steps)
        motions = corners.without_drift(run, *first, lowpass)
    else:
        motions = run(None)
    return [corners.against_resonance(motion, resonance_hz) for motion in motions]


def _run(motion: Motion, recipe: Recipe) -> Motion:
    integrated = None
    for step in recipe.steps:
        parameters = {key: value for key, value in step.items() if key != "step"}
        motion = STEPS[step["step"]](motion, **parameters)
        if step["step"].startswith("integrate"):
            integrated = motion.padded_acceleration
    return motion if integrated is motion.padded_acceleration else integrate(motion)
