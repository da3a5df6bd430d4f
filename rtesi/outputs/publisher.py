"""Publishing to MQTT from behind our own queues, through any loss of the broker."""

import asyncio
from collections import deque
from contextlib import suppress

import aiomqtt
import msgspec

from rtesi.core.errors import InputError
from rtesi.messages.base import Message, encode
from rtesi.messages.status import Status
from rtesi.outputs.broker_address import BrokerAddress

_MAX_FRAMES = 200
_MAX_EVENTS = 200_000
_LONGEST_PAUSE_S = 2.0
_SIGN_OF_LIFE_S = 2.5


class Publisher:
    """Events wait and go out in order. Frames drop oldest first. Of a retained topic only the latest counts."""

    def __init__(self, address: BrokerAddress, bed: str) -> None:
        self._address, self._bed = address, bed
        self._events: deque[Message] = deque()
        self._frames: deque[Message] = deque(maxlen=_MAX_FRAMES)
        self._retained: dict[str, Message] = {}
        self._stale: dict[str, None] = {}
        self._wake = asyncio.Event()
        self._closing = False
        self.frames_dropped = 0
        self.problem = ""

    def put(self, message: Message) -> None:
        if message.retained:
            self._retained[message.topic], self._stale[message.topic] = message, None
        elif not message.is_event:
            self.frames_dropped += len(self._frames) == _MAX_FRAMES
            self._frames.append(message)
        elif len(self._events) < _MAX_EVENTS or message.topic == "seizure":
            self._events.append(message)
        else:
            self.problem = "the broker has been away so long that all but seizure events go only to disk"
        self._wake.set()

    def close(self) -> None:
        """`run` returns once all that waits has gone out."""
        self._closing = True
        self._wake.set()

    async def check_bed_is_free(self) -> None:
        """Done without a last will, which would mark the other run as offline. An absent broker is no refusal."""
        try:
            async with self._address.client() as client:
                await client.subscribe(self._topic("status"))
                with suppress(TimeoutError):
                    async with asyncio.timeout(0.3) as patience:
                        async for message in client.messages:
                            if _is_offline(message.payload):
                                return
                            if not message.retain:
                                raise InputError(
                                    f"Another rtesi is publishing as bed {self._bed} on {self._address.url}. Stop "
                                    "it, or choose another --bed."
                                )
                            patience.reschedule(asyncio.get_running_loop().time() + _SIGN_OF_LIFE_S)
        except aiomqtt.MqttError as error:
            if refusal := self._address.refusal(error):
                raise refusal from None

    def _topic(self, name: str) -> str:
        return f"rtesi/{self._bed}/{name}"

    async def run(self) -> None:
        last_words = Status(time_s=0.0, state="offline", reason="the connection to rtesi was lost")
        will, pause_s = aiomqtt.Will(self._topic("status"), encode(last_words), qos=1, retain=True), 0.1
        while True:
            try:
                async with self._address.client(will=will) as client:
                    self.problem, pause_s = "", 0.1
                    self._stale = dict.fromkeys(self._retained)
                    self.frames_dropped += len(self._frames)
                    self._frames.clear()
                    await self._send_all(client)
                    return
            except aiomqtt.MqttError as error:
                self.problem = f"no broker at {self._address.url} ({error})"
            if self._closing:
                return
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _send_all(self, client: aiomqtt.Client) -> None:
        while True:
            self._wake.clear()
            # `offline` must be the last word, so when closing the status waits for everything else.
            due = [topic for topic in self._stale if not (self._closing and topic == "status")]
            if due or (self._stale and not self._events and not self._frames):
                topic = (due or ["status"])[0]
                del self._stale[topic]
                await self._send(client, self._retained[topic])
            elif self._events:
                await self._send(client, self._events[0])
                self._events.popleft()  # Only once the broker has it.
            elif self._frames:
                await self._send(client, self._frames.popleft())
            elif self._closing:
                return
            else:
                await self._wake.wait()

    async def _send(self, client: aiomqtt.Client, message: Message) -> None:
        qos = int(message.is_event or message.retained)
        await client.publish(self._topic(message.topic), encode(message), qos, message.retained, timeout=3)


def _is_offline(payload: bytes) -> bool:
    try:
        return msgspec.json.decode(payload, type=Status).state == "offline"
    except msgspec.DecodeError:
        return True
