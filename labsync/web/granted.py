"""A reader's own page: what its account was granted, and those records."""

from flask import Blueprint, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from msgspec.structs import asdict

from labsync.catalog import access
from labsync.catalog.queries import granted
from labsync.products.text import access_wording
from labsync.web.context import db, hides_anything, query_from_url

blueprint = Blueprint("granted", __name__)
blueprint.add_app_template_global(hides_anything)
blueprint.add_app_template_global(lambda: access.hidden_stations(db()), "hidden_stations")


@blueprint.get("/granted")
def page() -> ResponseReturnValue:
    if not g.account:
        return redirect(url_for("auth.login", next=request.path))
    if not g.reader:
        return redirect(url_for("pages.catalog"))
    query, grants = query_from_url(), access.grants_to(db(), g.reader)
    named = []
    for scope in (grant.rule.edit.scope for grant in grants):
        name, address = access_wording.subject(db(), scope)
        named.append((access_wording.named(scope, name), address))
    found = granted.page(db(), grants, query.limit, query.offset)
    return render_template("granted.html", grants=named, query=query, **asdict(found))
