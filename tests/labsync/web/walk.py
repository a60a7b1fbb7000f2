"""Every address of the site, and what each answer holds once it is opened."""

import io
import itertools
import re
import string
import subprocess
import zipfile

import obspy
from PIL import Image

from fieldd.common.durable import sha256_of
from fieldd.common.language import speaking
from labsync.model.ground_motion import ORDINATES
from labsync.products.exporting.exports import FORMATS
from tests.support import program

Image.new("RGB", (40, 30), "teal").save(_photo := io.BytesIO(), "PNG")
PHOTO = _photo.getvalue()
BROWSER = {"Accept": "text/html,application/xhtml+xml"}
_ALL_FORMATS = ",".join(each for each in FORMATS if each != "pdf")

# An address is asked with each value of each {name} in it. Those after ! draw, and so are slow.
GET = f"""
    / /?fragment /?lang=es&show=g /login /healthz /metrics /static/site.css !/vendor/plotly.js
    /stations /stations/{{station}} /stations/{{station}}/requests
    /stations/{{station}}/visits/v1 /stations/{{station}}/cards/c1
    /records /records?{{search}} /records/{{record}} /history /site-effects /granted
    /site-effects?station={{station}}
    /earthquakes /earthquakes?sort=-ground_pga /earthquakes/{{quake}}
    /earthquakes/{{quake}}/sequence /earthquakes/{{quake}}/engineering
    /earthquakes/{{quake}}/final !/earthquakes/{{quake}}/report.pdf !/reports/{{report}}.pdf
    /equipment /equipment?station={{station}} /equipment/{{item}}?serial=7
    /restrictions /earthquakes/new /import /upload /upload?entry={{upload}}
    /maintenance /api/maintenance /trip /trip?station={{station}} /station-file?code={{station}}
    /photos/{{photo}}
    /review /review?fragment /review?record={{record}}
    /api/overview /api/stations /api/stations/{{station}} /api/stations/{{station}}/health
    /api/stations/{{station}}/site-effects /api/stations/{{station}}/requests
    /api/stations/{{station}}/sensors /api/records/{{record}}/test
    /api/requests/{{request}}/text /api/measures /api/design-spectra /api/history /api/base-map
    /api/records /api/records?{{search}} /api/records/{{record}} /api/records/{{record}}/spectra
    /api/records/{{record}}/series?motion={{motion}}
    /api/review /api/review?earthquake={{quake}} /api/review/{{record}}
    /api/earthquakes /api/earthquakes?sort=-records /api/earthquakes/{{quake}}
    /api/earthquakes/{{quake}}/sequence /api/earthquakes/{{quake}}/residuals
    /api/earthquakes/{{quake}}/traces?component={{component}}
    /api/maps/stations /api/maps/stations/{{station}} /api/maps/earthquakes/{{quake}}/sequence
    /api/maps/earthquakes/{{quake}}?quantity={{quantity}}
    /api/maps/earthquakes/{{quake}}?component={{component}}
    /api/maps/earthquakes/{{quake}}/ordinates?ordinate={{ordinate}}
    /download/records/{{record}}/{{format}} !/download/records/{{record}}/pdf
    /download/records/{{record}}/csv?samples=corrected&units=g
    /download/records/{{record}}/spectra/{{spectrum}}.csv
    /download/stations/{{station}}/site-effects/{{site_table}}.csv
    /download/earthquakes/{{quake}}/bundle.zip?format={_ALL_FORMATS}
    /download/earthquakes/{{quake}}/shakemap.zip /download/earthquakes/{{quake}}/residuals.csv
    !/download/earthquakes/{{quake}}/map.{{picture}}
    /download/records.zip?format=at2,original !/download/records.zip?format=pdf&station={{station}}
    /download/flatfile.csv /download/flatfile.csv?{{search}} !/download/catalog.pdf?year={{year}}
    /download/prepared/{{token}} /download/prepared/{{token}}/file
    /fdsnws/ /fdsnws/{{service}}/ /fdsnws/{{service}}/1/ /fdsnws/{{service}}/1/version
    /fdsnws/{{service}}/1/application.wadl /fdsnws/event/1/catalogs /fdsnws/event/1/contributors
    /fdsnws/event/1/query?includeallorigins=true /fdsnws/event/1/query?format=text
    /fdsnws/station/1/query?level=response&includeavailability=true
    /fdsnws/station/1/query?level=channel&format=text&matchtimeseries=true
    /fdsnws/dataselect/1/{{resource}} /fdsnws/dataselect/1/{{resource}}?sta={{station}}
"""
ASKING = "/fdsnws/station/1/query /fdsnws/dataselect/1/{resource}"  # by POST, but they only read
CHANGING = """
    /restrictions /station-file?code={station}
    /equipment /equipment/{item}
    /acknowledge /history /import /upload /earthquakes/new /stations/{station} /records/{record}
    /earthquakes/{quake} /earthquakes/{quake}/engineering /earthquakes/{quake}/final
    /api/records/{record}/{verdict} /api/records/{record}/refilter /api/{correction}
    /api/alarms/any/acknowledge /api/stations/{station}/requests
"""
LOGGING = "/login /logout"
CHOICES = {
    "format": _ALL_FORMATS.split(","),
    "item": ["recorder", "sensor", "battery", "card"],
    "motion": ["acceleration", "velocity", "displacement"],
    "component": ["L", "T", "V", "peak"],
    "quantity": ["pga", "pgv", "pgd", "period_s"],
    "ordinate": list(ORDINATES),
    "spectrum": ["response", "rotd", "fourier"],
    "site_table": ["peaks", "curves"],
    "picture": ["png", "pdf"],
    "service": ["station", "dataselect", "event"],
    "resource": ["query", "queryauth"],
    "verdict": ["accept", "reject", "adjust"],
    "photo": [sha256_of(PHOTO)],
    "correction": ["rename", "undo", "withdraw"],
}
# A refused form comes back on its page, and a preview draws the record.
_FORM = {"form": "refilter", "action": "refilter", "preview": "1", "highpass": "0.3", "why": "x"}


