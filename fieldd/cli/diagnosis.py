"""Commands that look and change nothing."""

from pathlib import Path

import click

from fieldd.cli.shared import home_option, recorder_option
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import EXISTING_FILE, Place, json_option, print_json, say, start_logging


@click.command()
@click.argument("files", nargs=-1, required=True, type=Place(readable=False, path_type=Path))
@click.option("--layout", help="Pin the coding of SMAC-MD samples, as a profile can.")
@json_option
def examine(files: tuple[Path, ...], layout: str | None, as_json: bool) -> None:
    """Decode and validate EVT files, SMAC-MD files and card images."""
    from fieldd.files.examine import examine_files
    from fieldd.formats import contents, read_record
    from fieldd.formats.smac import LAYOUTS

    if layout and layout not in LAYOUTS:
        raise UsageProblem(
            tr("{key} must be one of {choices}", key="--layout", choices=", ".join(LAYOUTS))
        )
    valid = examine_files(files, contents.split, lambda data, _: read_record(data, layout), as_json)
    raise SystemExit(0 if valid else 1)


@click.command()
@home_option
@json_option
def doctor(home: Path, as_json: bool) -> None:
    """Check that the station can work, and say what to repair.

    It tries the config, permissions, disk, clock source and link to the lab, lists each recorder's
    directory, and downloads its smallest event.
    """
    from fieldd.setup.doctor import diagnose

    start_logging()
    failed = []
    for result in diagnose(home):
        if as_json:
            print_json(result)
        else:
            verdict = "OK" if result.ok else tr("FAIL")
            say(f"{verdict:5} {result.title}: {result.message}")
        failed += [] if result.ok else [result.check]
    raise SystemExit(2 if "config" in failed else int(bool(failed)))


@click.command()
@home_option
@recorder_option
@click.option("--port", help="On a laptop: the serial port.")
@click.option(
    "--out", type=Path, default="probe.jsonl", help="The transcript. Default: probe.jsonl."
)
@click.option(
    "--replay",
    type=EXISTING_FILE,
    help="Try the profile against a transcript instead of the recorder.",
)
@click.option("--listen", type=float, default=2.0, help="Seconds to listen first. Default: 2.")
@json_option
def probe(
    home: Path,
    name: str | None,
    port: str | None,
    out: Path,
    replay: Path | None,
    listen: float,
    as_json: bool,
) -> None:
    """Record what a recorder says, and how the profile reads it.

    It sends only requests that change nothing.
    """
    from msgspec.structs import replace

    from fieldd.config import ANY_PORT, Station
    from fieldd.setup import probe

    station = Station.load(home)
    recorder = station.recorder(name)
    recorder = replace(recorder, port=port or recorder.port)
    if recorder.port == ANY_PORT and not replay:
        raise UsageProblem(tr("Say which port to probe, with --port."))
    if recorder.kind in ("folder", "sftp"):
        raise UsageProblem(tr("A folder has no port to probe."))
    if replay:
        understood = probe.replay(station, recorder, replay)
    else:
        understood = probe.record(station, recorder, out, listen)
    if as_json:
        print_json(understood)
    else:
        say("\n".join(probe.describe(understood)))
        if not replay:
            say(f"{tr('Transcript')}: {out}")
    raise SystemExit(int(bool(understood.problems)))


COMMANDS = [examine, doctor, probe]
