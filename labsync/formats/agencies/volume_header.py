"""What the text header of a volume 1 or 2 says. Every field is found by its label."""

import re
from typing import Any

from fieldd.record import Origin, Owner
from labsync.formats.checks.stated import StatedPeak, printed_peak
from labsync.notation.codes import code_from_name
from labsync.notation.header_values import Stamp, degrees, magnitude, stamp
from labsync.notation.numbers import NUMBER, number_after
from labsync.notation.orientation import Direction, parse_direction
from labsync.notation.units import gal_per

_FLAGS = re.IGNORECASE | re.ASCII | re.MULTILINE
_CLOCK = r"\d{1,2}:\d\d[^\n]*"
_MOMENT = rf"((?:\d\d?/\s?\d\d?/\s?\d{{2,4}}|\d{{4}}/\d\d?/\d\d?),?\s+{_CLOCK})"
_NAMED_DATE = r"[A-Z]{3,9}\.?\s+\d+,\s*\d{4}"
_ANGLE = r"(\d{1,3}\.\d+|\d{1,3}[ \t]+\d\d?[ \t]+\d\d?(?:\.\d+)?)"
_PLACE = re.compile(rf"{_ANGLE}\s*([NS])\W{{0,9}}{_ANGLE}\s*([EW])", _FLAGS)


def unit(head: str, title: str, is_corrected: bool) -> str:
    """Return the samples' unit.

    The title over the data decides, since a volume 2's header repeats the unit of its volume 1.
    """
    titled = re.search(r"(?:UNITS\s*(?:OF|:)?|\bIN\b(?!\s+UNITS))\s*([^\n]*)", title, _FLAGS)
    if titled or is_corrected:
        return _word(titled[1]) if titled else "cm/s2"
    headed = re.search(r"UNITS[^\n]*?\b(?:ARE|IS)\s+(?:SEC\w*\.?\s+AND\s+)?([^\n]*)", head, _FLAGS)
    loose = re.search(r"UNITS[^\n]*?\b(G\s*/\s*10|G|CM/S[\w/]*)\b", head, _FLAGS)
    return _word(headed[1]) if headed else loose[1] if loose else "?"


def _word(text: str) -> str:
    return re.split(r"\s{2,}|\t|\.(?!\d)|\)|\sMAX", text, flags=_FLAGS)[0].strip()


def peak(head: str, is_corrected: bool) -> StatedPeak | None:
    label, usual = (r"PEAK\s*ACCELERATION", "gal") if is_corrected else (r"\bMAX", "g")
    match = re.search(rf"{label}[ \t]*[=:]?[ \t]*({NUMBER})[ \t]*(\S*)", head, _FLAGS)
    return printed_peak(match[1], match[2] if gal_per(match[2]) else usual) if match else None


def channel_name(head: str) -> str:
    patterns = (
        r"CHAN\w*\s*\d+\s*:\s*([-+\w]+(?:[ \t]{1,3}DEG\w*)?)",
        r"^\s*(LONG|VERT|TRAN)",  # FILMCNV
        r"\bCOMP[ \t]+(?:\d[ \t]+(?=[A-Z]))?([-+\w]+)",
    )
    found = (match[1] for pattern in patterns if (match := re.search(pattern, head, _FLAGS)))
    return " ".join(next(found, "").split())


def location(head: str) -> str:
    match = re.search(r"\bCHAN[^\n]*\bLOCATION[ \t]*:([^\n]*)", head, _FLAGS)
    return match[1].strip() if match else ""


def direction(name: str, head: str) -> Direction | None:
    """Return a channel's direction.

    VOL1DS names its channels L1, V2 and T3, and may give the azimuths of L and T.
    """
    if not re.fullmatch(r"[LVT]\d", name.upper()):
        return parse_direction(name)
    found = parse_direction(name[0])
    azimuth = re.search(rf"AZIMUTH[^\n]*\b{name[0]}\s+(\d{{1,3}})\b", head, _FLAGS)
    return Direction(found.component, int(azimuth[1]) % 360) if found and azimuth else found


