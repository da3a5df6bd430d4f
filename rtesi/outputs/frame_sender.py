"""Publishing all that is large or frequent, on a connection of its own so that no alarm waits behind it."""

import asyncio
import time
from collections import deque
from contextlib import suppress

import aiomqtt

from rtesi.messages.base import Message, encode
from rtesi.outputs.broker_address import BULK_PATIENCE_S, BrokerAddress
from rtesi.outputs.mqtt_client import Client, raise_if_cancelled

_FRAMES_PER_TOPIC = 100
_FRESH_S = 1.0
_IN_FLIGHT_BYTES = 8000  # A quarter of a second at 0.25 Mbit/s: all that an alarm can find queued on the link.
_RETRY_S = 1.0


class FrameSender:
    """Topics take turns, and frames that have waited a second are dropped, so they thin out to what the link carries.

    Of a retained topic only the latest counts, and it is never dropped.
    """

    def __init__(self, address: BrokerAddress, bed: str, denied: set[str]) -> None:
        self._address, self._bed, self._denied = address, bed, denied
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
            await asyncio.sleep(_RETRY_S)

    async def _send_all(self, client: Client) -> None:
        in_flight_bytes = 0
        while self._unsent or self._frames or not self._closing:
            self._wake.clear()
            if self._unsent:
                del self._unsent[topic := next(iter(self._unsent))]
                is_taken = await client.send(self._bed, self._retained[topic], BULK_PATIENCE_S)
                (self._denied.discard if is_taken else self._denied.add)(topic)
            elif in_flight_bytes > _IN_FLIGHT_BYTES:
                await client.round_trip(BULK_PATIENCE_S)
                in_flight_bytes = 0
            elif self._frames:
                payload = encode(frame := self._next_frame())
                await client.publish(f"rtesi/{self._bed}/{frame.topic}", payload, timeout=BULK_PATIENCE_S)
                in_flight_bytes += len(payload)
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
