"""Reducing StationXML to what gives a station's counts their scale, direction and owner."""

from collections.abc import Iterable
from xml.etree import ElementTree

_SPACE = "{http://www.fdsn.org/xml/station/1}"
_COEFFICIENTS = ("NumeratorCoefficient", "Numerator", "Denominator")  # of digital filters
_BULK = {_SPACE + name for name in ("Comment", *_COEFFICIENTS)}


def sniff(data: bytes) -> bool:
    return b"<FDSNStationXML" in data[:2000].replace(b"\0", b"")


def excerpts(data: bytes) -> dict[str, str]:
    """Return a Network element for each station described, by code. Raises ValueError."""
    try:
        root = ElementTree.fromstring(data)
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(str(error)) from None
    for parent in root.iter():
        parent[:] = [child for child in parent if child.tag not in _BULK]
        parent.text, parent.tail = (parent.text or "").strip(), None
    for element in root.iter():
        element.tag = element.tag.removeprefix(_SPACE)
    found: dict[str, str] = {}
    for network in root.iterfind("Network"):
        about_network = [child for child in network if child.tag != "Station"]
        for station in network.iterfind("Station"):
            alone = ElementTree.Element("Network", network.attrib)
            alone.extend([*about_network, station])
            code = station.get("code", "")
            found[code] = found.get(code, "") + ElementTree.tostring(alone, encoding="unicode")
    return found


def document(networks: Iterable[str]) -> str:
    """Join Network elements into a StationXML document. Return blank if there are none."""
    body = "".join(networks)
    return body and (
        f'<FDSNStationXML xmlns="{_SPACE[1:-1]}" schemaVersion="1.2"><Source>fieldd</Source>'
        f"<Created>1970-01-01T00:00:00Z</Created>{body}</FDSNStationXML>"
    )
