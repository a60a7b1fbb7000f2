"""A form comes back on its own page, with what was typed and each error beside its field.

Every form posts to the page that shows it, and names itself in the field `form`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from flask import current_app, g, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from labsync.catalog.queries import search
from labsync.intake.confirming import Unconfirmed
from labsync.web import units
from labsync.web.context import TooMuch, query_from_url


@dataclass
class Form:
    """A form, as a template sees it."""

    id: str
    typed: Mapping[str, str] | None = None  # if it is the one that was sent
    errors: dict[str, str] = field(default_factory=dict)  # by field, until each is shown
    answer: str = ""  # what confirms it, if its errors are only doubts
    is_on_page: bool = False
    _has_focus: bool = False
    _has_box: bool = False

    def value(self, name: str, default: object = "") -> str:
        if self.typed is not None:
            return self.typed.get(name, "")
        return "" if default is None else str(default)

    def has_any(self, names: Iterable[str]) -> bool:
        return any(self.value(name) or name in self.errors for name in names)

    def take_error(self, name: str) -> str | None:
        return self.errors.pop(name, None)

    def take_answer(self) -> str:
        """Return the answer only once, so that the form has one box that confirms it."""
        is_first, self._has_box = not self._has_box, True
        return self.answer * is_first

    def take_focus(self) -> bool:
        """Return True only once, so that the browser scrolls to the first error."""
        is_first, self._has_focus = not self._has_focus, True
        return is_first


def named(name: str) -> Form:
    sent: Form | None = g.get("form")
    if not sent or sent.id != name:
        return Form(name)
    sent.is_on_page = True
    return sent


def keep(name: str, typed: Mapping[str, str], errors: Mapping[str, str] | None = None) -> None:
    g.form = Form(name, typed, dict(errors or {}))


def show_doubts(doubts: Unconfirmed) -> None:
    """Have the form that was sent ask for a confirmation, on a page that is not a refusal."""
    g.form = Form(request.form.get("form", ""), request.form, {"": str(doubts)}, doubts.answer)


def forget() -> None:
    g.pop("form", None)


def show_again(error: Exception, message: str, status: int) -> ResponseReturnValue | None:
    """Return the page of the form that was refused.

    Return None if there is no such page, or it no longer has that form.
    """
    if request.method != "POST" or "form" not in g:
        return None
    g.form.errors = dict(getattr(error, "fields", None) or {"": message})
    g.form.answer = error.answer if isinstance(error, Unconfirmed) else ""
    try:
        endpoint, values = current_app.url_map.bind("").match(request.path, "GET")
        page = current_app.view_functions[endpoint](**values)
    except (Problem, HTTPException):  # what the page was about has gone
        return None
    return (page, status) if isinstance(page, str) and g.form.is_on_page else None


def search_query() -> search.Query | None:
    """Return the search in the address, or None if it is refused.

    Errors are kept for all its wrong fields at once.
    """
    given, query = request.args, None
    wrong = {name: why for name in given if (why := _wrong_with(name, given[name]))}
    try:
        query = None if wrong else query_from_url()
    except TooMuch:
        raise
    except UsageProblem as problem:
        wrong[""] = str(problem)
    keep("search", given if units.unit() == "gal" else units.spelled_out(given, "gal"), wrong)
    return query


def _wrong_with(name: str, typed: str) -> str | None:
    try:
        if name in search.PARAMETERS:
            search.parse_query({name: typed})
    except UsageProblem as problem:
        is_no_number = name.startswith(("min_", "max_")) and not problem.fields
        return tr("Write a number.") if is_no_number else str(problem)
    return None
