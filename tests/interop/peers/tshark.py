"""Writes frames to pcap files, and reads them back through tshark."""

import struct
import subprocess
from pathlib import Path
from xml.etree import ElementTree

LINK_TYPE_IP = 101
LINK_TYPE_SERIAL = 250
ASDU = "iec60870_asdu."

Fields = dict[str, str]


def read_104(path: Path, apdus: list[bytes]) -> list[Fields]:
    packets, sequence, loopback = [], 1, bytes([127, 0, 0, 1])
    for apdu in apdus:
        ip = struct.pack(">BBHIBBH", 0x45, 0, 40 + len(apdu), 0, 64, 6, 0) + loopback * 2
        tcp = struct.pack(">HHIIBBHI", 2404, 50000, sequence, 1, 0x50, 0x18, 0xFFFF, 0)
        packets.append(ip + tcp + apdu)
        sequence += len(apdu)
    return _dissect(path, LINK_TYPE_IP, packets, [])


def read_101(path: Path, frames: list[bytes], sizes: dict[str, int]) -> list[Fields]:
    options = ["-d", "rtacser.data,iec60870_101"]
    for preference, size in [
        ("linkaddr_len", "link_address_size"),
        ("cot_len", "cot_size"),
        ("asdu_addr_len", "common_address_size"),
        ("asdu_ioa_len", "ioa_size"),
    ]:
        options += ["-o", f"iec60870_101.{preference}:{sizes[size]} octet"]
    sent = struct.pack(">QBBH", 0, 1, 0, 0)
    return _dissect(path, LINK_TYPE_SERIAL, [sent + frame for frame in frames], options)


def _dissect(path: Path, link_type: int, packets: list[bytes], options: list[str]) -> list[Fields]:
    """Each packet's ASDU fields. The values of a repeated field are joined by commas."""
    header = struct.pack("<IHHQII", 0xA1B2C3D4, 2, 4, 0, 0xFFFF, link_type)
    records = [struct.pack("<QII", 0, len(packet), len(packet)) + packet for packet in packets]
    path.write_bytes(header + b"".join(records))
    command = ["tshark", "-n", "-r", str(path), "-T", "pdml", *options]
    pdml = subprocess.run(command, check=True, capture_output=True).stdout
    return [_fields(packet) for packet in ElementTree.fromstring(pdml).iter("packet")]


def _fields(packet: ElementTree.Element) -> Fields:
    values: dict[str, list[str]] = {}
    for element in packet.iter():
        name, shown = element.get("name", ""), element.get("show", "")
        if name.startswith(ASDU):
            # Versions differ in how they show a flag.
            shown = {"True": "1", "False": "0"}.get(shown, shown)
            values.setdefault(name.removeprefix(ASDU), []).append(shown)
        elif name == "_ws.malformed":
            values["malformed"] = ["1"]
    return {name: ",".join(shown) for name, shown in values.items()}
