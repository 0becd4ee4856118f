import csv
import io
from contextlib import closing
from html import unescape

import pytest
from prometheus_client.parser import text_string_to_metric_families

from daq.web import timeline
from daq.web.store import Store
from storage.queries import paging
from storage.store.database import open_for_reading
from tests.daq.web.stores import GAIN, LOGGED_MINUTES, MARKUP, PNG, RATE, SVG
from tests.sites import NOON, rows
from tests.storage.files.samples import curve, truth

pytestmark = pytest.mark.xdist_group("web")

DRIFTED = "SELECT id FROM sweeps WHERE flags LIKE '%irradiance_drift%'"


def table(answer):
    assert answer.status == 200, answer.text
    return list(csv.DictReader(io.StringIO(answer.text)))


def test_status_gives_each_site_by_its_own_stored_config(server):
    found = server.get("/api/status").json()
    roof, yard = found["sites"]
    assert found["ok"] is False
    assert (roof["state"], roof["timezone"], roof["next_sweeps"]) == (
        "stopped",
        "America/Denver",
        {},
    )
    assert {"instrument:load1", "sensor:back1", "calibration:poa"} <= roof["alarms"].keys()
    assert (roof["sensors"]["poa"]["raw"], roof["sensors"]["poa"]["value"]) == (406, 812)
    assert roof["sweeps"]["m1"]["flags"] == ["irradiance_drift"]
    assert [(x["name"], x["due"], x["overdue"]) for x in roof["calibrations"]] == [
        ("poa", "2026-04-30", True)
    ]
    assert (yard["state"], yard["alarms"], yard["timezone"]) == ("imported", {}, "UTC")
    assert yard["sweeps"]["m1"]["p_mp"] == pytest.approx(truth(500)["p_mp"], rel=1e-3)
    assert yard["sweeps"][MARKUP]["time"] is None
    assert server.get("/api/status", site="yard").json()["ok"] is True


def test_pages_of_sweeps_hold_each_once_in_time_order(server, store):
    seen, following = [], "/api/sweeps?limit=67"
    while following:
        found = server.get(following).json()
        seen += [sweep["id"] for sweep in found["sweeps"]]
        following = found["next"]
    assert seen == [row["uid"] for row in rows(store, "SELECT uid FROM sweep ORDER BY time, id")]


@pytest.mark.parametrize(
    ("query", "where"),
    [
        ({"module": "m1", "from": "2026-04-01"}, "time > '2026-04'"),
        ({"module": MARKUP}, "time IS NULL"),
        ({"flag": "irradiance_drift"}, "NOT usable"),
        ({"usable": "false", "site": "roof"}, "NOT usable"),
        # The site's day reaches into the next of UTC.
        (
            {"site": "roof", "from": "2026-04-01", "to": "2026-04-01"},
            "site = 'roof' AND time > '2026-04'",
        ),
        (
            {"from": "2026-04-01T19:00Z", "to": "2026-04-01T21:00+02:00"},
            "time LIKE '2026-04-01T19%'",
        ),
    ],
)
def test_sweeps_are_filtered(server, store, query, where):
    wanted = {row["id"] for row in rows(store, f"SELECT id FROM sweeps WHERE {where}")}
    assert wanted
    assert {each["id"] for each in server.get("/api/sweeps", **query).json()["sweeps"]} == wanted


