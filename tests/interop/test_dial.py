"""The gateway dials an OpenSSL server."""

import socket
import ssl

import pytest

from peers.authority import Authority
from peers.gateway import Gateway
from peers.waiting import PATIENCE

FILES = {"certificate": "gateway.pem", "key": "gateway.key", "client_ca": "ca.pem", "crl": "ca.crl"}
STARTDT_ACT = bytes.fromhex("680407000000")


@pytest.fixture
def ca(tmp_path):
    authority = Authority(tmp_path)
    authority.issue("centre", "subjectAltName=DNS:centre.example")
    authority.issue("local", "subjectAltName=IP:127.0.0.1")
    return authority


@pytest.fixture
def dial(keep, ca):
    def dial(**keys) -> tuple[Gateway, socket.socket]:
        server = keep(socket.create_server(("127.0.0.1", 0)))
        server.settimeout(PATIENCE)
        keys |= {"addresses": f"127.0.0.1:{server.getsockname()[1]}", "start_by": "gateway"}
        iec104 = {"listen": "none", "tls": FILES | {"listen": "none"}, "masters": [{"dial": keys}]}
        gateway = keep(Gateway(ca.folder, [], iec104=iec104))
        peer = keep(server.accept()[0])
        peer.settimeout(PATIENCE)
        return gateway, peer

    return dial


def secure(peer: socket.socket, ca: Authority, name: str) -> ssl.SSLSocket:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(ca.folder / "ca.pem")
    context.load_cert_chain(ca.folder / f"{name}.pem", ca.folder / f"{name}.key")
    return context.wrap_socket(peer, server_side=True)


@pytest.mark.parametrize(
    ("name", "keys"), [("local", {}), ("centre", {"server_name": "centre.example"})]
)
def test_both_sides_prove_who_they_are(ca, dial, name, keys):
    with secure(dial(**keys)[1], ca, name) as peer:
        assert peer.getpeercert()["subject"] == ((("commonName", "gateway"),),)
        assert peer.recv(6) == STARTDT_ACT


@pytest.mark.parametrize(
    ("name", "reason"),
    [("centre", "has another name"), ("local", "is revoked"), ("other/local", "is not from a CA")],
)
def test_a_wrong_server_is_refused_with_its_reason(ca, dial, name, reason):
    Authority(ca.folder / "other").issue("local", "subjectAltName=IP:127.0.0.1")
    ca.run("openssl ca -config ca.cnf -revoke local.pem")
    ca.run("openssl ca -config ca.cnf -gencrl -out ca.crl")
    gateway, peer = dial()
    with pytest.raises(OSError):
        secure(peer, ca, name)
    gateway.expect_log(f"cannot connect to .*its certificate {reason}")


def test_tls_can_be_left_out_for_one_group(dial):
    assert dial(tls=False)[1].recv(6) == STARTDT_ACT