def _moment(label: str, head: str, moment: str = _MOMENT) -> Stamp | None:
    match = re.search(label + moment, head, _FLAGS)
    found = stamp("", match[1].replace("/ ", "/"), "mdy") if match else None
    return found if found and found.time else None


def _labelled(label: str, head: str) -> Stamp:
    """Return the time after a label, in any spelling. If it cannot be read, its text is kept."""
    if found := _moment(rf"{label}\s*", head):
        return found
    match = re.search(
        rf"{label}[ \t]*((?:[A-Z]{{3,9}}\.? +){{0,2}}\d(?:\S| (?!  ))*)", head, _FLAGS
    )
    return stamp("", match[1], "mdy") if match and re.search("[1-9]", match[1]) else Stamp()


def start(head: str) -> tuple[Stamp, float | None]:
    """Return the first sample's time, and the seconds before the trigger.

    Kinemetrics calls the first sample ORIGIN; CSMIP's ORIGIN(agency) is the earthquake's.
    """
    trigger, first = (_labelled(rf"{word}\s+TIME\s*:", head) for word in ("TRIGGER", "START"))
    if not first.text and not (origin(head) and _is_csmip(head)):
        first = _labelled(r"\(ORIGIN\s*:", head)
    if first.time and trigger.time:
        lead = (trigger.time - first.time).total_seconds()
        return first, lead if 0 < lead < 600 else None
    if first.text or trigger.time:
        return first if first.text else trigger, None
    bare = _moment(r"^\W*", head) or _moment(r"^\W*", head, rf"({_NAMED_DATE}\s+\d+:\d+:[^\n]*)")
    return bare or trigger, None


def _is_csmip(head: str) -> bool:
    return bool(re.search(r"\b(CDMG|CGS|CSMIP)\b", head, _FLAGS))


def _place(text: str) -> tuple[float | None, float | None]:
    match = _PLACE.search(text)
    place = (degrees(match[2], match[1]), degrees(match[4], match[3])) if match else (None, None)
    return place if all(place) else (None, None)


def origin(head: str) -> Origin | None:
    line = re.search(r"(?:HYPO|EPI)CENTER(?:\(([\w/]+)\))?([^\n]*)", head, _FLAGS)
    if not line:
        return None
    latitude, longitude = _place(line[2])
    sizes = re.findall(rf"\bM[LWSBD]?(?:\s*=\s*)?{NUMBER}", line[2], _FLAGS)
    moment = [size for size in sizes if size.upper().startswith("MW")]
    size, kind = next(filter(all, map(magnitude, [*moment, *sizes])), (None, ""))
    size = size or number_after("magnitude", head) or None
    if latitude is None and not size:
        return None
    name = re.search(r"^\s*([^\n]{1,60}?)\s+EARTHQUAKE", head, _FLAGS)
    return Origin(
        time=origin_time(head).time,
        latitude=latitude,
        longitude=longitude,
        depth_km=number_after(r"\b(?:H|FD)", line[2]) if latitude is not None else None,
        magnitude=size,
        magnitude_type=kind.upper().replace("MW", "Mw"),
        agency=line[1] or "",
        name=name[1].title() if name else "",
    )


def origin_time(head: str) -> Stamp:
    labels = [r"ORIGIN\s*\([\w/]+\)\s*:", r"ORIGIN\s+TIME\s*:"]
    labels += [r"ORIGIN\s*:"] * _is_csmip(head)
    labelled = [_labelled(label, head) for label in labels]
    if found := next((each for each in labelled if each.time), None):
        return found
    # USC: JAN 17, 1994 -1230 GMT. Early CSMIP: 15 OCT 1979 - 2317 UTC
    day = rf"{_NAMED_DATE}|\b\d\d?\s+[A-Z]{{3,9}}\s+\d{{4}}"
    usc = re.search(rf"({day})\s*-\s*(\d\d)(\d\d)\s+(\w+)", head, _FLAGS)
    found = stamp("", f"{usc[1]} {usc[2]}:{usc[3]} {usc[4]}") if usc else Stamp()
    return found if found.time and not found.zone else max(labelled, key=lambda each: each.text)


