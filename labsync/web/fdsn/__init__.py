"""The FDSN web services, version 1: their addresses, and who may use them."""

from flask import Blueprint, request

from labsync.web.context import admit, lab
from labsync.web.fdsn import about, access, dataselect, event, station
from labsync.web.fdsn.parameters import SERVICES
from labsync.web.fdsn.replies import ROOT, error, is_ours

__all__ = ["blueprint", "error", "is_ours"]

blueprint = Blueprint("fdsn", __name__, url_prefix=ROOT)

_SERVICE = f"/<any({', '.join(SERVICES)}):service>"
# They hold no data, and a client reads them before it knows how to log in.
_OPEN_TO_ALL = ("fdsn.usage", "fdsn.version", "fdsn.wadl")

for path in ("/", f"{_SERVICE}/", f"{_SERVICE}/1/"):
    blueprint.add_url_rule(path, view_func=about.usage)
blueprint.add_url_rule(f"{_SERVICE}/1/version", view_func=about.version)
blueprint.add_url_rule(f"{_SERVICE}/1/application.wadl", view_func=about.wadl)
blueprint.add_url_rule("/event/1/catalogs", view_func=event.catalogs)
blueprint.add_url_rule("/event/1/contributors", view_func=event.contributors)
for name, module in {"station": station, "dataselect": dataselect, "event": event}.items():
    for resource in SERVICES[name].queries:
        blueprint.add_url_rule(
            f"/{name}/1/{resource}",
            f"{name}_{resource}",
            module.answer,
            methods=SERVICES[name].methods,
        )


@blueprint.before_request
def guard() -> None:
    is_closed = lab().config.web.login_to_read or request.endpoint == "fdsn.dataselect_queryauth"
    if is_closed and request.endpoint not in _OPEN_TO_ALL:
        access.demand_login()
    if request.endpoint == "fdsn.dataselect_query":  # only queryauth serves what is restricted
        admit(None)
