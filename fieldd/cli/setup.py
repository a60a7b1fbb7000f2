"""Commands that set a station up."""

from pathlib import Path

import click

from fieldd.cli.shared import home_option
from fieldd.common.language import tr
from fieldd.common.terminal import Place, say


@click.command()
@home_option
@click.option("--station", "code", help="The station's code, such as CUSAL.")
@click.option("--laptop", metavar="NAME", help="Instead: a home that serves any station it visits.")
@click.option(
    "--kind",
    type=click.Choice(["altus", "smac", "smac-listen", "folder", "sftp"], case_sensitive=False),
    help="The recorder. Default: altus with --port, sftp with --server, otherwise folder.",
)
@click.option(
    "--port", help="Its serial port, best from /dev/serial/by-id, or a socket:// address."
)
@click.option("--baud", type=int, help="The rate to try first. Default: 9600.")
@click.option("--password", help="The recorder's password, if it has one.")
@click.option(
    "--path",
    type=Place(path_type=Path),
    help="A card, an image or a download folder to watch instead.",
)
@click.option(
    "--server", metavar="USER@HOST[:PORT]", help="A recorder's SFTP server, with events in --path."
)
@click.option("--server-key", help="That server's host key, as `ssh-keygen -l` prints it.")
@click.option("--lab", "address", metavar="HOST[:PORT]", help="The lab's SFTP server.")
@click.option("--fingerprint", help="The lab's host key, as `labsync init` prints it.")
def init(
    home: Path,
    code: str | None,
    laptop: str | None,
    kind: str | None,
    port: str | None,
    baud: int | None,
    password: str | None,
    path: Path | None,
    server: str | None,
    server_key: str | None,
    address: str | None,
    fingerprint: str | None,
) -> None:
    """Create the config and key of a station, or of a laptop."""
    from fieldd.common.ownership import ownership_advice
    from fieldd.config import ANY_PORT, split_address
    from fieldd.setup.home import Table, create_station

    if (code is None) == (laptop is None):
        raise click.UsageError(tr("Give either --station CODE or --laptop NAME."))
    if laptop and (path or server or kind not in (None, "altus", "smac")):
        raise click.UsageError(
            tr("A laptop watches nothing. Use `fieldd card import PATH` for files.")
        )
    lab: Table | None = None
    if address or fingerprint:
        where = split_address(address or "", 2222)
        if not (where and fingerprint):
            raise click.UsageError(
                tr("Give --lab HOST:PORT and --fingerprint: `labsync init` prints both.")
            )
        fingerprint = f"SHA256:{fingerprint.removeprefix('SHA256:')}"
        lab = {"host": where[0], "port": where[1], "fingerprint": fingerprint}
    if laptop is not None:
        line: Table = {"port": port or ANY_PORT, "baud": baud}
        kinds: list[Table] = [
            {"name": each, "kind": each, **line, "password": password if each == "altus" else None}
            for each in ([kind] if kind else ["altus", "smac"])
        ]
        create_station(home, laptop, kinds, lab, is_laptop=True)
    elif code is not None:
        kind = kind or ("altus" if port else "sftp" if server else "folder")
        folder = str(path.absolute()) if path else "inbox" if kind == "folder" else None
        recorder: Table = {"name": kind.partition("-")[0], "kind": kind, "port": port, "baud": baud}
        if kind == "sftp":
            user, _, host = (server or "").rpartition("@")
            if not (user and server_key and path):
                raise click.UsageError(tr("Give --server USER@HOST, --server-key and --path."))
            recorder |= {"host": host, "user": user, "fingerprint": server_key}
            folder = path.as_posix()
        create_station(home, code, [recorder | {"path": folder, "password": password}], lab)
        if folder == "inbox":
            (home / folder).mkdir(exist_ok=True)
    say(tr("Created {path}.", path=home / "fieldd.toml"))
    _print_enrolment(home)
    say(tr("Then check it all with: fieldd doctor"))
    if advice := ownership_advice("fieldd", home):
        say(advice)


@click.command()
@home_option
def key(home: Path) -> None:
    """Print the command that enrols this station at the lab."""
    _print_enrolment(home)


@click.command()
@click.argument("fingerprint", required=False)
@home_option
def trust(fingerprint: str | None, home: Path) -> None:
    """Show or change which lab's receipts are trusted.

    FINGERPRINT is the one that `labsync init` prints at that lab.
    """
    from fieldd.config import Station
    from fieldd.uplink.trust import pin, trusted_lab

    station = Station.load(home)
    if fingerprint:
        pin(station, fingerprint.strip())
    if lab := trusted_lab(station):
        say(tr("This station trusts only the lab that signs as {signer}.", signer=lab))
    else:
        say(tr("No lab is pinned yet. The first whose receipts come back will be."))


def _print_enrolment(home: Path) -> None:
    from fieldd.common.keys import ensure_key
    from fieldd.config import Station

    station = Station.load(home)
    say(tr("At the lab, run:"))
    who = f"{station.code} --laptop" if station.is_laptop else station.code
    say(f"  labsync enrol {who} '{ensure_key(station.key_path)}'")


COMMANDS = [init, key, trust]
