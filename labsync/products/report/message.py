"""The message that goes with a report's PDF, and the address that it links to."""

import socket
import textwrap
from collections.abc import Iterator
from datetime import datetime, tzinfo

from fieldd.common.language import tr
from labsync.config import Lab
from labsync.products.report.changes import CHANGES
from labsync.products.report.signature import UNSIGNED, Signature
from labsync.products.report.situation import Situation
from labsync.rules.revisions import Draft

_LONGEST_TEXT = 1000  # chosen, so that a chat message keeps the shaking and the link


def report_message(
    draft: Draft, situation: Situation, url: str, has_pdf: bool, signature: Signature = UNSIGNED
) -> tuple[str, str]:
    """Return the subject and the text of an earthquake report's message."""
    values = {"headline": situation.headline(), "number": draft.number}
    subject, said = tr("{headline} (revision {number})", **values), [*news(draft, situation.zone)]
    if signature.analyst:
        subject = tr("{headline} (final report, revision {number})", **values)
        said.append(tr("Reviewed by {analyst}", analyst=signature.analyst).rstrip(".") + ".")
    if len(own := "\n".join(signature.paragraphs)) > _LONGEST_TEXT:
        own = textwrap.shorten(own, _LONGEST_TEXT, placeholder="…")
        own += " " + tr("(The whole text is in the PDF.)")
    headline, _, rest = situation.summary().partition("\n\n")
    ending = [tr("The earthquake's page: {url}", url=url)]
    if not has_pdf:
        ending.insert(0, tr("The PDF could not be drawn, so this goes without it."))
    return subject, "\n\n".join(
        filter(None, (headline, " ".join(said), own, rest, "\n".join(ending)))
    )


def news(draft: Draft, zone: tzinfo | None) -> Iterator[str]:
    """Yield the revision's number, and a sentence for each change."""
    yield tr("Revision {number}.", number=draft.number)
    old = draft.follows.facts.origin.magnitude if draft.follows else None
    new = draft.facts.origin.magnitude
    for change in draft.changes:
        if change == "magnitude" and old is not None and new is not None:
            yield tr("M{old:.1f} is now M{new:.1f}.", old=old, new=new)
        else:
            yield str(CHANGES[change])
    for last in (each for each in draft.absorbs if not each.is_withdrawn):
        yield tr(
            "It also replaces revision {number} of the report on the earthquake of {time}.",
            number=last.number,
            time=local_time(last.facts.origin.time, zone),
        )
    if draft.follows and draft.follows.analyst and "final" not in draft.changes:
        yield tr("This comes after the final report. It is automatic, and nobody has reviewed it.")


def local_time(time: datetime | None, zone: tzinfo | None) -> str:
    return tr("{time:%Y-%m-%d %H:%M} local time", time=time.astimezone(zone)) if time else "?"


def site_address(lab: Lab, port: int) -> str:
    web = lab.config.web
    if web.url:
        return web.url.rstrip("/")
    if web.names and (web.https or web.host in ("127.0.0.1", "::1", "localhost")):  # by a proxy
        return f"http{'s' * web.https}://{web.names[0]}"
    host = next(iter(web.names), web.host)
    if host in ("0.0.0.0", "::", "*", ""):
        host = lab.config.sftp.address or socket.gethostname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
