"""One object of every standard type: its octets, and the fields that tshark must find in them.

Where tshark does not dissect a type's body, it has no fields here and only the octets count.
"""

from typing import NamedTuple


class Body(NamedTuple):
    octets: bytes
    fields: dict[str, str]

    def __add__(self, other: "Body") -> "Body":
        return Body(self.octets + other.octets, self.fields | other.fields)


def body(octets: str, fields: str = "") -> Body:
    return Body(bytes.fromhex(octets), dict(field.split("=") for field in fields.split()))


CP24 = body("39 30 22", "cp56time.ms=12345 cp56time.min=34 cp56time.iv=0")
CP56 = CP24 + body(
    "0C CF 06 18", "cp56time.hour=12 cp56time.day=15 cp56time.month=6 cp56time.year=24"
)

SINGLE = body("91", "siq.spi=1 siq.bl=1 siq.sb=0 siq.nt=0 siq.iv=1")
DOUBLE = body("42", "diq.dpi=2 diq.nt=1 diq.iv=0")
STEP = body("FB 01", "vti.v=-5 vti.t=1 qds.ov=1")
# tshark shows a bitstring's first octet first.
BITSTRING = body("01 02 03 04", "bitstring=0x01020304")
NORMALIZED = body("00 40", "normval=0.5")
SCALED = body("18 FC", "scalval=-1000")
FLOAT = body("00 00 46 42", "float=49.5")
COUNTER = body("40 E2 01 00 25", "bcr.count=123456 bcr.sq=5 bcr.cy=1 bcr.iv=0")
QDS = body("20", "qds.sb=1 qds.iv=0")
QOS = body("03", "qos.ql=3 qos.se=0")
QPM = body("01", "qpm.kpa=1")

# The type without a time tag, with three octets and with seven; and the value.
_MONITORED = [
    (1, 2, 30, SINGLE),
    (3, 4, 31, DOUBLE),
    (5, 6, 32, STEP),
    (7, 8, 33, BITSTRING + QDS),
    (9, 10, 34, NORMALIZED + QDS),
    (11, 12, 35, SCALED + QDS),
    (13, 14, 36, FLOAT + QDS),
    (15, 16, 37, COUNTER),
    (None, 17, 38, body("02 10 00")),
    (None, 18, 39, body("03 08 20 00")),
    (None, 19, 40, body("05 10 30 00")),
    (20, None, None, body("01 02 03 04 00")),
    (21, None, None, NORMALIZED),
]


def _reports() -> dict[int, tuple[int, Body]]:
    reports = {}
    for untimed, short, full, value in _MONITORED:
        if untimed:
            reports[untimed] = untimed, value
        if full:
            for sent, tag in (short, CP24), (full, CP56):
                reports[sent] = full, value + (tag if value.fields else Body(tag.octets, {}))
    return reports


# By the type that an outstation sends: the type that goes up, and the body.
REPORTS = _reports()

COMMANDS = {
    45: body("05", "sco.on=1 sco.qu=1 sco.se=0"),
    46: body("0A", "dco.on=2 dco.qu=2 dco.se=0"),
    47: body("01", "rco.up=1 rco.qu=0 rco.se=0"),
    48: NORMALIZED + QOS,
    49: SCALED + QOS,
    50: FLOAT + QOS,
    51: BITSTRING,
}
TIMED_COMMAND_OFFSET = 58 - 45

# The other requests of a master: their cause, IOA and body.
REQUESTS = {
    100: (6, 0, body("15", "qoi=21")),
    101: (6, 0, body("45", "rqt=5 frz=1")),
    102: (5, 250, body("")),
    104: (6, 0, body("AA 55")),
    105: (6, 0, body("01", "qrp=1")),
    106: (6, 0, body("10 00")),
    107: (6, 0, body("01 02 39 30 22 0C CF 06 18")),
    110: (6, 110, NORMALIZED + QPM),
    111: (6, 111, SCALED + QPM),
    112: (6, 112, FLOAT + QPM),
    113: (6, 113, body("03")),
    120: (13, 120, body("01 00 10 00 00 00")),
    121: (13, 120, body("01 00 01 10 00 00 00")),
    122: (13, 120, body("01 00 00 01")),
    123: (13, 120, body("01 00 01 03 65")),
    124: (13, 120, body("01 00 01 03")),
    125: (13, 120, body("01 00 01 02 AA BB")),
    126: (5, 120, body("01 00 10 00 00 20 39 30 22 0C CF 06 18")),
    127: (13, 120, body("01 00 39 30 22 0C CF 06 18 39 30 22 0D CF 06 18")),
    # Last, because it sets the clock by which a command's age is judged.
    103: (6, 0, CP56),
}
