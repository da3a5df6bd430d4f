"""What rtesi needs from an MQTT client beyond aiomqtt's: denials, and knowing how far behind the link is."""

import asyncio
import socket
from contextlib import suppress
from typing import Any

import aiomqtt

from rtesi.messages.base import Message, encode

_NOT_AUTHORIZED = 135


class Client(aiomqtt.Client):
    _is_denied = False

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

    def hang_up(self) -> None:
        """A polite disconnection would wait behind all that is queued."""
        if isinstance(connection := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)


def raise_if_cancelled() -> None:
    """A connection that breaks while it is being closed raises its own error in place of a cancellation."""
    if (task := asyncio.current_task()) is not None and task.cancelling():
        raise asyncio.CancelledError
