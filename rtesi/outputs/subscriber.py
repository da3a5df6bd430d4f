"""Taking rtesi's messages from a broker, as a viewer or a script does."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence

import aiomqtt

from rtesi.core.errors import InputError
from rtesi.messages.base import Message
from rtesi.messages.decoding import decode
from rtesi.outputs.broker_address import BrokerAddress

_RETRY_S = 1.0
_MAX_WAITING = 2000


async def subscribe(
    address: BrokerAddress, topics: Sequence[str], on_problem: Callable[[str], None] = lambda _: None
) -> AsyncIterator[tuple[str, Message, bool]]:
    """Each message with its bed, and whether it is an old one that the broker kept. It reconnects for ever.

    `on_problem` hears of a lost broker and of a payload that was refused, and gets "" on connecting.
    """
    while True:
        try:
            async with address.client(max_queued_incoming_messages=_MAX_WAITING) as client:
                await client.subscribe([(f"rtesi/{topic}", 1) for topic in topics])
                on_problem("")
                async for received in client.messages:
                    try:
                        message = decode(received.topic.value, received.payload)
                    except InputError as error:
                        on_problem(str(error))
                    else:
                        yield received.topic.value.split("/")[1], message, received.retain
        except aiomqtt.MqttError as error:
            if refusal := address.refusal(error):
                raise refusal from None
            on_problem(f"No broker at {address.url}")
        await asyncio.sleep(_RETRY_S)
