"""The routes of a running gateway, `gw104 status`, and a capture as tshark reads it."""

import http.client
import json
import os
import re
import shlex
import socket
import subprocess
from types import SimpleNamespace

import pytest

from peers import sites
from peers.gateway import Gateway
from peers.modbus_server import ModbusServer
from peers.raw import RawMaster, RawOutstation
from peers.waiting import wait_for

DEAD = 'dead "one" \\ <b>'


@pytest.fixture(scope="module")
def site(keep_for_module, tmp_path_factory):
    folder = tmp_path_factory.mktemp("diagnosis")
    rtu, device = keep_for_module(RawOutstation(sites.USUAL)), keep_for_module(ModbusServer())
    level = {"ioa": 7, "name": "Öl level", "type": "scaled", "table": "holding", "address": 0}
    modbus = {"address": device.address, "poll": "50ms"}
    stations = [
        sites.outstation(513, "bus", 1),
        {"name": "meter", "common_address": 10, "modbus": modbus, "points": [level]},
        sites.outstation(514, "unplugged", 1) | {"name": DEAD},
    ]
    lines = {"bus": rtu.settings, "unplugged": {"port": "absent", "protocol": "iec101-balanced"}}
    web = {"listen": "127.0.0.1:0", "allow": ["127.0.0.1"], "hosts": ["gw.example"]}
    gateway = keep_for_module(Gateway(folder, stations, lines, web=web))
    master = keep_for_module(RawMaster(gateway.port))
    port = int(gateway.expect_log(r"page at http://[\d.]+:(\d+)/")[1])
    site = SimpleNamespace(port=port, master=master, rtu=rtu, folder=folder)
    wanted = ["online", "online", "offline"]
    wait_for(lambda: [it["state"] for it in data(site, "status")["stations"]] == wanted, "states")
    return site


def get(site, path, method="GET", source="127.0.0.1", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", site.port, 30, (source, 0))
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read().decode()


def data(site, path):
    return json.loads(get(site, f"/api/{path}")[1])


def command(site, *arguments):
    return [os.environ["GW104"], *arguments, "--config", str(site.folder / "gateway.yaml")]


def test_the_overview_says_why_a_station_is_silent(site):
    assert "absent" in data(site, "status")["stations"][2]["last_error"]["text"]
    printed = subprocess.run(command(site, "status"), check=True, capture_output=True, text=True)
    assert re.search(r"\n  unplugged +closed .*absent", printed.stdout)
    assert re.search(r"\n  centre +started +127\.0\.0\.1:", printed.stdout)


def test_metrics_are_labelled_and_names_are_escaped(site):
    lines = get(site, "/metrics")[1].splitlines()
    assert 'gw104_station_online{station="meter"} 1' in lines
    assert r'gw104_station_online{station="dead \"one\" \\ <b>"} 0' in lines
    assert 'gw104_line_open{line="unplugged"} 0' in lines
    assert 'gw104_group_started{group="centre"} 1' in lines
    assert get(site, "/health") == (200, "ok\n")


def test_points_are_found_by_name_in_any_case(site):
    (point,) = data(site, "points?search=%C3%B6L")["points"]
    assert (point["station"], point["ioa"], point["quality"]) == ("meter", 7, [])
    assert data(site, "points?search=nothing")["total"] == 0
    assert get(site, "/api/points?limit=x")[0] == 400


def test_traffic_is_filtered_by_station(site):
    frames = wait_for(lambda: data(site, "traffic?station=meter")["frames"], "frames")
    assert {frame["protocol"] for frame in frames} == {"modbus-tcp"}


def test_strangers_foreign_names_and_writes_are_refused(site):
    assert get(site, "/", Host="other.example")[0] == 403
    assert get(site, "/", Host="gw.example:8104")[0] == 200
    assert get(site, "/api/status", "POST")[0] == 405
    assert get(site, "/frames")[0] == 404
    with pytest.raises(ConnectionError):
        get(site, "/", source="127.0.0.2")


def test_silent_viewers_are_limited_and_then_dropped(site):
    idle = [socket.create_connection(("127.0.0.1", site.port), 30) for _ in range(24)]
    with pytest.raises(ConnectionError):
        get(site, "/health")
    for connection in idle:
        with connection:
            connection.makefile("rb").read()
    assert get(site, "/health")[0] == 200


def test_tshark_reads_a_capture_that_stops_at_its_size(site):
    file = site.folder / "capture.pcapng"
    arguments = command(site, "capture", "--output", str(file), "--max-size", "40")
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as capture:
        capture.stderr.readline()
        advice = capture.stderr.readline()
        site.master.send(45, 6, 513, 9, b"\x01")
        assert "--max-size is reached" in capture.stderr.read()
    assert capture.returncode == 0
    assert 39_000 < file.stat().st_size <= 40_000
    options = shlex.split(advice.partition("open it with")[2])
    fields = ["frame.protocols", "iec60870_asdu.ioa", "modbus.regval_uint16", "_ws.malformed"]
    tshark = ["tshark", "-nr", file, *options, "-Tfields", *(f"-e{field}" for field in fields)]
    rows = subprocess.run(tshark, check=True, capture_output=True, text=True).stdout.splitlines()
    # Versions differ in whether they list this layer.
    assert {row.replace(":iec60870_104", "") for row in rows} == {
        "rtacser:iec60870_101\t\t\t",
        "rtacser:iec60870_101:iec60870_asdu\t9\t\t",
        "exported_pdu:iec60870_asdu\t9\t\t",
        "exported_pdu:mbtcp:modbus\t\t\t",
        "exported_pdu:mbtcp:modbus\t\t0\t",
    }
