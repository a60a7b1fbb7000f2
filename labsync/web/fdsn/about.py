"""What the services say of themselves: a page, a version and a WADL."""

from flask import Response, g, make_response, render_template

from labsync.web.fdsn import access, replies
from labsync.web.fdsn.parameters import SERVICES


def usage(service: str | None = None) -> Response:
    page = render_template(
        "fdsn.html",
        services={name: each for name, each in SERVICES.items() if service in (None, name)},
        is_detailed=service is not None,
        address_of=replies.address_of,
        credentials=access.credentials_of(g.account) if g.account else None,
    )
    return make_response(page, {"Cache-Control": "no-store"})


def version(service: str) -> Response:
    return Response(SERVICES[service].version, mimetype="text/plain")


def wadl(service: str) -> Response:
    xml = render_template("wadl.xml", base=replies.address_of(service), service=SERVICES[service])
    return Response(xml, mimetype="application/xml")
