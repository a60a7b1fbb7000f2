"""Commands that set a lab up and run it."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common import installer
from fieldd.common.language import tr
from fieldd.common.terminal import (
    FOLDER,
    json_option,
    print_json,
    print_table,
    say,
    start_logging,
    stop_on_signal,
)
from labsync.cli.options import home_option

if TYPE_CHECKING:
    from labsync.config import Lab

_PORT = click.IntRange(0, 65535)


@click.command()
@installer.install_options
def install(dry_run: bool, root: Path) -> None:
    """Make labsync a service: its user, home and unit.

    Run it as root, and again after an upgrade or a change of the backup's folder. It keeps
    whatever the home holds.
    """
    import os

    from labsync.config import CONFIG_NAME, Lab

    home = installer.home_of("labsync", root)
    is_set_up = os.access(home / CONFIG_NAME, os.R_OK)
    backup = Lab.load(home).config.backup if is_set_up else None
    outside = [Path(backup.folder)] if backup and Path(backup.folder).is_absolute() else []
    installer.install("labsync", root, dry_run, outside)
    if not dry_run and not is_set_up:
        say(tr("Next: sudo -u labsync labsync init --name NAME --address HOST"))


@click.command()
@home_option
@click.option("--name", default="labsync", help="The lab's name, for pages, sheets and files.")
@click.option("--address", help="The name by which stations reach this computer. Default: its own.")
def init(home: Path, name: str, address: str | None) -> None:
    """Create the lab's home.

    It prints the commands for stations and laptops, and is safe to run again.
    """
    import socket

    from fieldd.common.keys import fingerprint
    from labsync.archive.home_files import ensure_host_key
    from labsync.config import Lab

    lab = Lab.ensure(home, name, address or socket.gethostname())
    sftp = lab.config.sftp
    say(tr("The lab's home is {home}.", home=lab.home))
    link = f"--lab {sftp.address or sftp.host}:{sftp.port} "
    link += f"--fingerprint {fingerprint(ensure_host_key(lab))}"
    for words, flags in (
        (tr("At a station with an ETNA or a K2, run:"), "--station CODE --port /dev/ttyUSB0"),
        (tr("At one with an SMAC-MD:"), "--station CODE --kind smac --port /dev/ttyUSB0"),
        (tr("On a laptop that visits stations:"), "--laptop NAME"),
    ):
        say(f"{words}\n  fieldd init {flags} {link}")
        link = link.replace("SHA256:", "")  # scripts look for that mark, and expect it once
    if sftp.host == "127.0.0.1":
        say(
            tr(
                'SFTP listens on this computer only. For stations elsewhere, put host = "0.0.0.0" '
                "under [sftp] in labsync.toml."
            )
        )
    say(tr("Here, start the service with: labsync serve"))


@click.command()
@click.argument("code")
@click.argument("key", nargs=-1, required=True)
@home_option
@click.option(
    "--laptop", is_flag=True, help="CODE is the name of a laptop, which serves many stations."
)
@click.option(
    "--stations", metavar="CODE,CODE", help="The stations that the laptop may serve. Default: all."
)
def enrol(code: str, key: tuple[str, ...], home: Path, laptop: bool, stations: str | None) -> None:
    """Let a station or a laptop deliver. KEY is its public key, or a file that holds it."""
    from fieldd.common.errors import UsageProblem
    from fieldd.common.settings import station_code
    from fieldd.common.text import decode_text
    from labsync.archive import enrolment
    from labsync.catalog import open_catalog
    from labsync.catalog.queries.overview import station_states
    from labsync.catalog.queries.search import station_codes
    from labsync.catalog.stations.station_table import renames
    from labsync.config import Lab

    text = " ".join(key)
    if not text.startswith(("ssh-", "ecdsa-")) and Path(text[:250]).is_file():
        text = decode_text(Path(text).read_bytes())
    lab, code = Lab.load(home), station_code(code)
    only = (stations or "").replace(",", " ").split()
    if stations is not None and not (laptop and only):
        raise click.UsageError(tr("--stations goes with --laptop, and names at least one."))
    if laptop:
        with open_catalog(lab) as db:
            known = {*station_codes(db), *renames(db), *(s.code for s in station_states(lab, db))}
        if code in known:
            raise UsageProblem(tr("{code} is a station. Give the laptop another name.", code=code))
        for unknown in sorted({*map(station_code, only)} - known):
            say(tr("The lab knows no station {code} yet. Check its spelling.", code=unknown))
    _say_former_keys(code, _former_keys(lab, code))
    enrolment.enrol(lab, code, text, only if laptop else None)
    say(tr("{code} is enrolled.", code=code.upper()))


@click.command()
@click.argument("code")
@home_option
def revoke(code: str, home: Path) -> None:
    """Refuse a station's or a laptop's key from now on. Its records stay."""
    from labsync.archive import enrolment
    from labsync.config import Lab

    former = _former_keys(lab := Lab.load(home), code := code.strip().upper())
    names = former if former and not enrolment.key_of(lab, code) else [code]
    for name in names:
        enrolment.revoke(lab, name)
        say(tr("The key of {code} is revoked.", code=code if name == code else f"{code} ({name})"))
    _say_former_keys(code, [name for name in former if name not in names])


def _former_keys(lab: "Lab", code: str) -> list[str]:
    """Return the former codes under which a renamed station is enrolled."""
    import sqlite3
    from contextlib import suppress

    from fieldd.common.errors import Problem
    from labsync.archive.enrolment import enrolled
    from labsync.catalog import open_catalog
    from labsync.catalog.stations.station_table import renames

    # A key must be revocable even when the catalog is lost.
    if lab.catalog_path.exists():
        with suppress(Problem, sqlite3.Error), open_catalog(lab) as db:
            return [name for name in enrolled(lab) if renames(db).get(name) == code]
    return []


def _say_former_keys(code: str, former: list[str]) -> None:
    for old in former:
        say(
            tr(
                "{code} still has a key under its former code, {old}. If no computer uses that "
                "code any longer, run `labsync revoke {old}`.",
                code=code,
                old=old,
            )
        )


@click.command()
@home_option
@json_option
def laptops(home: Path, as_json: bool) -> None:
    """List the enrolled laptops, and the stations of each."""
    from labsync.archive import enrolment
    from labsync.config import Lab

    found = enrolment.laptops(Lab.load(home))
    if as_json:
        for name, only in found.items():
            print_json({"name": name, "stations": only or None})
    else:
        body = ((name, ", ".join(only) or tr("all")) for name, only in found.items())
        print_table(tr("laptop,stations").split(","), body)


@click.command()
@click.argument("name")
@home_option
@click.option("--remove", is_flag=True, help="Remove the account instead.")
@click.option(
    "--reader",
    is_flag=True,
    help="Make it a reader's account, which changes nothing and sees only what is public or "
    "granted to it.",
)
def password(name: str, home: Path, remove: bool, reader: bool) -> None:
    """Set an operator's or a reader's password for the web site."""
    import sys

    from labsync.archive import accounts
    from labsync.config import Lab

    lab = Lab.load(home)
    if remove:
        role = accounts.remove(lab, name)
        of_reader = tr("Done. Any grants to {name} stay, for a new reader of that name.", name=name)
    else:
        if sys.stdin.isatty():
            secret = click.prompt(tr("Password"), hide_input=True, confirmation_prompt=tr("Again"))
        else:
            secret = sys.stdin.readline().rstrip("\r\n")
        role = accounts.set_password(lab, name, secret, "reader" if reader else None)
        of_reader = tr("Done. {name} is a reader, and sees what is public or granted.", name=name)
    say(of_reader if role == "reader" else tr("Done."))


@click.command()
@home_option
@click.option("--port", type=_PORT, help="For the web site. Default: the config's, 8080.")
@click.option("--sftp-port", type=_PORT, help="For stations. Default: the config's, 2222.")
def serve(home: Path, port: int | None, sftp_port: int | None) -> None:
    """Run the lab: SFTP, processing, alerts and the web site."""
    stop = stop_on_signal()
    from labsync.config import Lab
    from labsync.service import serve

    start_logging()
    lab = Lab.ensure(home)
    web, sftp = lab.config.web, lab.config.sftp
    ports = web.port if port is None else port, sftp.port if sftp_port is None else sftp_port
    with serve.start(lab, *ports, stop) as running:
        say(f"SFTP {sftp.host}:{running.sftp_port}, web http://{web.host}:{running.web_port}/")
        running.wait()


@click.command()
@click.option("--home", type=FOLDER, help="Keep the lab's home here.")
@click.option("--once", is_flag=True, help="Exit when every record is cataloged.")
@click.option(
    "--replay", is_flag=True, help="Load the recorders with FILES instead of synthetic records."
)
@click.option("--port", type=_PORT, help="For the web site. Default: 8080, or any that is free.")
@click.option(
    "--sftp-port", type=_PORT, default=0, help="For the stations. Default: any that is free."
)
@click.argument("files", nargs=-1, type=click.Path(exists=True, path_type=Path))
def demo(
    home: Path | None,
    once: bool,
    replay: bool,
    port: int | None,
    sftp_port: int,
    files: tuple[Path, ...],
) -> None:
    """Run the whole chain here, with simulated recorders."""
    if replay != bool(files):
        raise click.UsageError(tr("Write --replay followed by one or more files."))
    stop = stop_on_signal()
    from labsync.demo.run import run_demo

    run_demo(home, files, once, port, sftp_port, stop)


@click.command()
@click.argument("folder", type=FOLDER)
def example(folder: Path) -> None:
    """Write synthetic records and tables to practise with."""
    from labsync.demo.example import write_example

    write_example(folder)
    say(tr("The example files are in {folder}.", folder=folder))


COMMANDS = [install, init, enrol, revoke, laptops, password, serve, demo, example]
