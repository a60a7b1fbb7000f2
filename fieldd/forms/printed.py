"""The two paper forms as self-contained HTML pages, to print."""

from collections.abc import Collection, Iterable, Mapping
from html import escape

from fieldd.common.language import current_language, tr
from fieldd.common.times import short_time
from fieldd.documents import CardEvent, CardLog, Visit
from fieldd.forms import form, outcome, tasks
from fieldd.forms.form import ARRIVAL, DEPARTURE, Field, Section
from fieldd.record import record_type_name

CARRIED = "†"

_CARD_ROWS = 16

_STYLE = """
@page { size: letter; margin: 10mm }
body { font: 8pt/1.15 "DejaVu Sans", Arial, sans-serif; color: #000; background: #fff;
  max-width: 195mm; margin: 0 auto; padding: 3mm }
h1 { font-size: 13pt; margin: 0 0 2mm; text-transform: uppercase }
h2 { font-size: 8.5pt; margin: 2mm 0 .6mm; text-transform: uppercase; border-bottom: 1.5px solid }
.columns { display: grid; grid-template-columns: 1fr 1fr; gap: 0 6mm }
table { width: 100%; border-collapse: collapse }
th { text-align: left; font-weight: normal }
td { font-weight: bold; border-bottom: 1px dotted #777; overflow-wrap: anywhere; width: 42% }
th, td { padding: .15mm 1mm; vertical-align: bottom }
.both td { width: 29% } thead th { font-style: italic }
.items td { width: 16% } .items td:first-child { font-weight: normal }
.summary { border: 2px solid; padding: 1mm 3mm; display: flex; gap: 8mm; justify-content: center }
.grid th, .grid td { border: 1px solid; padding: 1mm 2mm; width: auto; height: 5mm }
.grid td { font-weight: normal } .grid th { font-weight: bold; font-style: normal }
.bad { background: #fdd } .bad::after { content: " ⚠" } small { color: #444 }
ul { margin: 0; padding-left: 5mm } .sign { margin-top: 6mm }
@media print { body { padding: 0 } }
@media screen and (max-width: 600px) { .columns { display: block } }
"""


def visit_page(station: str, visit: Visit) -> str:
    done = "; ".join(task.text for task in visit.tasks_done)
    answers = {"station": station} | visit.answers | {tasks.DONE: done}

    def table(section: Section) -> str:
        return _section(section, answers, visit.carried, visit.instrument != "altus")

    summary = "".join(
        f"<span>{escape(field.label.upper())}: "
        f"<b>{_value(field, answers).upper() or '—'}</b></span>"
        for field in form.SUMMARY.fields
    )
    events = [_row(escape(name), f"<td>{escape(time)}</td>") for name, time in visit.directory[-6:]]
    directory = f"<h2>{tr('Directory')} ({len(visit.directory)})</h2>"
    directory += f"<table>{''.join(events)}</table>"
    findings = "".join(f"<li>{escape(finding.text)}</li>" for finding in visit.findings)
    legend = f"<p>{CARRIED} {tr('As on the last visit.')}</p>" if visit.carried else ""
    left = [table(form.VISIT), table(form.RECORDER), directory, table(form.WORK)]
    right = map(
        table, (form.SETTINGS, form.POWER, form.TELEMETRY, form.VOICE, form.RADIO, form.CLOSING)
    )
    return page(
        tr("Seismic station inspection"),
        f'<div class="summary">{summary}</div><div class="columns"><div>{"".join(left)}</div>'
        f"<div>{''.join(right)}</div></div>"
        f"{_equipment(answers)}{legend}<h2>{tr('Findings')}</h2><ul>{findings or '—'}</ul>"
        f'<p class="sign">{tr("Signature")}: {"_" * 40}</p>',
    )


