"""Commands that send remote requests to a station, and show its replies."""

from pathlib import Path

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, print_table, say
from fieldd.common.times import short_time
from labsync.cli.opening import reading
from labsync.cli.options import home_option, who_option

ACTIONS = click.Choice(["poll", "log", "probe", "resend", "limit", "profile"], case_sensitive=False)


# A limit may be negative, and is then no option.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("code")
@click.argument("action", type=ACTIONS)
@click.argument("values", nargs=-1)
@home_option
@click.option("--recorder", help="Which recorder, if there are several.")
@click.option("--why", default="", help="The reason, for the history.")
@who_option
@json_option
def request(
    code: str,
    action: str,
    values: tuple[str, ...],
    home: Path,
    who: str,
    as_json: bool,
    **more: str,
) -> None:
    """Leave a remote request for a station's next sync.

    It goes by the network or by USB drive. VALUES: for resend, an event's name or SHA-256; for
    limit, its name and value; for profile, a file.
    """
    from fieldd.common.text import decode_text
    from fieldd.files.reading import read_file
    from labsync.catalog.indexing.rebuilding import open_for_writing
    from labsync.catalog.stations import remote
    from labsync.config import Lab
    from labsync.intake import requesting
    from labsync.products.text.remote import next_call

    words = " ".join(values)
    if any(value.startswith("--") for value in values) or (
        values and action in ("poll", "log", "probe")
    ):
        raise UsageProblem(tr("That request does not take {words}.", words=words))
    limit, _, value = words.replace("=", " ").partition(" ")
    profile = decode_text(read_file(Path(words))) if action == "profile" and words else ""
    given = more | {"event": words, "limit": limit, "value": value, "profile": profile}
    with open_for_writing(lab := Lab.load(home)) as db:
        left = requesting.leave(lab, db, code, action, given, who)
        computer = remote.computer_of(db, left.request.station)
    if as_json:
        print_json(left)
        return
    say(
        tr(
            "Request {number} waits for {code}. Next call: {when}.",
            number=left.number,
            code=left.request.station,
            when=next_call(computer),
        )
    )
    say(tr("See its answer with: labsync answer {number}", number=left.number))


@click.command()
@click.argument("code", required=False)
@home_option
@json_option
def requests(code: str | None, home: Path, as_json: bool) -> None:
    """List the remote requests and their replies, newest first.

    With a station's CODE, it also shows that station's version and recorders.
    """
    from labsync.catalog.queries import station_details
    from labsync.catalog.stations import remote
    from labsync.products.text.remote import STATE_NAMES, asked, discoveries, next_call

    with reading(home) as (lab, db):
        code = code and station_details.known_station(lab, db, code)[0]
        found, computer = remote.requests(db, code), remote.computer_of(db, code) if code else None
    if as_json:
        print_json(*found)
        return
    if computer:
        say(f"{code}: fieldd {computer.about.version}. {tr('Next call')}: {next_call(computer)}.")
        for recorder in computer.about.recorders:
            say(f"  {recorder.name} ({recorder.kind})")
            for name, value in discoveries(recorder):
                say(f"    {name}: {value}")
    body = (
        (
            *(left.number, short_time(left.request.created), left.request.station),
            *(asked(left.request), STATE_NAMES[left.state], left.reply and left.reply.said),
        )
        for left in found
    )
    print_table(tr("number,left (UTC),station,request,state,answer").split(","), body)


@click.command()
@click.argument("number", type=click.IntRange(1))
@home_option
@click.option("--out", type=Path, help="Save the log or the transcript in this file.")
def answer(number: int, home: Path, out: Path | None) -> None:
    """Show a station's answer to a request."""
    from labsync.catalog.stations import remote
    from labsync.products.text.remote import STATE_NAMES, asked

    with reading(home) as (_, db):
        left = remote.request(db, number)
    if left is None:
        raise UsageProblem(
            tr("There is no request {number}. See `labsync requests`.", number=number)
        )
    say(f"{left.request.station}, {asked(left.request)} ({STATE_NAMES[left.state]})")
    if left.reply:
        say(f"{short_time(left.reply.time)} UTC. {left.reply.said}")
        if out:
            out.write_text(left.reply.text, encoding="utf-8")
        elif left.reply.text:
            say(left.reply.text.rstrip())
    raise SystemExit(int(left.state != "done"))


COMMANDS = [request, requests, answer]
