"""101 outstations and a 104 master from hat-drivers."""

from collections.abc import Awaitable

from hat.drivers import iec101, iec104, net
from hat.drivers.iec101.encoder import Encoder
from hat.drivers.iec60870 import link

from peers.cable import BAUD, Cable
from peers.waiting import Inbox, run

GOOD_STATE = iec101.IndicationQuality(False, False, False, False)
GOOD = iec101.MeasurementQuality(False, False, False, False, False)
ACTIVATION = iec101.CommandReqCause.ACTIVATION
CONFIRMATION = iec101.CommandResCause.ACTIVATION_CONFIRMATION
TERMINATION = iec101.CommandResCause.ACTIVATION_TERMINATION
SPONTANEOUS = iec101.DataResCause.SPONTANEOUS
INTERROGATED = iec101.DataResCause.INTERROGATED_STATION

# What every outstation calls itself.
OWN_ADDRESS = 1
LONGEST_ASDU = 253


def packed(asdus: list[bytes], header: int) -> list[bytes]:
    """Joins neighbours that have the same header. hat-drivers puts one object in each ASDU."""
    joined = asdus[:1]
    for asdu in asdus[1:]:
        last, objects = joined[-1], asdu[header:]
        is_alike = last[0] == asdu[0] and last[2:header] == asdu[2:header]
        if is_alike and len(last) + len(objects) <= LONGEST_ASDU:
            joined[-1] = bytes([last[0], last[1] + 1]) + last[2:] + objects
        else:
            joined.append(asdu)
    return joined


class Outstation:
    """Answers interrogations from its points, and confirms and terminates commands."""

    def __init__(self, points: dict[int, iec101.Data], fills_frames: bool = False) -> None:
        self.points = points
        self._fills_frames = fills_frames
        self.received = Inbox()

    def report(self, ioa: int, data: iec101.Data, time=None, cause=SPONTANEOUS) -> None:
        self.points[ioa] = data
        message = iec101.DataMsg(False, 0, OWN_ADDRESS, ioa, data, time, cause)
        run(self._connection.send([message]))

    async def serve(self, opening: Awaitable[link.Connection], sizes: dict[str, int]) -> None:
        wire = await opening
        field_sizes = (
            iec101.CauseSize(sizes["cot_size"]),
            iec101.AsduAddressSize(sizes["common_address_size"]),
            iec101.IoAddressSize(sizes["ioa_size"]),
        )
        self._connection = iec101.Connection(wire, *field_sizes)
        header = 2 + sizes["cot_size"] + sizes["common_address_size"]
        while True:
            for request in await self._connection.receive():
                self.received.append(request)
                asdus = [bytes(it) for it in Encoder(*field_sizes).encode(self._answer(request))]
                for asdu in packed(asdus, header) if self._fills_frames else asdus:
                    await wire.send(asdu)

    def _answer(self, request: iec101.Msg) -> list[iec101.Msg]:
        if isinstance(request, iec101.InterrogationMsg):
            origin = request.originator_address
            data = [
                iec101.DataMsg(False, origin, OWN_ADDRESS, ioa, value, None, INTERROGATED)
                for ioa, value in self.points.items()
            ]
        elif isinstance(request, iec101.CommandMsg):
            data = []
            if getattr(request.command, "select", False):
                return [request._replace(cause=CONFIRMATION)]
        else:
            return []
        return [request._replace(cause=CONFIRMATION), *data, request._replace(cause=TERMINATION)]


class Line:
    """Outstations, by link address, at the far end of a cable."""

    def __init__(
        self,
        balanced: bool,
        sizes: dict[str, int],
        outstations: dict[int, Outstation],
        baud: int = BAUD,
        taps: int = 0,
    ) -> None:
        self.cable = Cable(baud, taps)
        self.settings = sizes | {
            "port": self.cable.gateway_port,
            "protocol": "iec101-balanced" if balanced else "iec101-unbalanced",
            "baud": baud,
        }
        run(self._open(balanced, sizes, outstations))

    async def _open(
        self, balanced: bool, sizes: dict[str, int], outstations: dict[int, Outstation]
    ) -> None:
        create = link.create_balanced_link if balanced else link.create_slave_link
        address_size = link.AddressSize(sizes["link_address_size"])
        self._link = await create(self.cable.peer_port, address_size, baudrate=BAUD)
        for address, outstation in outstations.items():
            if balanced:
                opening = self._link.open_connection(
                    link.Direction.B_TO_A, address, response_timeout=1, status_delay=0.2
                )
            else:
                opening = self._link.open_connection(address)
            self._link.async_group.spawn(outstation.serve, opening, sizes)

    def close(self) -> None:
        run(self._link.async_close())
        self.cable.close()


class Master:
    def __init__(self, port: int, **options) -> None:
        self.received = Inbox()
        run(self._connect(port, options))

    async def _connect(self, port: int, options: dict) -> None:
        self._connection = await iec104.connect(net.TcpAddress("127.0.0.1", port), **options)
        self._connection.async_group.spawn(self._receive)

    async def _receive(self) -> None:
        while True:
            self.received.extend(await self._connection.receive())

    def _expect(self, kind: type, **fields) -> iec104.Msg:
        return self.received.expect(
            lambda message: (
                isinstance(message, kind)
                and all(getattr(message, name) == value for name, value in fields.items())
            )
        )

    def send(self, message: iec104.Msg) -> None:
        run(self._connection.send([message]))

    def interrogate(self, station: int) -> dict[int, iec104.Data]:
        """The station's points by IOA."""
        start = len(self.received)
        request = iec104.InterrogationMsg(False, 0, station, 20, False, ACTIVATION)
        run(self._connection.send([request]))
        for cause in CONFIRMATION, TERMINATION:
            answer = self._expect(iec104.InterrogationMsg, asdu_address=station)
            assert answer == request._replace(cause=cause)
        data = [message for message in self.received[start:] if message.cause == INTERROGATED]
        assert all(message.asdu_address == station and not message.time for message in data)
        points = {message.io_address: message.data for message in data}
        assert len(points) == len(data), "a point came twice"
        return points

    def expect_data(self, station: int, ioa: int, cause=SPONTANEOUS) -> iec104.DataMsg:
        return self._expect(iec104.DataMsg, asdu_address=station, io_address=ioa, cause=cause)

    def command(self, station: int, ioa: int, command: iec104.Command, time=None) -> bool:
        """Whether the command was confirmed positively. Its answers must mirror it."""
        request = iec104.CommandMsg(False, 9, station, ioa, command, False, time, ACTIVATION)
        run(self._connection.send([request]))
        answer = self._expect(iec104.CommandMsg)
        if answer.is_negative_confirm:
            return False
        assert answer == request._replace(cause=CONFIRMATION)
        if not getattr(command, "select", False):
            assert self._expect(iec104.CommandMsg) == request._replace(cause=TERMINATION)
        return True

    def close(self) -> None:
        run(self._connection.async_close())
