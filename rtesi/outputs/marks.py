"""The one topic that viewers may write to: sending requests, and taking them."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

import aiomqtt
import msgspec
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from rtesi.messages.base import encode
from rtesi.messages.bedside import MarkRequest
from rtesi.outputs.broker_address import BrokerAddress
from rtesi.outputs.mqtt_client import Client, raise_if_cancelled

_LARGEST_BYTES = 8192
_MOST_A_SECOND = 50
_PAUSE_S = 1.0
_PATIENCE_S = 5.0


def read_request(payload: bytes) -> MarkRequest | None:
    if len(payload) > _LARGEST_BYTES:
        return None
    try:
        request = msgspec.json.decode(payload, type=MarkRequest)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    request.text, request.by = _one_line(request.text), _one_line(request.by)
    return request


def _one_line(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


async def listen_for_marks(
    address: BrokerAddress,
    bed: str,
    hear: Callable[[str, MarkRequest], None],
    on_refusal: Callable[[str], None] = lambda _: None,
) -> None:
    """Calls `hear` with the bed and each sound request, for ever. `bed` may be `+`.

    It has a connection to itself and hangs up on a flood, so that no alarm waits behind one. Viewers repeat a request
    until it is answered.
    """
    limits = Properties(PacketTypes.CONNECT)
    limits.MaximumPacketSize = _LARGEST_BYTES  # The broker then discards larger ones.
    while True:
        with suppress(aiomqtt.MqttError):
            async with address.publishing(properties=limits, max_queued_incoming_messages=1000) as client:
                try:
                    if refused := await client.listen([f"rtesi/{bed}/{MarkRequest.topic}"]):
                        on_refusal(address.describe_refused(refused))
                    else:
                        await _listen_until_flooded(client, hear)
                finally:
                    client.hang_up()
        raise_if_cancelled()
        await asyncio.sleep(_PAUSE_S)


async def _listen_until_flooded(client: Client, hear: Callable[[str, MarkRequest], None]) -> None:
    count, since = 0, time.monotonic()
    async for received in client.messages:
        count, since = (count + 1, since) if time.monotonic() - since < 1 else (1, time.monotonic())
        if count > _MOST_A_SECOND or len(received.payload) > _LARGEST_BYTES:
            return
        # A retained acknowledgement would lie in wait for its alarm.
        if not received.retain and (request := read_request(received.payload)):
            hear(received.topic.value.split("/")[1], request)


class RequestSender:
    """It connects for each batch, as they are rare. What it cannot send at once it drops, since that would be stale."""

    def __init__(self, address: BrokerAddress, on_refusal: Callable[[str], None]) -> None:
        self._address, self._on_refusal = address, on_refusal
        self._waiting: asyncio.Queue[tuple[str, MarkRequest]] = asyncio.Queue()

    def put(self, bed: str, request: MarkRequest) -> None:
        self._waiting.put_nowait((bed, request))

    async def run(self) -> None:
        while True:
            first = await self._waiting.get()
            with suppress(aiomqtt.MqttError):
                async with self._address.publishing() as client:
                    await self._send(client, *first)
                    while not self._waiting.empty():
                        await self._send(client, *self._waiting.get_nowait())
                continue
            raise_if_cancelled()
            self._waiting = asyncio.Queue()

    async def _send(self, client: Client, bed: str, request: MarkRequest) -> None:
        topic, address = f"rtesi/{bed}/{request.topic}", self._address
        if await client.send(topic, encode(request), True, False, _PATIENCE_S):
            self._on_refusal(f"{address.url} denies {address.account} the topic {topic}. Allow it in the broker's ACL")
