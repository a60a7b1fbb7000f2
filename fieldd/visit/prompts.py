"""Asking the technician."""

from datetime import UTC, datetime, timedelta

import click

from fieldd.checks.clock import NONE, Reference
from fieldd.common.language import tr
from fieldd.common.terminal import say
from fieldd.common.times import now
from fieldd.timekeeping import manual_reference
from fieldd.visit.form import YES_NO, Field, parse_answer, range_finding

_SAME = ("=", "idem", "ídem", "same")


def ask(field: Field, same_as: str = "") -> str:
    """Ask until the answer can be read. Enter keeps `same_as`, which is blank by default."""
    hint = "/".join(tr(*words) for words in (field.choices or {}).values()) or field.unit
    question = f"  {field.label}" + (f" ({hint})" if hint else "")
    question += f" [{field.shown(same_as)}]" if same_as else ""
    while True:
        typed = click.prompt(question, default="", show_default=False).strip()
        if same_as and typed.lower() in ("", *_SAME):
            return same_as
        try:
            value = parse_answer(field, typed)
        except ValueError as error:
            say(f"    {error}")
            continue
        if (finding := range_finding(field, value)) is None:
            return value
        click.secho(f"    ⚠ {finding.text}", fg="yellow")
        if confirm("  Keep that value?", "  ¿Conservar ese valor?"):
            return value


def confirm(english: str, spanish: str) -> bool:
    return ask(Field("", english, spanish, choices=YES_NO)) == "yes"


def full_time(text: str, near: datetime) -> datetime:
    """A typed time as UTC. One without a date takes the day that puts it nearest to `near`."""
    if len(text) > len("00:00:00"):
        return datetime.fromisoformat(text).replace(tzinfo=UTC)
    time = datetime.fromisoformat(f"{near:%Y-%m-%d} {text}").replace(tzinfo=UTC)
    return time + timedelta(days=round((near - time) / timedelta(days=1)))


def ask_reference(kind: str | None = None) -> Reference:
    """Let the technician mark a known instant. NONE if they have no reference either."""
    if kind is None:
        kinds = {"radio": ("radio", "radio"), "hand": ("hand", "a mano"), "no": ("none", "ninguna")}
        kind = ask(Field("", "Your time reference", "Su referencia de tiempo", choices=kinds))
    if kind not in ("radio", "hand"):
        return NONE
    words = "A coming UTC time, with its date", "Una hora UTC próxima, con su fecha"
    if not (text := ask(Field("", *words, "time"))):
        return NONE
    instant = full_time(text, now())
    mark = tr("Press Enter exactly at", "Pulse Enter justo a las")
    click.prompt(f"  {mark} {instant:%Y-%m-%d %H:%M:%S} UTC", default="", show_default=False)
    return manual_reference(kind, instant)
