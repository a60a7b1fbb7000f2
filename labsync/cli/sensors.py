"""The command that lists what a station's records say of its sensors."""

from pathlib import Path

import click

from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, print_table, say
from fieldd.common.times import short_time
from labsync.cli.opening import reading
from labsync.cli.options import home_option, public_option


@click.command()
@click.argument("code")
@home_option
@public_option
@json_option
def sensors(code: str, home: Path, as_json: bool) -> None:
    """List a station's offsets, noise and functional tests.

    It gives a row for each channel of each record, oldest first.
    """
    from labsync.catalog.alerting import alarms
    from labsync.catalog.queries import sensor_health, station_details
    from labsync.products.text.wording import word

    with reading(home) as (lab, db):
        code, _ = station_details.known_station(lab, db, code)
        found, summary = sensor_health.channel_rows(db, code), sensor_health.summary(db, code)
        wrong = [alarm for alarm in alarms.shown(db, code) if alarm.code.startswith("sensor.")]
    if notice := summary.unmeasured_notice:
        say(notice, err=True)
    if as_json:
        for row in found:
            print_json(row)
        return
    if not found:
        say(tr("No record of {code} shows the state of its sensors.", code=code))
        return
    headings = tr("start (UTC),record,channel,offset (gal),noise (gal)").split(",")
    if any(row.test for row in found):
        headings += tr("amplitude ratio,frequency (Hz),damping,test").split(",")
    body = (
        (
            *(short_time(row.time), row.record[:10], f"{row.channel} {row.name}"),
            *(_figure(row.offset_gal, ".2f"), _figure(row.noise_gal, ".4f")),
            *(_figure(row.amplitude_ratio, ".3f"), _figure(row.frequency_hz, ".1f")),
            *(_figure(row.damping, ".2f"), word(f"test_{row.test}") if row.test else None),
        )[: len(headings)]
        for row in found
    )
    print_table(headings, body, to_the_right=range(3, 8))
    for alarm in wrong:
        say(f"\n! {alarm.text} [{alarm.id}]")
    if notice := summary.long_past_notice:
        say(f"\n{notice}")


def _figure(value: float | None, spec: str) -> str | None:
    return None if value is None else format(value, f"z{spec}")


COMMANDS = [sensors]
