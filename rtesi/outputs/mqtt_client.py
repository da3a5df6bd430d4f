"""What rtesi needs from an MQTT client beyond aiomqtt's: refusals, and knowing how far behind the link is."""

import asyncio
import math
import socket
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import aiomqtt

NOT_AUTHORIZED = "Not authorized"
_FIRST_FAILURE_CODE = 128
_WINDOW_BYTES = 8192  # Linux doubles it, and uses up to half for itself: 0.3 to 0.5 s at 0.25 Mbit/s.
_PIECE_BYTES = 4096
T = TypeVar("T")


class Client(aiomqtt.Client):
    largest_packet_bytes = math.inf  # Unless the broker states a limit.
    sent_bytes = 0
    _refusal = ""

    @property
    def is_lost(self) -> bool:
        return self._disconnected.done()

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self.largest_packet_bytes = getattr(properties, "MaximumPacketSize", math.inf)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        super()._on_disconnect(*arguments, **named)
        self._retrieve_error()

    def _retrieve_error(self) -> None:
        if self.is_lost and not self._disconnected.cancelled():
            self._disconnected.exception()  # Marks it as seen, or asyncio prints it if nobody was waiting.

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        self._refusal = str(reason_code) * reason_code.is_failure  # aiomqtt throws the broker's answer away.
        super()._on_publish(client, userdata, mid, reason_code, properties)

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:
        """aiomqtt would wait out its time for an answer on a connection that is gone."""
        if fut is self._connected or fut is self._disconnected:
            return await super()._wait_for(fut, timeout)
        answer = asyncio.ensure_future(fut)
        ends: list[asyncio.Future[Any]] = [answer, self._disconnected]
        try:
            await asyncio.wait(ends, timeout=timeout or self.timeout, return_when=asyncio.FIRST_COMPLETED)
            if answer.done():
                return answer.result()
        finally:
            answer.cancel()
        if not self.is_lost:
            raise aiomqtt.MqttError("Operation timed out")
        self._retrieve_error()
        self.hang_up()  # After an answer that paho cannot parse, it would leave the socket open.
        raise aiomqtt.MqttError("The connection was lost")

    async def send(self, topic: str, payload: bytes, is_event: bool, retain: bool, timeout_s: float) -> str:
        """The broker's reason if it refused, which only MQTT 5 tells, and only at QoS 1. One call at a time."""
        self._refusal = ""
        self.sent_bytes += len(payload)
        await self.publish(topic, payload, int(is_event or retain), retain, timeout=timeout_s)
        return self._refusal

    async def listen(self, topics: Sequence[str], timeout_s: float | None = None) -> list[str]:
        """Subscribe, and return the topics that the broker refused."""
        codes = await self.subscribe([(topic, 1) for topic in topics], timeout=timeout_s) if topics else ()
        values = [code if isinstance(code, int) else code.value for code in codes]
        return [topic for topic, value in zip(topics, values, strict=False) if value >= _FIRST_FAILURE_CODE]

    async def round_trip(self, timeout_s: float) -> None:
        """Returns once all that was queued before it, either way, has crossed the link.

        Ending a subscription that never existed changes nothing, and is answered in order.
        """
        await self.unsubscribe("rtesi/round-trip", timeout=timeout_s)

    def give_way(self) -> None:
        """Keep little in flight either way, since whatever is can queue in a router ahead of an alarm."""
        connection, send, has_sent = self._client.socket(), self._client._sock_send, False
        if not isinstance(connection, socket.socket):
            return

        def send_a_piece(data: bytes) -> int:
            """Linux takes up to 64 kB beyond its limit, unless it is asked between pieces whether there is room."""
            nonlocal has_sent
            if has_sent:
                has_sent = False
                raise BlockingIOError
            count = send(data[:_PIECE_BYTES])
            has_sent = True
            return count

        self._client._sock_send = send_a_piece  # type: ignore[method-assign, assignment]
        with suppress(OSError):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _WINDOW_BYTES)
            # Loopback's segments are larger than that window, and it would stall.
            if connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) < _PIECE_BYTES:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _WINDOW_BYTES)

    def hang_up(self) -> None:
        """A polite disconnection would wait behind all that is queued."""
        if isinstance(connection := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)


def raise_if_cancelled() -> None:
    """A connection that breaks while it is being closed raises its own error in place of a cancellation."""
    if (task := asyncio.current_task()) is not None and task.cancelling():
        raise asyncio.CancelledError
