"""Taking requests from the one topic that others may write to."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

import aiomqtt
import msgspec
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from rtesi.messages.bedside import MarkRequest
from rtesi.outputs.broker_address import BrokerAddress
from rtesi.outputs.mqtt_client import Client, raise_if_cancelled

_LARGEST_BYTES = 8192
_MOST_A_SECOND = 50
_PAUSE_S = 1.0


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


async def listen_for_marks(address: BrokerAddress, bed: str, hear: Callable[[str, MarkRequest], None]) -> None:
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
                    await client.subscribe(f"rtesi/{bed}/{MarkRequest.topic}")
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