def card_page(station: str, card: CardLog) -> str:
    offset = "" if card.clock_offset_s is None else f"{card.clock_offset_s:+.2f} s"
    facts = {
        tr("Station"): station,
        tr("Card number"): card.serial,
        tr("Slot"): card.slot or "",
        tr("Date installed"): short_time(card.with_possible_dates().installed),
        tr("Date collected"): short_time(card.collected),
        tr("Clock offset"): offset,
        tr("Fill"): "" if card.fill_percent is None else f"{card.fill_percent:.0f} %",
    }
    head = "".join(_row(label, f"<td>{escape(str(value))}</td>") for label, value in facts.items())
    body = [_cells("td", row) for row in card_rows(card)]
    body += [_cells("td", [""] * 6)] * (_CARD_ROWS - len(body))
    return page(
        tr("IC card inspection"),
        f'<div class="columns"><table>{head}</table></div><h2>{tr("Events")}</h2>'
        "<table "
        f'class="grid"><thead>{_cells("th", card_headings())}</thead>{"".join(body)}</table>',
    )


def card_headings() -> list[str]:
    return tr("No.,Event (UTC),Duration,File,Attribute,Backed up").split(",")


def card_rows(card: CardLog) -> list[list[str]]:
    return [
        [
            str(event.number or position),
            short_time(event.time),
            "—" if event.duration_s is None else f"{event.duration_s:.1f} s",
            event.file,
            record_type_name(event.attribute),
            _backed_up(event),
        ]
        for position, event in enumerate(card.events, 1)
    ]


def _backed_up(event: CardEvent) -> str:
    if event.backed_up:
        return tr("yes")
    return tr("no; the lab has it") if event.received else "no"


def page(title: str, body: str) -> str:
    return (
        f'<!doctype html><html lang="{current_language()}"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style>'
        f"<h1>{title}</h1>{body}</html>"
    )


def _section(
    section: Section, answers: Mapping[str, str], carried: Collection[str], with_smac_fields: bool
) -> str:
    twice = section.stage == "both"
    lines = []
    for field in section.fields:
        is_unused = field.key == tasks.DONE and not answers[field.key]
        if (field.smac_only and not with_smac_fields) or is_unused:
            continue
        label = escape(field.label)
        if field.limits and field.unit not in ("%", ""):
            label += f" <small>({field.limits[0]:g}–{field.limits[1]:g})</small>"
        keys = [field.key + ARRIVAL, field.key + DEPARTURE] if twice else [field.key]
        cells = [_cell(form.FIELDS[key], answers, key in carried) for key in keys]
        first, last = (answers.get(key) for key in (keys[0], keys[-1]))
        if twice and first and first == last and section is not form.POWER:
            cells[1] = f"<td>{tr('same')}</td>"
        lines.append(_row(label, "".join(cells)))
    heads = _cells("th", ["", tr("Arrival"), tr("Departure")])
    opening = f'<table class="both"><thead>{heads}</thead>' if twice else "<table>"
    return f"<h2>{section.title}</h2>{opening}{''.join(lines)}</table>"


def _equipment(answers: Mapping[str, str]) -> str:
    """Return a line for each item. Sensors beyond the first have one only if they were changed."""
    columns = {
        "action": tr("Change"),
        "old_serial": tr("Old serial number"),
        "model": tr("New model"),
        "serial": tr("New serial number"),
        "azimuth": tr("Azimuth"),
    }
    lines = []
    for item, (_, position) in form.ITEMS.items():
        action, done = form.FIELDS[f"{item}_action"], outcome.done_to(answers, item)
        if done or position == 1:
            told = done or {"action": answers.get(action.key, "")}
            texts = {key: form.FIELDS[f"{item}_{key}"].with_unit(told[key]) for key in told}
            lines.append(_cells("td", [action.label, *(texts.get(key) or "—" for key in columns)]))
    head = f"<thead>{_cells('th', ['', *columns.values()])}</thead>"
    return f'<h2>{form.EQUIPMENT.title}</h2><table class="items">{head}{"".join(lines)}</table>'


def _value(field: Field, answers: Mapping[str, str]) -> str:
    return escape(field.with_unit(answers.get(field.key, "")))


def _cell(field: Field, answers: Mapping[str, str], is_carried: bool) -> str:
    flagged = ' class="bad"' if form.range_finding(field, answers.get(field.key, "")) else ""
    return f"<td{flagged}>{_value(field, answers)}{f' {CARRIED}' * is_carried}</td>"


def _row(label: str, cells: str) -> str:
    return f"<tr><th>{label}</th>{cells}</tr>"


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"
