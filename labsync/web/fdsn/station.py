"""fdsnws-station: networks, stations and channels, as StationXML or text.

Clients ask it without logging in, and need a closed station's channels to ask for its waveforms.
So it alone reads the whole catalog, and keeps back only when the hidden records were made.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from flask import Response, request
from sqlite_utils import Database

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.times import now
from labsync.catalog import access, open_catalog
from labsync.catalog.queries import changes, waveforms
from labsync.catalog.queries.waveforms import Recording
from labsync.catalog.stations.known import owner_of
from labsync.formats.waveforms import seed_inventory
from labsync.formats.waveforms.seed_inventory import (
    RestrictedStatus,
    SeedChannel,
    SeedNetwork,
    SeedStation,
)
from labsync.notation.codes import seed_code
from labsync.web.context import db, lab
from labsync.web.fdsn import epochs, replies
from labsync.web.fdsn.epochs import ChannelEpoch, Epoch
from labsync.web.fdsn.query import EARLIEST, LATEST, FdsnQuery, Selection, read_query

_Statuses = Mapping[str, RestrictedStatus]  # by station


def answer() -> Response:
    query = read_query("station")
    with open_catalog(lab()) as whole:
        return _answer(whole, query)


def _answer(whole: Database, query: FdsnQuery) -> Response:
    as_text = query["format"] == "text"
    if as_text and (query["level"] == "response" or query["includeavailability"]):
        raise UsageProblem(tr("Text has no place for responses or availability. Use format=xml."))
    known, statuses = epochs.station_epochs(lab(), whole), _statuses(whole)
    asked = [
        (epoch, selections)
        for epoch in known
        if (selections := _selections_for(query, epoch))
        and query.is_in_area(epoch.latitude, epoch.longitude)
        and (query["includerestricted"] or statuses[epoch.row.code] != "closed")
    ]
    found: dict[str, list[SeedStation]] = {}
    for network, station in _stations(whole, query, asked, statuses):
        found.setdefault(network, []).append(station)
    networks = [_network(code, found[code], known, statuses) for code in sorted(found)]
    if not networks:
        return replies.nothing(query)
    if as_text:
        return _table(networks, query["level"])
    address = replies.public(request.url)
    xml = seed_inventory.inventory_bytes(networks, lab().config.name, query["level"], address)
    return Response(xml, mimetype="application/xml")


def _statuses(whole: Database) -> _Statuses:
    if lab().config.web.login_to_read:
        return defaultdict(lambda: "closed")
    return defaultdict(lambda: "open", access.station_statuses(whole, now()))


def _selections_for(query: FdsnQuery, epoch: Epoch) -> list[Selection]:
    codes = epoch.network, seed_code(epoch.row.code)
    return [s for s in query.selections if s.meets(epoch.start, epoch.end) and s.takes(*codes)]


def _stations(
    whole: Database,
    query: FdsnQuery,
    asked: Sequence[tuple[Epoch, list[Selection]]],
    statuses: _Statuses,
) -> Iterator[tuple[str, SeedStation]]:
    """Yield the stations that fit, each with its network.

    Limits on an epoch's start and end apply to channels at the channel and response levels, and
    otherwise to stations.
    """
    of_channels, after = query["level"] in ("channel", "response"), query["updatedafter"]
    edited = changes.table_edit_times(whole) if after else {}
    refiled = (after and changes.last_refiling(whole)) or EARLIEST
    withheld = access.station_statuses(db(), now()) if access.is_limited(db()) else {}
    for epoch, selections in asked:
        if not (of_channels or _is_within_limits(query, epoch.start, epoch.end)):
            continue
        needs_one = of_channels or query["matchtimeseries"]
        needs_one = needs_one or all(selection.names_channels for selection in selections)
        is_read = needs_one or after or query["includeavailability"]  # which takes every record
        recordings = epochs.recordings_in(whole, epoch) if is_read else []
        facts, status = epochs.facts_of(whole, epoch), statuses[epoch.row.code]
        stand_in = waveforms.stand_in(whole, epoch.row.code) if is_read else None
        every = epochs.channel_epochs(epoch, facts, [stand_in] if stand_in else recordings)
        opened = [datetime.fromisoformat(each.recordings[0].received) for each in every]
        is_withheld = bool(every) and epoch.row.code in withheld
        if is_withheld or stand_in:
            seen = {each.id for each in epochs.recordings_in(db(), epoch)}
            recordings = [each for each in recordings if each.id in seen]
            every = [
                replace(each, recordings=[r for r in each.recordings if r.id in seen])
                for each in every
            ]
        # A client that has a key may get samples from any time.
        must_match = query["matchtimeseries"] and not (is_withheld and query["includerestricted"])
        chosen = [
            each
            for each in every
            if any(_is_selected(selection, each, must_match) for selection in selections)
            and (not of_channels or _is_within_limits(query, each.start, each.end))
        ]
        if needs_one and not chosen:
            continue
        if after:
            times = [*edited.get(facts.code, ()), *opened, refiled if every else EARLIEST]
            if max(times) <= after:
                continue
        station = SeedStation(
            *(facts.code, facts.name, epoch.latitude, epoch.longitude, facts.elevation_m),
            start=epoch.start,
            is_start_known=epoch.is_start_known,
            end=epoch.end,
            channels=[_channel(query, each) for each in chosen],
            total_channels=len(every) if is_read else None,
            available=_extent(query, recordings),
            vs30=facts.vs30,
            site_class=facts.site_class,
            status=status,
            owner=owner_of(lab(), whole, epoch.row),
        )
        yield epoch.network, station


def _is_selected(selection: Selection, each: ChannelEpoch, must_match: bool) -> bool:
    return (
        selection.takes(None, None, each.channel.location, each.channel.code)
        and selection.meets(each.start, each.end)
        and (
            not must_match
            or any(selection.meets(recording.start, recording.end) for recording in each.recordings)
        )
    )


def _is_within_limits(query: FdsnQuery, start: datetime, end: datetime | None) -> bool:
    """Return whether an epoch starts and ends within the query's limits.

    The four limits are strict, and an open epoch ends after any time.
    """
    after, before = query["endafter"], query["endbefore"]
    return (
        (query["startafter"] or EARLIEST) < start < (query["startbefore"] or LATEST)
        and (after is None or end is None or end > after)
        and (before is None or (end is not None and end < before))
    )


def _channel(query: FdsnQuery, each: ChannelEpoch) -> SeedChannel:
    available = _extent(query, each.recordings)
    return replace(each.channel, start=each.start, end=each.end, available=available)


def _extent(query: FdsnQuery, recordings: Sequence[Recording]) -> tuple[datetime, datetime] | None:
    if not (query["includeavailability"] and recordings):
        return None
    return recordings[0].start, max(recording.end for recording in recordings)


def _network(
    code: str, stations: list[SeedStation], known: Sequence[Epoch], statuses: _Statuses
) -> SeedNetwork:
    """Return a network.

    Its dates, its count and its status are those of all its stations, whichever were asked for.
    """
    own = [epoch for epoch in known if epoch.network == code]
    ends = [epoch.end for epoch in own if epoch.end]
    status, *others = {statuses[epoch.row.code] for epoch in own}
    return SeedNetwork(
        code,
        min(epoch.start for epoch in own),
        stations,
        end=max(ends) if len(ends) == len(own) else None,
        total_stations=len({epoch.row.code for epoch in own}),
        description=lab().config.name if code == lab().config.network else "",
        status="partial" if others else status,
    )


def _table(networks: Sequence[SeedNetwork], level: str) -> Response:
    if level == "network":
        return replies.table(
            "Network|Description|StartTime|EndTime|TotalStations",
            ((n.code, n.description, n.start, n.end, n.total_stations) for n in networks),
        )
    stations = [(n.code, seed_code(s.code), s) for n in networks for s in n.stations]
    if level == "station":
        return replies.table(
            "Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime",
            ((net, code, *s.place(), s.site, s.start, s.end) for net, code, s in stations),
        )
    scale = seed_inventory.COUNTS_PER_M_S2, seed_inventory.SCALE_HZ, seed_inventory.SCALE_UNIT
    return replies.table(
        "Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip"
        "|SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime",
        (
            (
                *(network, code, c.location, c.code, *s.place(c.depth_m), c.depth_m),
                *(c.azimuth, c.dip, c.description, *scale, c.rate, c.start, c.end),
            )
            for network, code, s in stations
            for c in s.channels
        ),
    )
