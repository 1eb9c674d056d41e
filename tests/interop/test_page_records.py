"""The page's events, audit and timing, in headless Chromium."""

import csv
import io

import pytest
from playwright.sync_api import expect

from peers import sites
from peers.gateway import Gateway
from peers.raw import RawMaster, RawOutstation
from test_page import MARKUP, browser, page, rows

__all__ = ["browser", "page"]

TAG = bytes([0x39, 0x30, 4, 12, 1, 2, 26])


@pytest.fixture
def site(keep, page, tmp_path):
    """An outstation whose points 7 and 3 have had an event each, and the page's address."""
    rtu = keep(RawOutstation(sites.USUAL))
    points = [{"ioa": 7, "name": MARKUP}, {"ioa": 3, "name": "=Breaker"}]
    feeder = {"name": "feeder", "common_address": 513, "points": points}
    feeder["iec101"] = {"line": "bus", "common_address": 1}
    keys = {"web": {"listen": "127.0.0.1:0"}, "site": MARKUP}
    gateway = keep(Gateway(tmp_path, [feeder], {"bus": rtu.settings}, **keys))
    master = keep(RawMaster(gateway.port))
    rtu.send(30, 3, 7, bytes([1]) + TAG)
    rtu.send(31, 3, 3, bytes([2]) + TAG)
    return gateway, master, gateway.expect_log(r"status page at (http://\S+/)")[1]


def test_events_are_named_searched_and_exported_as_text(page, site):
    page.goto(site[2] + "#events")
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(rows(page, "events-table")).to_contain_text(["=Breakeron", MARKUP])

    page.fill("#events-search", "breaker 12:04")
    expect(rows(page, "events-table")).to_have_count(1)
    with page.expect_download() as download:
        page.click("#events-export")
    exported = list(csv.reader(io.StringIO(download.value.path().read_text("utf-8-sig"))))
    assert exported[1:] == [["2026-02-01T12:04:12.345", "feeder", "3", "'=Breaker", "on"]]


def test_points_are_in_ioa_order_with_their_time_tags(page, site):
    page.goto(site[2] + "#points?search=e")
    expect(rows(page, "point-table")).to_contain_text(["=Breaker", MARKUP])
    expect(rows(page, "point-table", "=Breaker")).to_contain_text("2026-02-01 12:04:12.345")


def test_the_overview_has_each_stations_timing_and_each_lines_load(page, site):
    page.goto(site[2])
    for table, label, unit in [
        ("stations", "Last contact", " s"),
        ("stations", "Response", " ms"),
        ("stations", "Cycle", " ms"),
        ("lines", "Load", "%"),
    ]:
        expect(page.locator(f"#{table} [data-label='{label}']")).to_contain_text(unit)


@pytest.mark.parametrize("width", [1280, 360])
def test_the_audit_names_its_point_and_no_view_is_wider_than_the_screen(page, site, width):
    _, master, address = site
    master.send(45, 6, 513, 7, bytes([1]))
    page.set_viewport_size({"width": width, "height": 800})
    for view, table in [("audit", "audit-table"), ("events", "events-table"), ("", "stations")]:
        page.goto(f"{address}#{view}")
        expect(rows(page, table).first).to_contain_text("feeder")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.goto(f"{address}#audit")
    expect(rows(page, "audit-table").first).to_contain_text(MARKUP)
    expect(rows(page, "audit-table").first).to_contain_text("group centre")


def test_events_and_the_audit_outlive_a_restart_and_take_the_new_names(page, site):
    gateway, master, address = site
    master.send(45, 6, 513, 7, bytes([1]))
    page.goto(address + "#events")
    expect(rows(page, "events-table")).to_have_count(2)
    gateway.expect_log("audit: group centre")
    gateway.restart(lambda text: text.replace("=Breaker", "Disconnector").replace(": 7,", ": 8,"))

    address = gateway.expect_log(r"status page at (http://\S+/)")[1]
    page.goto(address + "#events")
    expect(rows(page, "events-table")).to_contain_text(["Disconnectoron", "7\N{EN DASH}on"])
    page.goto(address + "#audit")
    expect(rows(page, "audit-table").first).to_contain_text("group centre")
    expect(rows(page, "audit-table").first).to_contain_text(MARKUP)
