"""What the lab has told people: each edit that a command confirmed, and each report that was sent.

Like the oracle, it reads the disks itself, and asks the lab nothing.
"""

import hashlib
import json
import threading
from contextlib import ExitStack, suppress
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from bench.soak.oracle import ARCHIVE, AT_THE_LAB, OLD_BACKUP, Event, Oracle, read


def _document(path: Path) -> dict:
    with suppress(ValueError):
        return json.loads(read(path))
    return {}


class Paperwork:
    def __init__(self, homes: dict[str, Path], oracle: Oracle) -> None:
        self.confirmed: dict[str, dict] = {}  # by its reason, which is unique: what the edit says
        self.sent: dict[str, dict] = {}  # by its name: the report as its recipient got it
        self.felt: list[Event] = []  # each of which must be reported
        self.reported: list[datetime] = []
        self.spoiled: dict[Path, bytes] = {}  # by a fault, with what each held
        self._homes, self._oracle = homes, oracle

    def listen(self, stack: ExitStack) -> str:
        """Start the recipient of the lab's reports, and return its address."""
        receive = self._receive

        class Recipient(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                with suppress(OSError, ValueError):  # the lab died as it was sending
                    receive(json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0))))
                    self.send_response_only(204)
                    self.end_headers()

        server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Recipient))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        stack.callback(server.shutdown)
        return f"http://127.0.0.1:{server.server_port}/"

    def _receive(self, alert: dict) -> None:
        if "series" in alert:
            self.sent[alert["id"]] = alert
            self.reported.append(datetime.fromisoformat(alert["time"]))

    def edits(self, place: str) -> dict[int, dict]:
        paths = sorted(self._homes[place].glob("archive/edits/[0-9]*.json"))
        return {int(path.stem): _document(path) for path in paths}

    def reviews_in_force(self) -> dict[int, dict]:
        edits = self.edits(ARCHIVE)
        undone = {edit.get("undoes") for edit in edits.values()}
        return {n: e for n, e in edits.items() if e.get("kind") == "review" and n not in undone}

    def _lacking(self, place: str) -> tuple[set[str], set[str]]:
        """Return the confirmed edits and the sent reports that a place does not hold just once."""
        edits = self.edits(place).values()
        return (
            {
                why
                for why, said in self.confirmed.items()
                if [said.items() <= edit.items() for edit in edits if edit.get("why") == why] != [1]
            },
            {name for name, alert in [*self.sent.items()] if not self._has(place, name, alert)},
        )

    def _has(self, place: str, name: str, alert: dict) -> bool:
        note = _document(path := self._homes[place] / "bulletins" / f"{name}.json")
        pdf = hashlib.sha256(read(path.with_suffix(".pdf"))).hexdigest()
        return (
            bool(note)
            and alert.get("subject") in (None, note.get("subject"))
            and (not alert.get("has_pdf") or pdf == note.get("pdf_sha256"))
        )

    def unrepaired(self) -> list[Path]:
        self.spoiled = {path: data for path, data in self.spoiled.items() if read(path) != data}
        return list(self.spoiled)

    def lose_disks(self, *places: str) -> None:
        """Excuse what is newer than every backup that outlives these disks."""
        left = [self._lacking(place) for place in (*AT_THE_LAB, OLD_BACKUP) if place not in places]
        for why in set.intersection(*(edits for edits, _ in left)):
            del self.confirmed[why]
        for name in left[-1][1]:  # the restored lab may give its number to a new revision
            self.sent[name] = {}
        for name in set.intersection(*(reports for _, reports in left)):
            del self.sent[name]

    def failures(self) -> dict[str, list[str]]:
        lacking = [self._lacking(place) for place in AT_THE_LAB]
        verdicts = {edit["record"]: edit["verdict"] for edit in self.reviews_in_force().values()}
        shown = dict(self._oracle.ask("SELECT id, review FROM records WHERE review NOT NULL"))

        def is_reported(event: Event) -> bool:
            return any(abs(time - event.start).total_seconds() < 60 for time in self.reported)

        return {
            "edit_lost": sorted(why for edits, _ in lacking for why in edits),
            "wrong_verdict": [record for record, _ in verdicts.items() ^ shown.items()],
            "report_lost": sorted(name for _, reports in lacking for name in reports),
            "not_repaired": [path.name for path in self.unrepaired()],
            "not_reported": [event.sha256 for event in self.felt if not is_reported(event)],
        }
