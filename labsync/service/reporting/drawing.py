"""Drawing a report in a process of its own, where it delays nothing and can be stopped."""

import threading

from fieldd.common.language import choose_language, current_language
from labsync.catalog import open_catalog
from labsync.config import Lab
from labsync.products.report.situation import Situation
from labsync.service.workers import run_apart

_LIMIT_S = 120.0  # chosen: many times what a report takes to draw


def draw(lab: Lab, situation: Situation, revision: int, stop: threading.Event) -> bytes:
    return run_apart(_draw, (lab, situation, revision, current_language()), _LIMIT_S, stop)


def _draw(lab: Lab, situation: Situation, revision: int, language: str) -> bytes:
    from labsync.products.report.document import report_pdf

    choose_language(language)
    with open_catalog(lab) as db:
        return report_pdf(lab, db, situation, revision)
