"""The status page of the real gateway, in headless Chromium."""

import os
import re
import shutil
import signal
import socket
import subprocess

import pytest
from playwright.sync_api import expect, sync_playwright

from peers import sites
from peers.authority import Authority
from peers.gateway import Gateway
from peers.modbus_server import ModbusServer
from peers.raw import RawMaster, RawOutstation
from peers.waiting import PATIENCE

MARKUP = '<b id=x>&amp;"#</b>'
POINTS = [
    {"ioa": 1, "name": "Breaker", "type": "single", "table": "coil", "address": 0},
    {"ioa": 100, "name": "Pressure", "unit": "kPa", "type": "float", "table": "holding"}
    | {"address": 0, "format": "u16", "invalid_when": 0xFFFF},
]

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "Chromium is missing. On Debian: sudo apt-get install chromium"
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, or on a breach of the content security policy."""
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    yield page
    page.close()
    assert faults == []


@pytest.fixture
def server(keep):
    return keep(ModbusServer(rtu=True))


@pytest.fixture
def visit(keep, page, server, tmp_path):
    """Starts a gateway with the line `bus` to the server and the dead line `spare`."""

    def visit(view="", stations=None, bus="bus"):
        lines = {
            bus: {"port": f"tcp://{server.address}", "protocol": "modbus-rtu"},
            "spare": {"port": str(tmp_path / "unplugged"), "protocol": "modbus-rtu"},
        }
        stations = stations or [station("meter", 1), station("pump", 2, "spare")]
        gateway = keep(Gateway(tmp_path, stations, lines, web={"listen": "127.0.0.1:0"}))
        page.goto(gateway.expect_log(r"status page at (http://\S+/)")[1] + view)
        return gateway

    return visit


def station(name, number, line="bus", points=POINTS):
    modbus = {"line": line, "unit": 1 + (number - 1) % 247, "poll": "200ms"}
    return {"name": name, "common_address": number, "modbus": modbus, "points": points}


def rows(page, table, text=None):
    return page.locator(f"#{table} tbody tr", has_text=text)


def test_the_overview_puts_the_faulty_first_and_says_why(page, visit):
    visit()
    expect(rows(page, "stations")).to_contain_text([re.compile("^pump"), "meteronline"])
    expect(rows(page, "lines").first).to_contain_text("no such device")
    expect(rows(page, "groups")).to_contain_text(["centreabsent"])
    expect(page.locator("#stations-count")).to_have_text("1 of 2")


def expect_attention(page, words, row=None):
    expect(page.locator("#alarms")).to_contain_text(words)
    expect(page.locator("#health")).to_contain_text("attention")
    if row:
        expect(rows(page, "stations", row)).to_contain_text(words)
        expect(page.locator("#stations-count")).to_have_text("0 of 1")


@pytest.fixture
def visit_outstation(keep, page, tmp_path):
    """The outstation has the usual sizes and common address 1, whatever the gateway is told."""

    def visit_outstation(line=None, source=None, points=None):
        rtu = keep(RawOutstation(sites.USUAL))
        iec101 = {"line": "bus", "common_address": 1} | (source or {})
        feeder = {"name": "feeder", "common_address": 513, "iec101": iec101}
        stations = [feeder | ({"points": points} if points else {})]
        lines = {"bus": rtu.settings | (line or {})}
        gateway = keep(Gateway(tmp_path, stations, lines, web={"listen": "127.0.0.1:0"}))
        keep(RawMaster(gateway.port))
        rtu.send(30, 3, 7, bytes([1, 0, 0, 0, 0, 1, 1, 26]))
        page.goto(gateway.expect_log(r"status page at (http://\S+/)")[1])
        return gateway

    return visit_outstation


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"source": {"common_address": 77}}, "it answers as common address 1"),
        ({"line": {"ioa_size": 3}}, "its frames fit `ioa_size: 2`"),
        ({"points": [{"ioa": 70, "name": "Slip"}]}, "never been heard, the first its own IOA 70"),
    ],
)
def test_a_mistake_about_an_outstation_is_on_its_row(page, visit_outstation, mistake, words):
    visit_outstation(**mistake)
    expect_attention(page, words, "feeder")


def test_all_is_well_until_a_master_is_refused_or_a_reload_fails(page, visit_outstation):
    gateway = visit_outstation()
    expect(page.locator("#health")).to_have_text("All is well")
    socket.create_connection(("127.0.0.1", gateway.port), source_address=("127.0.0.9", 0)).close()
    expect_attention(page, "add 127.0.0.9 to `allow`")
    gateway.reload({"masterz": []})
    expect_attention(page, "it was not reloaded")


def test_a_revoked_certificate_is_named(keep, page, tmp_path):
    ca = Authority(tmp_path)
    ca.revoke_scada()
    tls = {"listen": "127.0.0.1:0", "certificate": "gateway.pem", "key": "gateway.key"}
    tls |= {"client_ca": "ca.pem", "crl": "ca.crl"}
    iec104 = {"listen": "none", "tls": tls, "masters": [{"name": "centre", "allow": "127.0.0.1"}]}
    gateway = keep(Gateway(tmp_path, [], iec104=iec104, web={"listen": "127.0.0.1:0"}))
    page.goto(gateway.expect_log(r"status page at (http://\S+/)")[1])
    plain = keep(socket.create_connection(("127.0.0.1", gateway.tls_port)))
    keep(ca.client("scada").wrap_socket(plain))
    expect_attention(page, "its certificate is revoked")


def test_a_meter_that_refuses_its_registers_is_named_with_its_unit(page, visit):
    beyond = [{"ioa": 1, "type": "scaled", "table": "holding", "address": 65000}]
    visit(stations=[station("meter", 1, points=beyond)])
    expect_attention(page, "Modbus unit 1: it refuses 1 of 1 points", "meter")


def test_a_value_follows_the_device(page, visit, server):
    visit("#points?station=meter")
    expect(rows(page, "point-table", "Pressure")).to_contain_text("good")
    server.set("holding", 0, [4321])
    expect(rows(page, "point-table", "Pressure")).to_contain_text("4321 kPa")


def test_the_keyboard_reaches_a_trend_and_a_refresh_keeps_the_focus(page, visit, server):
    visit("#points?station=meter")
    page.get_by_role("link", name="1", exact=True).focus()
    page.keyboard.press("Tab")
    server.set("holding", 0, [77])
    expect(rows(page, "point-table", "Pressure")).to_contain_text("77 kPa")
    page.keyboard.press("Enter")
    expect(page.locator("#trend-title")).to_have_text("meter · IOA 100 · Pressure")
    expect(page.locator("#trend-value")).to_have_text("77 kPa")


def test_the_trend_draws_good_values_as_a_line_and_marks_bad_ones(page, visit, server):
    visit("#points?station=meter")
    expect(rows(page, "point-table", "Pressure")).to_contain_text("good")
    page.get_by_role("link", name="100").click()
    expect(page.locator("#plot .curve")).to_have_attribute("d", re.compile("L"))
    expect(page.locator("#plot .marks")).to_have_attribute("d", "")
    server.set("holding", 0, [0xFFFF])
    expect(page.locator("#plot .marks")).to_have_attribute("d", re.compile("M"))


def test_the_trend_draws_a_state_as_steps(page, visit):
    visit("#points?station=meter")
    page.get_by_role("link", name="1", exact=True).click()
    expect(page.locator("#plot .curve")).to_have_attribute("d", re.compile("H.*V"))


def test_a_hundred_thousand_points_are_paged_and_searched(page, visit, tmp_path):
    points = "".join(f"{1 + n},Signal {n}.,single,coil,{n}\n" for n in range(1000))
    (tmp_path / "points.csv").write_text("ioa,name,type,table,address\n" + points)
    visit("#points", [station(f"s{n}", n, "spare", "points.csv") for n in range(1, 101)])
    note = page.locator("#points-note")
    expect(note).to_contain_text("1 to 100 of 100,000.")
    expect(rows(page, "point-table")).to_have_count(100)
    page.get_by_role("button", name="Next").click()
    expect(note).to_contain_text("101 to 200 of 100,000.")
    page.get_by_label("Search").fill("signal 777.")
    expect(note).to_contain_text("1 to 100 of 100.")
    page.locator("#point-station").fill("s42")
    expect(rows(page, "point-table")).to_contain_text(["s42778Signal 777."])
    expect(note).to_contain_text("1 to 1 of 1.")


def test_a_long_list_of_stations_is_capped_and_can_be_filtered(page, visit):
    visit("", [station(f"s{n}", n, "spare") for n in range(1, 151)])
    expect(page.locator("#stations-note")).to_contain_text("100 of 150")
    expect(rows(page, "stations")).to_have_count(100)
    page.get_by_label("Filter by name").fill("S150")
    expect(rows(page, "stations")).to_have_count(1)


def test_traffic_is_decoded_and_filtered(page, visit):
    visit("#traffic?line=bus")
    expect(rows(page, "frames", "received").first).to_contain_text("unit 1")
    page.locator("#traffic-line").fill("spare")
    with page.expect_response(re.compile("api/traffic.*line=spare")):
        pass
    expect(rows(page, "frames")).to_have_count(0)
    page.locator("#traffic-line").fill("")
    page.locator("#traffic-station").fill("meter")
    expect(rows(page, "frames").first).to_contain_text("meter")


def test_polls_can_be_hidden_from_the_traffic(page):
    command = [os.environ["GW104"], "demo", "--stay", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            address = next(line for line in demo.stdout if line.startswith("Status page: "))
            page.goto(address.split()[-1] + "#traffic?station=feeder-1")
            expect(page.get_by_label("Hide 101 polls")).to_be_checked()
            page.get_by_label("Hide 101 polls").uncheck()
            expect(rows(page, "frames", "request class 2").first).to_be_visible()
            page.get_by_label("Hide 101 polls").check()
            expect(rows(page, "frames", "IOA").first).to_be_visible()
            expect(rows(page, "frames", re.compile("request class|no data"))).to_have_count(0)
        finally:
            demo.terminate()


@pytest.mark.parametrize("control", ["Pause", "Overview"])
def test_traffic_is_asked_for_only_while_it_is_watched(page, visit, control):
    visit("#traffic")
    expect(rows(page, "frames").first).to_be_visible()
    page.get_by_text(control, exact=True).click()
    page.wait_for_event("request", lambda request: "api/status" in request.url)
    asked = [page.wait_for_event("request").url for _ in range(3)]
    assert [url for url in asked if "api/status" not in url] == []


def test_markup_in_names_stays_text(page, visit):
    points = [POINTS[1] | {"name": f"P{MARKUP}", "unit": MARKUP}]
    visit("", [station(f"S{MARKUP}", 1, f"L{MARKUP}", points)], bus=f"L{MARKUP}")
    page.get_by_role("link", name=f"L{MARKUP}").click()
    expect(rows(page, "frames").first).to_contain_text(f"L{MARKUP}")
    page.go_back()
    page.get_by_role("link", name=f"S{MARKUP}").click()
    expect(rows(page, "point-table")).to_contain_text([f"P{MARKUP}"])
    page.get_by_role("link", name="100").click()
    expect(page.locator("#plot")).to_contain_text(MARKUP)
    expect(page.locator("b")).to_have_count(0)


def test_old_values_do_not_look_live_while_the_gateway_hangs(page, visit):
    gateway = visit("#points?station=meter")
    expect(rows(page, "point-table")).to_have_count(2)
    os.kill(gateway.pid, signal.SIGSTOP)
    try:
        expect(page.get_by_role("alert")).to_contain_text("is not live")
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
    finally:
        os.kill(gateway.pid, signal.SIGCONT)
    expect(page.get_by_role("alert")).to_be_hidden()
    expect(page.locator("main")).to_have_css("filter", "none")


@pytest.mark.parametrize("width", [360, 1024])
def test_no_view_scrolls_sideways(page, visit, width):
    page.set_viewport_size({"width": width, "height": 700})
    visit("", [station("a_long_name_" * 5, 1)])
    for view, table in [("Overview", "lines"), ("Points", "point-table"), ("Traffic", "frames")]:
        page.get_by_role("link", name=view).click()
        expect(rows(page, table).first).to_be_visible()
        assert page.evaluate("() => document.documentElement.scrollWidth") <= width, view