@pytest.mark.parametrize(
    ("scanned", "limit", "usable"), [(30, 50, False), (30, 3, True), (8, 1, None)]
)
def test_a_page_that_stops_looking_loses_no_sweep(store, monkeypatch, scanned, limit, usable):
    monkeypatch.setattr(paging, "SCANNED", scanned)
    spans = [
        (x["id"], s) for x in rows(store, "SELECT id FROM module") for s in (None, paging.Span())
    ]
    listing, pages, after = paging.Listing(spans, usable=usable), [], ("", 0)
    with closing(open_for_reading(store)) as db:
        while after:
            pages.append(paging.page_of(db, listing, limit, after))
            after = pages[-1].after and paging.key_of(db, pages[-1].after)
    sql = (
        "SELECT uid FROM sweep s JOIN result r ON r.sweep = s.id WHERE usable = coalesce(?, usable)"
    )
    wanted = [row["uid"] for row in rows(store, f"{sql} ORDER BY time, s.id", usable)]
    assert [sweep["id"] for page in pages for sweep in page.sweeps] == wanted
    assert len(pages) > 10


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/api/sweeps?limit=0", 400, "from 1 to 1000"),
        ("/api/sweeps?limit=%C2%B2", 400, "from 1 to 1000"),
        ("/api/sweeps?modul=m1", 400, "no parameter 'modul'"),
        ("/api/sweeps?module=m9", 400, "module 'm9' is unknown; there is m1"),
        ("/api/sweeps?site=roof&site=yard", 400, "give it once"),
        ("/api/sweeps?from=yesterday", 400, "write a date as"),
        ("/api/sweeps?to=9999-12-31", 400, "write a date as"),
        ("/api/sweeps?from=2026-02-01&to=2026-01-01", 400, "is after"),
        ("/api/sweeps?flag=%22", 400, "is unknown"),
        ("/api/sweeps?after=%00", 400, "is no sweep of this store"),
        ("/module?module=m1", 400, "give site: roof, yard"),
        ("/module?undated=true&to=2026-01-01", 400, "leave out from and to"),
        ("/long-term?csv=all", 400, "there is rates"),
        ("/sweep", 400, "choose 1 to 12"),
        ("/sweep?id=%3Cb%3E", 404, "no sweep '<b>'"),
        ("/attachment?id=x", 404, "no note 'x'"),
        ("/static/..%2Fapp.py", 404, "no page"),
    ],
)
def test_a_bad_request_is_told_its_cause(server, path, status, cause):
    answer = server.get(path)
    assert answer.status == status
    assert cause in (answer.json()["error"] if "/api/" in path else unescape(answer.text))
    assert "/api/" in path or "<b>" not in answer.text


def test_metrics_keep_names_as_text_and_leave_out_what_is_stale(server):
    families = text_string_to_metric_families(server.get("/metrics").text)
    found = {
        (x.name, *(x.labels[k] for k in sorted(x.labels))): x.value
        for family in families
        for x in family.samples
    }
    assert found["ivdaq_sweep_value", MARKUP, "p_mp", "yard"] == pytest.approx(
        truth(700)["p_mp"], rel=1e-3
    )
    assert found["ivdaq_sensor_timestamp_seconds", "poa", "roof"] == NOON
    assert found["ivdaq_alarm", "calibration:poa", "roof"] == 1
    assert found["ivdaq_daemon_running", "roof"] == 0
    assert not [key for key in found if key[0] == "ivdaq_sensor_value"]
    assert ("ivdaq_sweep_timestamp_seconds", MARKUP, "yard") not in found


def test_downloads_are_what_is_shown_and_safe_in_a_spreadsheet(server, store):
    day = {"from": "2026-04-01", "to": "2026-04-01"}
    assert len(table(server.get("/module", site="roof", module="m1", csv="sweeps", **day))) == 2
    assert len(table(server.get("/module", module="inverter", csv="power"))) == LOGGED_MINUTES
    undated = server.get("/module", module=MARKUP, csv="sweeps")
    assert [row["module"] for row in table(undated)] == [f"'{MARKUP}"] * 2
    assert not set(undated.headers["Content-Disposition"]) & set("<>/é")
    assert {row["sensor"] for row in table(server.get("/", csv="sensors"))} == {
        "poa",
        "back1",
        f"'{MARKUP}",
    }

    first = rows(store, "SELECT id FROM sweeps WHERE site = 'roof' ORDER BY time")[0]["id"]
    points = table(server.get("/sweep", id=first, csv="points"))
    # Calibrated, as the fit saw them; the raw points are lower by the gain.
    assert float(points[0]["i"]) == pytest.approx(curve()[1][0], rel=(GAIN - 1) / 10)
    light = table(server.get("/sweep", id=rows(store, DRIFTED)[0]["id"], csv="irradiance"))
    assert [float(row["poa_global"]) for row in light] == [989.5, 1000, 1010.5]