def addresses(patterns, values, draws=True):
    """Yield each address, with its pattern."""
    for pattern in patterns.split():
        if draws or not pattern.startswith("!"):
            names = [name for _, name, _, _ in string.Formatter().parse(pattern) if name]
            for chosen in itertools.product(*((CHOICES | values)[name] for name in names)):
                yield pattern.lstrip("!").format(**dict(zip(names, chosen, strict=True))), pattern


def not_walked(app, values):
    """Return each rule, method and alternative within a rule that no address reaches."""
    reached, routes = set(), app.url_map.bind("")
    for method, patterns in {"GET": GET, "POST": f"{ASKING} {CHANGING} {LOGGING}"}.items():
        for address, _ in addresses(patterns, values):
            rule, given = routes.match(address.partition("?")[0], method, return_rule=True)
            reached |= {(rule.rule, method, each) for each in ("", *given.values())}
    return {
        (rule.rule, method, option)
        for rule in app.url_map.iter_rules()
        for method in rule.methods - {"HEAD", "OPTIONS"}
        for option in ["", *", ".join(re.findall(r"any\((.*?)\)", rule.rule)).split(", ")]
    } - reached


def walk(site, values, draws=True, changes=True):
    """Return the replies, by method, address and pattern. The walk ends by logging out."""
    replies, signed = {}, {"csrf": "token"}
    with speaking("en"):  # the site would leave this thread in its reader's language
        for address, pattern in addresses(GET, values, draws):
            replies["GET", address, pattern] = site.get(address, buffered=True)
            site.delete_cookie("lang"), site.delete_cookie("show")
        firsts = {pattern: address for _, address, pattern in reversed(replies)}
        for (pattern, address), method in itertools.product(firsts.items(), ("OPTIONS", "HEAD")):
            if draws and not pattern.startswith("!"):
                replies[method, address, pattern] = site.open(address, method=method, buffered=True)
        for address, pattern in addresses(ASKING, values):
            replies["POST", address, pattern] = site.post(address, data="* * * * * *")
        for address, pattern in addresses(f"{CHANGING} {LOGGING}" if changes else "", values):
            body = {"json" if address.startswith("/api/") else "data": _FORM | signed}
            replies["POST", address, pattern] = site.post(address, **body)
    return replies


def opened(data):
    """Return all that a file holds, as text. A picture or a drawing is given by its hash."""
    if data.startswith(b"PK\3\4"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return "\n".join(f"{name}\n{opened(archive.read(name))}" for name in archive.namelist())
    if data.startswith(b"%PDF"):
        text = subprocess.check_output([program("pdftotext"), "-raw", "-", "-"], input=data)
        drawn = re.findall(rb"stream\n.*?endstream", data, re.S)
        return f"{text.decode()}\n{sha256_of(b''.join(drawn))}"
    if re.match(rb"\d{6}D ", data):
        traces = obspy.read(io.BytesIO(data), format="MSEED")
        return "\n".join(f"{t.id} {t.stats.starttime} {t.data.tolist()}" for t in traces)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return f"{data.decode('latin-1')}\n{sha256_of(data)}"
