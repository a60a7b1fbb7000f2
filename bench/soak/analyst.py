"""An analyst who reviews records and takes reviews back, while the faults go on."""

from bench.soak.network import Network
from bench.soak.oracle import ARCHIVE, BACKUP
from bench.soak.scripts import NotNow, Script, finished, using

_RECORDS = 20  # few, so that one record gathers several verdicts
# A recent earthquake whose records were all rejected would rightly have no report.
_OLD_RECORDS = "SELECT id FROM records WHERE status = 'processed' AND time < '2025' ORDER BY time"
_VERDICTS = {"accept": "accepted", "reject": "rejected"}


def act(net: Network) -> Script:
    """Make a review or an undo. One command in four is killed at a step."""
    papers, home = net.paperwork, ("--home", net.homes[ARCHIVE])
    ready = net.oracle.ask(_OLD_RECORDS)
    # After a restore the analyst waits for the edits that only the newer backup has.
    if net.lab.is_in_repair or not ready or papers.edits(BACKUP).keys() - papers.edits(ARCHIVE):
        raise NotNow
    with using(net, "analyst"):
        why, in_force = f"act {net.acts.total()}", papers.reviews_in_force()
        if in_force and net.acts.total() % 3 == 2:
            number = net.chance.choice(list(in_force))
            words, said = ["undo", number], {"kind": "undo", "undoes": number}
        else:
            [record], action = net.chance.choice(ready[:_RECORDS]), net.chance.choice([*_VERDICTS])
            words = ["review", record, action]
            said = {"kind": "review", "record": record, "verdict": _VERDICTS[action]}
        orders = {"die_at_step": net.chance.randint(1, 12)} if net.acts.total() % 4 == 3 else {}
        command = net.lab.run("labsync", *words, "--why", why, "--who", "analyst", *home, **orders)
        yield from finished(command)
        net.acts[words[0] if command.exitcode == 0 else "killed or refused"] += 1
        if command.exitcode == 0:
            papers.confirmed[why] = said
