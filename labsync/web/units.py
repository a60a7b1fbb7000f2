"""How pages show shaking: accelerations in the reader's gal or g, and the lab's intensity.

The API and files never follow the reader's unit.
"""

from collections.abc import Iterable, Mapping
from urllib.parse import urlencode

from flask import Blueprint, Response, redirect, request
from flask.typing import ResponseReturnValue

from fieldd.common.language import Phrase
from labsync.notation.numbers import to_float
from labsync.notation.units import GAL_PER_UNIT
from labsync.processing.intensity import RULES, Intensity, RuleName, level, method_of
from labsync.products.text.wording import acceleration_in
from labsync.web.context import lab

blueprint = Blueprint("units", __name__)
blueprint.add_app_template_global(level)

UNITS = ("gal", "g")

_YEAR_S = 365 * 86400
_BASES: dict[RuleName, Phrase] = {
    "shakemap": Phrase(
        "Intensity is estimated from the ground's velocity, so it can be lower where the "
        "acceleration is higher."
    ),
    "blend": Phrase(
        "From V up, intensity depends on the ground's velocity, so it can be lower where the "
        "acceleration is higher."
    ),
    "jma": Phrase(
        "JMA intensity gives more weight to slow motion, so it can be lower where the acceleration "
        "is higher."
    ),
}


@blueprint.app_template_global()
def unit() -> str:
    wishes = request.args.get("show"), request.cookies.get("show")
    return next((wish for wish in wishes if wish in UNITS), UNITS[0])


@blueprint.app_template_global()
def gal_per_unit() -> float:
    return GAL_PER_UNIT[unit()]


@blueprint.app_template_global()
def intensity_title() -> str:
    return str(RULES[lab().config.intensity].title)


@blueprint.app_template_global()
def intensity_basis() -> str:
    """Return why a station with more acceleration than another may have less intensity."""
    return str(_BASES[lab().config.intensity])


@blueprint.app_template_global()
def intensity_method(shown: Iterable[Intensity | None]) -> str:
    return method_of(lab().config.intensity, shown)


@blueprint.app_template_filter()
def acceleration(gal: float | None, asked: str | None = None) -> str:
    return acceleration_in(asked or unit(), gal)


def spelled_out(search: Mapping[str, str], meant: str) -> dict[str, str]:
    """Return a search with this unit after each PGA that is a bare number."""
    return {
        name: f"{text.strip()} {meant}" if name.endswith("_pga") and to_float(text) else text
        for name, text in search.items()
    }


@blueprint.before_app_request
def put_unit_in_address() -> ResponseReturnValue | None:
    """Redirect a search typed in g to an address that means the same to everybody."""
    search = request.args.to_dict()
    if request.endpoint == "pages.catalog" and search.pop("typed_in", None) == "g":
        return redirect(f"{request.path}?{urlencode(spelled_out(search, 'g'))}")
    return None


@blueprint.after_app_request
def remember(response: Response) -> Response:
    if request.args.get("show") in UNITS:
        response.set_cookie("show", unit(), max_age=_YEAR_S, samesite="Lax")
    return response