def test_a_long_log_of_power_is_drawn_by_each_steps_highest(server):
    drawn = server.complete("/module", module="inverter", **{"from": "2026-01-01"}).traces()
    assert drawn["AC power, highest each 10 minutes"]["y"] == [*range(10, LOGGED_MINUTES + 1, 10)]


def test_many_sweeps_are_drawn_by_the_sites_day_and_each_leads_to_it(store, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_POINTS", 100)
    with closing(open_for_reading(store)) as db:
        site = Store(store, None).sites(db)["roof"]
        found = timeline.timeline(timeline.logs_of(db, site, "m1"), site, paging.Span())
    (power,) = (trace for trace in found.traces if trace["name"] == "Pmp")
    assert (found.step, found.sweeps, found.flagged, len(power["x"])) == ("day", 202, 1, 201)
    assert power["customdata"][-1] == "module?site=roof&module=m1&from=2026-04-01&to=2026-04-01"


def test_the_long_term_tables_hold_the_analysis(server):
    def of(name):
        return table(server.complete("/long-term", site="roof", module="m1", csv=name))

    rates = {(row["method"], row["parameter"]): row for row in of("rates")}
    assert float(rates["weekly", "p_mp"]["rate"]) == pytest.approx(RATE, abs=0.01)
    assert float(rates["yoy", "p_mp"]["rate"]) == pytest.approx(RATE, abs=0.02)
    assert rates["weekly", "i_sc"]["cause"] == "optical"
    assert float(of("days")[-1]["availability"]) == 0.5
    assert [(x["day"], x["flag"], x["count"], x["sweeps"]) for x in of("flags")] == [
        ("2026-04-01", "irradiance_drift", "1", "2")
    ]
    assert [float(x["percent"]) for x in of("tracer")] == pytest.approx([1, 1, 1], abs=0.05)
    assert len({row["id"] for row in of("curves")}) == 2
    assert {x["name"]: float(x["gain"]) for x in of("calibrations")} == {
        "poa": 2,
        "load1.current": GAIN,
    }
    assert f"'{MARKUP}" in {row["text"] for row in of("notes")}
    assert float(of("lifetime")[0]["years_to_80"]) == pytest.approx(-20 / RATE, rel=0.05)
    weeks = [float(x["corrected"]) for x in of("uncorrected") if x["parameter"] == "p_mp"]
    years = rates["weekly", "p_mp"]["years"]
    assert 100 * (weeks[-1] / weeks[0] - 1) == pytest.approx(RATE * float(years), abs=0.3)


def test_only_a_real_image_is_shown_and_no_attachment_can_run(server, store):
    image, drawing = (
        server.get("/attachment", id=row["uid"])
        for row in rows(store, "SELECT uid FROM note ORDER BY id")
    )
    assert (image.body, image.headers["Content-Type"]) == (PNG, "image/png")
    assert (drawing.body, drawing.headers["Content-Type"]) == (SVG, "application/octet-stream")
    assert drawing.headers["Content-Disposition"].startswith('attachment; filename="a_..__.png";')
    for answer in (image, drawing):
        assert "sandbox" in answer.headers["Content-Security-Policy"]
        assert answer.headers["X-Content-Type-Options"] == "nosniff"


def test_on_loopback_only_loopback_names_are_answered_and_nothing_is_posted(server):
    for host in ("rebound.example", "localhost.example:80", "127.0.0.1.example", ""):
        assert server.get("/api/status", {"Host": host}).status == 421
    for host in ("localhost:1", "[::1]:8000"):
        assert server.get("/api/status", {"Host": host}).status == 200
    assert server.get("/", method="POST").status == 405
    for path in ("/", "/absent"):
        assert "script-src 'self';" in server.get(path).headers["Content-Security-Policy"]


def test_any_logged_sensor_is_drawn_beside_the_sweeps(server):
    day = {"site": "roof", "module": "m1", "from": "2026-04-01", "to": "2026-04-01"}
    trace = server.get("/module", sensor="poa", **day).traces()["poa (log)"]
    assert (trace["yaxis"], trace["y"]) == ("y4", [812.0])
    assert server.get("/module", sensor="rain", **day).status == 400
