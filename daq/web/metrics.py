"""`/metrics`, for Prometheus. A value that is unknown, faulty or stale has no sample."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from config.values import to_unix
from daq.web.now import Now
from processing.sweep.timestamps import from_text

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# By name: the labels after `site`, and the meaning.
_GAUGES = {
    "daemon_running": ((), "1 while a process controls the site."),
    "alarms": ((), "The number of alarms."),
    "alarm": (("alarm",), "1 for each alarm that is raised."),
    "instrument_up": (("instrument",), "1 if the instrument answers."),
    "sensor_value": (("sensor", "quantity"), "The calibrated reading, in the store's units."),
    "sensor_timestamp_seconds": (("sensor",), "When the sensor was last read."),
    "sweep_value": (("module", "quantity"), "Of the last sweep, in the store's units."),
    "sweep_usable": (("module",), "1 if no flag excludes the last sweep."),
    "sweep_timestamp_seconds": (("module",), "When the last sweep began."),
    "disk_free_bytes": ((), "Free space on the disk that holds the store."),
    "upload_backlog_sweeps": ((), "Sweeps that wait to be uploaded."),
    "upload_backlog_seconds": ((), "How long the oldest record has waited."),
    "calibration_due_timestamp_seconds": (("calibration",), "The day on which it is due."),
}
_OF_SWEEP = ("p_mp", "i_sc", "v_oc", "i_mp", "v_mp", "ff", "poa_global", "temp_module")


@dataclass(frozen=True)
class _Sample:
    gauge: str
    value: float | None
    labels: tuple[str, ...] = ()


def exposition(sites: Sequence[Now] | None) -> bytes:
    """`sites` is None if the store cannot be read."""
    registry = CollectorRegistry()
    readable = Gauge("ivdaq_store_readable", "1 if the store can be read.", registry=registry)
    readable.set(sites is not None)
    gauges = {
        name: Gauge(f"ivdaq_{name}", meaning, ("site", *labels), registry=registry)
        for name, (labels, meaning) in _GAUGES.items()
    }
    for now in sites or ():
        for each in _samples(now):
            if each.value is not None:
                gauges[each.gauge].labels(now.site.name, *each.labels).set(each.value)
    return generate_latest(registry)


def _samples(now: Now) -> Iterator[_Sample]:
    status = now.status
    if now.state in ("measuring", "stopped"):
        yield _Sample("daemon_running", now.state == "measuring")
    yield _Sample("disk_free_bytes", now.disk_free)
    yield _Sample("alarms", len(status.alarms))
    yield from (_Sample("alarm", 1, (name,)) for name in status.alarms)
    # With no daemon, nothing would notice an instrument going down.
    for name, event in status.instruments.items() if now.state != "stopped" else ():
        yield _Sample("instrument_up", event["state"] == "up" if event else None, (name,))
    for name, reading in status.sensors.items():
        yield _Sample("sensor_timestamp_seconds", from_text(reading["time"]), (name,))
        if now.is_fresh(reading):
            yield _Sample("sensor_value", reading["value"], (name, reading["quantity"] or ""))
    for name, sweep in status.sweeps.items():
        yield _Sample(
            "sweep_timestamp_seconds", sweep["time"] and from_text(sweep["time"]), (name,)
        )
        yield _Sample("sweep_usable", sweep["usable"], (name,))
        yield from (_Sample("sweep_value", sweep[x], (name, x)) for x in _OF_SWEEP)
    if status.upload:
        yield _Sample("upload_backlog_sweeps", status.upload.sweeps)
        yield _Sample("upload_backlog_seconds", status.upload.age or 0)
    for entry in now.calibrations:
        due = to_unix(entry.due, now.site.zone)
        yield _Sample("calibration_due_timestamp_seconds", due, (entry.name,))
