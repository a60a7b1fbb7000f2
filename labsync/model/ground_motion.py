"""The measures that engineers compare with ground-motion models, and a model given as a table."""

from typing import Literal, NamedTuple, get_args

from msgspec import Struct

Regime = Literal["crustal", "interface", "slab"]
Distance = Literal["epicentral", "hypocentral"]
Horizontal = Literal["geometric", "quadratic", "larger"]  # how two horizontals make one value
Quantity = Literal["pga", "pgv", "psa"]

ROCK_M_S = 760.0
# What an operator may choose besides a model. The built-in models are named after their regimes.
AUTOMATIC, NO_MODEL = "automatic", "none"
RESERVED_NAMES = (AUTOMATIC, NO_MODEL, *get_args(Regime))


class Ordinate(NamedTuple):
    """A peak, or the pseudo-acceleration at 5 % damping. PGV is in cm/s, and the others in gal."""

    label: str
    quantity: Quantity
    period_s: float = 0.0


# The periods and the names are ShakeMap's.
ORDINATES = {
    "pga": Ordinate("PGA", "pga"),
    "pgv": Ordinate("PGV", "pgv"),
    "psa03": Ordinate("PSA 0.3 s", "psa", 0.3),
    "psa10": Ordinate("PSA 1 s", "psa", 1.0),
    "psa30": Ordinate("PSA 3 s", "psa", 3.0),
}
SPECTRAL = {name: each for name, each in ORDINATES.items() if each.quantity == "psa"}


class ModelPoint(Struct, frozen=True, array_like=True):
    """What a model predicts in one case."""

    quantity: Quantity
    period_s: float
    vs30: float
    depth_km: float | None
    magnitude: float
    km: float
    median: float
    sigma: float  # of the natural logarithm


class TabulatedModel(Struct, frozen=True, kw_only=True):
    name: str
    regime: Regime | None  # None is any
    distance: Distance
    horizontal: Horizontal
    points: tuple[ModelPoint, ...]
