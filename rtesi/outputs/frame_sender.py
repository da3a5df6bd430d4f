"""Publishing all that is large or frequent, on a connection of its own so that no alarm waits behind it."""

import asyncio
import time
from collections import deque
from contextlib import suppress

import aiomqtt

from rtesi.messages.base import Message
from rtesi.outputs.broker_address import BULK_PATIENCE_S, BrokerAddress
from rtesi.outputs.mqtt_client import Client, raise_if_cancelled
from rtesi.outputs.sender import RETRY_S, Sender

_FRAMES_PER_TOPIC = 100
_FRESH_S = 1.0
_IN_FLIGHT_BYTES = 8000  # A quarter of a second at 0.25 Mbit/s: all that an alarm can find queued on the link.
_RECONNECT_S = 1.0


class FrameSender:
    """Topics take turns, and frames that have waited a second are dropped, so they thin out to what the link carries.

    Of a retained topic only the latest counts, and it is never dropped.
    """

    def __init__(self, address: BrokerAddress, sender: Sender) -> None:
        self._address, self._sender = address, sender
        self._frames: dict[str, deque[tuple[float, Message]]] = {}  # Only topics with some waiting, next in turn first.
        self._retained: dict[str, Message] = {}
        self._unsent: dict[str, None] = {}
        self._wake = asyncio.Event()
        self._closing = False
        self.dropped = 0

    def put(self, message: Message) -> None:
        if message.retained:
            self._retained[message.topic], self._unsent[message.topic] = message, None
        else:
            waiting = self._frames.setdefault(message.topic, deque(maxlen=_FRAMES_PER_TOPIC))
            self.dropped += len(waiting) == _FRAMES_PER_TOPIC
            waiting.append((time.monotonic(), message))
        self._wake.set()

    def close(self) -> None:
        self._closing = True
        self._wake.set()

    async def run(self) -> None:
        while not self._closing:
            with suppress(aiomqtt.MqttError):  # The publisher's own connection reports a lost broker.
                async with self._address.publishing(is_bulk=True) as client:
                    client.give_way()
                    self._unsent = dict.fromkeys(self._retained)
                    try:
                        await self._send_all(client)
                        return
                    except BaseException:
                        client.hang_up()
                        raise
            raise_if_cancelled()
            await asyncio.sleep(_RECONNECT_S)

    async def _send_all(self, client: Client) -> None:
        crossed_bytes, retry_at = 0, 0.0
        while self._unsent or self._frames or not self._closing:
            self._wake.clear()
            if self._unsent:
                del self._unsent[topic := next(iter(self._unsent))]
                if not await self._sender.send(client, self._retained[topic], BULK_PATIENCE_S):
                    retry_at = time.monotonic() + RETRY_S
                crossed_bytes = client.sent_bytes
            elif time.monotonic() > retry_at and (refused := self._retained.keys() & self._sender.refused):
                self._unsent = dict.fromkeys(refused)
            elif client.sent_bytes - crossed_bytes > _IN_FLIGHT_BYTES:
                await client.round_trip(BULK_PATIENCE_S)
                crossed_bytes = client.sent_bytes
            elif self._frames:
                await self._sender.send(client, self._next_frame(), BULK_PATIENCE_S)
            else:
                await self._wake.wait()
        await client.round_trip(BULK_PATIENCE_S)

    def _next_frame(self) -> Message:
        waiting = self._frames.pop(topic := next(iter(self._frames)))
        while len(waiting) > 1 and time.monotonic() - waiting[0][0] > _FRESH_S:
            waiting.popleft()
            self.dropped += 1
        frame = waiting.popleft()[1]
        if waiting:
            self._frames[topic] = waiting
        return frame
