"""What rtesi needs from an MQTT client beyond aiomqtt's: denials, and knowing how far behind the link is."""

import asyncio
import socket
from contextlib import suppress
from typing import Any

import aiomqtt

from rtesi.messages.base import Message, encode

_NOT_AUTHORIZED = 135
_WINDOW_BYTES = 8192  # Linux doubles it, and uses up to half for itself: 0.3 to 0.5 s at 0.25 Mbit/s.
_PIECE_BYTES = 4096


class Client(aiomqtt.Client):
    _is_denied = False

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        super()._on_disconnect(*arguments, **named)
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # Marks it as seen, or asyncio prints it if nobody was waiting.

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        self._is_denied = reason_code.value == _NOT_AUTHORIZED  # aiomqtt throws the broker's answer away.
        super()._on_publish(client, userdata, mid, reason_code, properties)

    async def send(self, bed: str, message: Message, timeout_s: float) -> bool:
        """False if the broker denied it, which only MQTT 5 tells, and only at QoS 1. One call at a time."""
        qos = int(message.is_event or message.retained)
        await self.publish(f"rtesi/{bed}/{message.topic}", encode(message), qos, message.retained, timeout=timeout_s)
        return not self._is_denied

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
