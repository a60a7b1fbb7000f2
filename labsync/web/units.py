"""Whether a reader's pages show accelerations in gal or in g. The API and files never follow it."""

from collections.abc import Mapping
from urllib.parse import urlencode

from flask import Blueprint, Response, redirect, request
from flask.typing import ResponseReturnValue

from labsync.notation.numbers import to_float
from labsync.notation.units import GAL_PER_UNIT
from labsync.products.text.wording import figure

blueprint = Blueprint("units", __name__)

UNITS = ("gal", "g")

_YEAR_S = 365 * 86400


@blueprint.app_template_global()
def unit() -> str:
    wishes = request.args.get("show"), request.cookies.get("show")
    return next((wish for wish in wishes if wish in UNITS), UNITS[0])


@blueprint.app_template_global()
def gal_per_unit() -> float:
    return GAL_PER_UNIT[unit()]


@blueprint.app_template_filter()
def acceleration(gal: float | None, asked: str | None = None) -> str:
    if gal is None:
        return figure(None)
    text = figure(size := gal / GAL_PER_UNIT[asked or unit()])
    return f"{size:.7f}" if "e" in text else text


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
