"""`fieldd simulate`: a recorder on a pseudo-terminal."""

from pathlib import Path

import click

from fieldd.common import platform
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import EXISTING_FILE, say, stop_on_signal


@click.command()
@click.option("--kind", type=click.Choice(["altus", "smac", "smac-listen"]), default="altus")
@click.option(
    "--link", type=Path, default="recorder.tty", help="The port's name. Default: recorder.tty."
)
@click.option("--station", default="SIM", help="The code in an ETNA's files.")
@click.option("--baud", type=click.IntRange(50), default=9600, show_default=True)
@click.option("--offset", type=float, default=0.0, help="Seconds that its clock is fast.")
@click.option("--drift", type=float, default=0.0, help="Its clock's drift, ppm.")
@click.option("--noise", type=click.FloatRange(0, 1), default=0.0, help="Share of bytes damaged.")
@click.option("--events", type=click.IntRange(0), help="Synthetic events at the start. Default: 1.")
@click.option("--every", type=click.FloatRange(1), help="Seconds between new synthetic events.")
@click.option("--fault", "faults", multiple=True, help="A fault to show; a wrong name lists them.")
@click.option(
    "--dialect",
    "traits",
    multiple=True,
    help="A trait of an ETNA's dialect, or `random` to draw some by --seed; a wrong name lists "
    "them.",
)
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option("--replay", is_flag=True, help="Hold FILES instead of synthetic events (implied).")
@click.argument("files", nargs=-1, type=EXISTING_FILE)
def simulate(
    kind: str,
    link: Path,
    station: str,
    baud: int,
    offset: float,
    drift: float,
    noise: float,
    events: int | None,
    every: float | None,
    faults: tuple[str, ...],
    traits: tuple[str, ...],
    seed: int,
    replay: bool,
    files: tuple[Path, ...],
) -> None:
    """Run a simulated ETNA or SMAC-MD until Ctrl-C.

    It holds FILES, or synthetic earthquakes.
    """
    if platform.WINDOWS:
        raise UsageProblem(
            tr("`fieldd simulate` needs a pseudo-terminal, so it cannot work on this system.")
        )
    import random

    from fieldd.simulator import dialect
    from fieldd.simulator.earthquake import Shaking
    from fieldd.simulator.etna import Etna
    from fieldd.simulator.recorder import FAULTS, DriftingClock, SimulatedRecorder
    from fieldd.simulator.smac import SmacMd
    from fieldd.simulator.wire import Wire

    if unknown := set(faults) - FAULTS.keys():
        raise UsageProblem(
            tr(
                "No such fault: {unknown}. Choose from: {known}.",
                unknown=", ".join(unknown),
                known=", ".join(FAULTS),
            )
        )
    if unknown := set(traits) - {*dialect.NAMED, "random"}:
        raise UsageProblem(
            tr(
                "No such trait: {unknown}. Choose from: {known}.",
                unknown=", ".join(unknown),
                known=", ".join(dialect.NAMED),
            )
        )
    if traits and kind != "altus":
        raise UsageProblem(tr("Only an ETNA has dialects."))
    names = [*dialect.draw(seed)] * ("random" in traits) + [t for t in traits if t != "random"]
    speech = dialect.with_traits(names)
    if replay and not files:
        raise UsageProblem(tr("--replay needs at least one file."))
    stop, chance = stop_on_signal(), random.Random(seed)
    wire, clock = Wire(link, baud, noise, seed), DriftingClock(offset, drift)
    recorder: SimulatedRecorder = (
        Etna(wire, clock, dialect=speech, station=station)
        if kind == "altus"
        else SmacMd(wire, clock, broadcasts=kind == "smac-listen")
    )

    def earthquake() -> None:
        shaking = Shaking(
            chance.uniform(4.5, 6), chance.uniform(20, 90), 0.8, chance.getrandbits(32)
        )
        event = recorder.shake(shaking)
        say(
            tr(
                "Synthetic event {number}: M{magnitude:.1f} at {km:.0f} km",
                number=event.number,
                magnitude=shaking.magnitude,
                km=shaking.distance_km,
            )
        )

    with recorder:
        for path in files:
            recorder.store(path.read_bytes())
        for _ in range(int(not files) if events is None else events):
            earthquake()
        for fault in faults:
            FAULTS[fault](recorder)
        if names:
            say(tr("Dialect: {traits}", traits=", ".join(names)))
        if speech.guarded:
            say(tr("Its password is {password}.", password=dialect.PASSWORD))
        say(
            tr(
                "Simulated {kind} on {port} at {baud} baud. Ctrl-C stops it.",
                kind=kind,
                port=link.absolute(),
                baud=wire.baud,
            )
        )
        while not stop.wait(every):
            earthquake()


COMMANDS = [simulate]
