"""A 104 master from c104, which is built on lib60870."""

from typing import Any

import c104

from peers.waiting import Inbox, wait_for


class Master:
    """c104 can miss a very fast reply, so requests are judged by the frames that it received."""

    def __init__(self, port: int, stations: list[int]) -> None:
        self.frames = Inbox()
        self._client = c104.Client()
        self._connection = self._client.add_connection("127.0.0.1", port, c104.Init.MUTED)
        self.stations = {at: self._connection.add_station(at) for at in stations}

        # c104 checks the annotations of its callbacks.
        def record(connection: c104.Connection, data: bytes) -> None:
            self.frames.append(c104.explain_bytes_dict(apdu=data))

        def learn(
            client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type
        ) -> None:
            station.add_point(io_address, point_type)

        self._connection.on_receive_raw(record)
        self._client.on_new_point(learn)
        self._client.start()
        wait_for(lambda: self._connection.is_connected, "c104 to connect")
        self._connection.unmute()
        wait_for(lambda: self._connection.state == c104.ConnectionState.OPEN, "STARTDT con")

    def expect_completion(self, type_id: c104.Type) -> None:
        for cause in c104.Cot.ACTIVATION_CON, c104.Cot.ACTIVATION_TERMINATION:
            frame = self.frames.expect(lambda frame: frame.get("type") == type_id)
            assert (frame["cot"], frame["negative"]) == (cause, False)

    def interrogate(self, station: int) -> None:
        self._connection.interrogation(station, wait_for_response=False)
        self.expect_completion(c104.Type.C_IC_NA_1)

    def point(self, station: int, ioa: int, value: Any) -> c104.Point:
        """Waits until the point has this value."""

        def probe() -> c104.Point | None:
            point = self.stations[station].get_point(ioa)
            if point is None:
                return None
            # c104 has its own classes for normalized and scaled values.
            shown = point.value
            is_wrapped = isinstance(shown, c104.NormalizedFloat | c104.Int16)
            return point if (float(shown) if is_wrapped else shown) == value else None

        return wait_for(probe, f"{value} at IOA {ioa}")

    def forget(self, station: int, ioa: int) -> None:
        """c104 takes a point in one type only, with or without a time tag."""
        self.stations[station].remove_point(ioa)

    def operate(self, station: int, ioa: int, type_id: c104.Type, value: Any) -> None:
        point = self.stations[station].add_point(ioa, type_id)
        point.value = value
        point.transmit(c104.Cot.ACTIVATION)
        self.expect_completion(type_id)

    def close(self) -> None:
        self._client.stop()