def band(head: str) -> tuple[float, float] | None:
    line = re.search(r"FILTERED[^\n]*\b(?:AT|BETWEEN)\b([^\n]*)", head, _FLAGS)
    corners = [float(hz) for hz in re.findall(r"\d*\.\d+", line[1] if line else "", re.ASCII)]
    passed = corners[1:3] if len(corners) == 4 else corners
    return (passed[0], passed[1]) if len(passed) == 2 else None


def station(head: str) -> dict[str, Any]:
    label = r"\b(?:STATION\s+(?:NO\b\.?|ID\b\.?|\w*#)|STN)"
    if match := re.search(label + r"([^\n]*)\n\s*([^\n]*)", head, _FLAGS):
        line, below = match.groups()
    else:  # VOL1DS puts the name before the word
        match = re.search(r"^([^\n]*?)\s+STATION(\s+\d+\.[^\n]*)", head, _FLAGS)
        line, below = (match[2], match[1]) if match else ("", "")
    if "USC#" in head.upper():  # of Los Angeles; some of its headers write N for W
        line = re.sub(r"(N,\s*11\d \d\d \d\d)N", r"\1W", line)
    number = re.match(r"[\s:]*([\w-]+)\s", _PLACE.sub("|", line) + " ")
    recorder = re.search(r"(?:([\w-]+)|\|)\s+S/N\s*(\w+)", _PLACE.sub("|", line), _FLAGS)
    instrument, serial = recorder.groups("") if recorder else ("", "")
    below = re.sub(r"(?i)\s{2,}\S+\s+DATA:.*", "", below)
    # The name line repeats the serial number, whole where the line above cuts it short.
    name, *whole = re.split(r"\s*S/N\s*", re.split(r"\s{4,}|\t|\.{3,}", below)[0], flags=_FLAGS)
    serial = (whole[0].strip() if whole else serial).lstrip("0")
    if re.sub(r"\W", "", name).upper() in ("", "LONG", re.sub(r"\W", "", instrument).upper()):
        name = ""
    latitude, longitude = _place(line)
    code = number[1] if number and number[1].strip("0") and number[1] != instrument else ""
    if code.isdigit() and re.search(rf"^{code:0>5}-\w+-\d", head, _FLAGS):
        code = code.zfill(5)  # as in the record's name, and in CSMIP's later files
    return {
        # A model's name with no serial number would make one station of all its recorders.
        "station": code or code_from_name(name or (serial and f"{instrument} {serial}")),
        "station_name": " ".join(name.split()),
        "latitude": latitude,
        "longitude": longitude,
        "elevation_m": number_after(r"\baltitude", line),
        "instrument": instrument,
        "serial": serial,
    }


def owner(head: str) -> dict[str, Any]:
    """Return the station's network and owner.

    CSMIP processes other networks' records too, and then names them after the station's name.
    """

    def find(pattern: str) -> str:
        match = re.search(pattern, head, _FLAGS)
        return match[1].strip() if match else ""

    name = (
        find(r"^Station\s+(?:No|Id)\..*\n.{38,44}?(?<= )((?-i:[A-Z]{2,5}))(?: +Data:.*| *)$")
        * _is_csmip(head)
        or find(r"^(.*\bRENADIC\b.*)$")
        or find(r"^STATION\s+(USC)#")
        or find(r"PROCESSED:.*\b(CDMG|CGS)\b(?s:.*)^STATION\s+NO\.\s*\d{5}\b")
    )
    network = find(r"^\w+\.(\w\w)\.\w+\.[-\w]*\.\w\w") or "CE" * (name in ("CGS", "CDMG"))
    return {"network": network, "owner": Owner(name)}
