"""`gw104 master` against a c104 (lib60870) server, and against the gateway over TLS."""

import csv
import os
import socket
import subprocess
from types import SimpleNamespace

import c104
import pytest

from peers.authority import Authority
from peers.gateway import Gateway
from peers.waiting import PATIENCE


def master(port: int, words: str, status: int = 0, cwd=None) -> str:
    command = [os.environ["GW104"], "master", f"127.0.0.1:{port}", *words.split()]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=PATIENCE, cwd=cwd, check=False
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def peer():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    server = c104.Server(ip="127.0.0.1", port=port)
    station = server.add_station(common_address=47)
    station.add_point(io_address=11, type=c104.Type.M_ME_NC_1).value = -12.5
    station.add_point(io_address=12, type=c104.Type.M_IT_NA_1).value = 4321
    server.start()
    yield SimpleNamespace(port=port, station=station)
    server.stop()


def output(peer, kind, response=c104.ResponseState.SUCCESS, **options) -> list:
    """Adds IOA 20, and returns the values that it is given."""
    values = []

    # c104 checks the annotations of its callbacks.
    def receive(
        point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
    ) -> c104.ResponseState:
        if not message.is_select_command:
            values.append(point.value)
        return response

    peer.station.add_point(io_address=20, type=kind, **options).on_receive(receive)
    return values


def test_a_broadcast_interrogation_is_logged(peer, tmp_path):
    master(peer.port, "interrogate --csv log.csv", cwd=tmp_path)
    rows = csv.DictReader((tmp_path / "log.csv").read_text().splitlines())
    assert ("47", "11", "-12.5") in [(r["common_address"], r["ioa"], r["value"]) for r in rows]


@pytest.mark.parametrize(
    ("action", "answer"),
    [
        ("interrogate", "IOA=11 -12.5"),
        ("read 11", "IOA=11 -12.5"),
        ("counters", "IOA=12 4321"),
        ("clock", "C_CS_NA_1(103) confirmation"),
        ("test", "C_TS_TA_1(107) confirmation"),
    ],
)
def test_an_action_is_answered(peer, action, answer):
    assert answer in master(peer.port, f"-a 47 {action}")


@pytest.mark.parametrize(
    ("kind", "words", "value"),
    [
        (c104.Type.C_SC_NA_1, "single 20 on", True),
        (c104.Type.C_DC_TA_1, "double 20 off --time-tag", c104.Double.OFF),
        (c104.Type.C_RC_NA_1, "step 20 higher", c104.Step.HIGHER),
        (c104.Type.C_SE_NC_1, "float 20 -1.5", -1.5),
    ],
)
def test_a_command_is_carried_out_once(peer, kind, words, value):
    values = output(peer, kind)
    master(peer.port, f"-a 47 command {words}")
    assert values == [value]


def test_select_and_execute(peer):
    values = output(peer, c104.Type.C_SC_NA_1, command_mode=c104.CommandMode.SELECT_AND_EXECUTE)
    master(peer.port, "-a 47 command single 20 on --select")
    assert values == [True]


def test_a_refusal_gives_status_3(peer):
    output(peer, c104.Type.C_SC_NA_1, c104.ResponseState.FAILURE)
    assert "refused" in master(peer.port, "-a 47 command single 20 on", 3)


def test_tls_needs_a_certificate_and_the_right_server_name(keep, tmp_path):
    Authority(tmp_path)
    files = {"certificate": "gateway.pem", "key": "gateway.key", "client_ca": "ca.pem"}
    iec104 = {
        "listen": "none",
        "tls": {"listen": "127.0.0.1:0"} | files,
        "masters": [{"name": "centre", "allow": "127.0.0.1"}],
    }
    port = keep(Gateway(tmp_path, [], iec104=iec104)).tls_port
    own, name = "--certificate scada.pem --key scada.key", "--server-name 192.0.2.1"
    answer = master(port, f"--ca ca.pem {own} {name} -a 1 test", 3, tmp_path)
    assert "unknown common address" in answer
    assert "TLS failed" in master(port, f"--ca ca.pem {own} -a 1 test", 5, tmp_path)
    master(port, f"--ca ca.pem {name} -a 1 test", 5, tmp_path)
