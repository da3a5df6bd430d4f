"""Taking rtesi's messages from a broker, as a viewer or a script does."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress

import aiomqtt

from rtesi.core.errors import InputError
from rtesi.messages.base import Message
from rtesi.messages.bedside import MarkRequest
from rtesi.messages.decoding import MESSAGES, decode
from rtesi.outputs.broker_address import BULK_PATIENCE_S, BrokerAddress
from rtesi.outputs.mqtt_client import Client, raise_if_cancelled
from rtesi.outputs.recent_seizures import SeizureFollower

Heard = tuple[str, Message, bool]
Told = Callable[[str], None]
_FROM_A_BED = [name for name in MESSAGES if name != MarkRequest.topic]  # A flood of requests must reach no viewer.
_RETRY_S = 1.0
_MAX_WAITING = 2000
_BEHIND_S = 0.5


async def subscribe(
    address: BrokerAddress, topics: Sequence[str], on_problem: Told = lambda _: None, on_malformed: Told | None = None
) -> AsyncIterator[Heard]:
    """Each message with its bed, and whether it is an old one that the broker kept. It reconnects for ever.

    Whoever asks for `seizure` also gets the seizures that they missed. `on_problem` hears of a lost broker, a refused
    subscription and a malformed payload, and gets "" when all is well again. A refused account is an InputError only
    if it never got in.
    """
    subscription = _Subscription(address, topics, on_problem, on_malformed or on_problem)
    listening = asyncio.create_task(subscription.run())
    try:
        while not isinstance(heard := await subscription.heard.get(), Exception):
            yield heard
        raise heard
    finally:
        listening.cancel()
        await asyncio.wait([listening], timeout=1.0)


class _Subscription:
    """Events and the status have a connection to themselves, so that on a slow link they wait behind no frame."""

    def __init__(self, address: BrokerAddress, topics: Sequence[str], on_problem: Told, on_malformed: Told) -> None:
        self._address, self._on_problem, self._on_malformed = address, on_problem, on_malformed
        self._followers: defaultdict[str, SeizureFollower] = defaultdict(SeizureFollower)
        self.heard: asyncio.Queue[Heard | Exception] = asyncio.Queue(_MAX_WAITING)
        self._urgent: list[str] = []
        self._kept: list[str] = []
        self._frames: list[str] = []
        self._refused: set[str] = set()
        for bed, _, wanted in (topic.partition("/") for topic in topics):
            for name in {"#": _FROM_A_BED, "seizure": ["seizures", "seizure"]}.get(wanted, [wanted]):
                kind = MESSAGES[name]
                is_urgent = kind.is_event or name in ("status", "seizures")
                group = self._urgent if is_urgent else self._kept if kind.retained else self._frames
                group.append(f"rtesi/{bed}/{name}")

    async def run(self) -> None:
        try:
            await self._stay_connected()
        except Exception as error:
            await self.heard.put(error)

    async def _stay_connected(self) -> None:
        has_got_in = False
        while True:
            try:
                async with self._address.client(max_queued_incoming_messages=_MAX_WAITING) as client:
                    self._refused = set(await client.listen(self._urgent))
                    has_got_in = True
                    self._tell_refused()
                    others = [asyncio.create_task(work) for work in (self._take_bulk(), self._ask_again(client))]
                    try:
                        await self._pass_on(client)
                    finally:
                        for task in others:
                            task.cancel()
                        await asyncio.wait(others, timeout=0.5)
            except aiomqtt.MqttError as error:
                raise_if_cancelled()
                refusal = self._address.refusal(error)
                if refusal and not has_got_in:
                    raise refusal from None
                self._on_problem(str(refusal or f"No broker at {self._address.url}"))
            await asyncio.sleep(_RETRY_S)

    def _tell_refused(self) -> None:
        self._on_problem(self._address.describe_refused(sorted(self._refused)) if self._refused else "")

    async def _listen(self, client: Client, topics: Sequence[str]) -> None:
        refused = set(await client.listen(topics, BULK_PATIENCE_S))
        before, self._refused = self._refused, self._refused.difference(topics) | refused
        if self._refused or before:  # Told again at each try, since a viewer shows a problem only for a while.
            self._tell_refused()

    async def _ask_again(self, client: Client) -> None:
        with suppress(aiomqtt.MqttError):
            while refused := sorted(self._refused.intersection(self._urgent)):
                await asyncio.sleep(_RETRY_S)
                await self._listen(client, refused)

    async def _take_bulk(self) -> None:
        while self._kept or self._frames:
            with suppress(aiomqtt.MqttError):
                async with self._address.client(is_bulk=True, max_queued_incoming_messages=_MAX_WAITING) as client:
                    client.give_way()
                    thinning = asyncio.create_task(self._thin_out(client))
                    try:
                        await self._pass_on(client)
                    finally:
                        thinning.cancel()
                        client.hang_up()
            raise_if_cancelled()
            await asyncio.sleep(_RETRY_S)

    async def _thin_out(self, client: Client) -> None:
        """The broker would queue minutes of frames for a slow link. So while it is behind, none are asked for."""
        try:
            await self._listen(client, self._kept)
            await client.round_trip(BULK_PATIENCE_S)
            while self._frames:
                await self._listen(client, self._frames)
                async with asyncio.TaskGroup() as trips:
                    while True:
                        trip = trips.create_task(client.round_trip(BULK_PATIENCE_S))
                        await asyncio.sleep(_BEHIND_S)
                        if not trip.done():
                            break
                        await self._listen(client, sorted(self._refused.difference(self._urgent)))
                    await client.unsubscribe(self._frames, timeout=BULK_PATIENCE_S)
        except* aiomqtt.MqttError:
            client.hang_up()

    async def _pass_on(self, client: Client) -> None:
        async for received in client.messages:
            try:
                message = decode(received.topic.value, received.payload)
            except InputError as error:
                self._on_malformed(str(error))
                continue
            bed = received.topic.value.split("/")[1]
            for news in self._followers[bed].take(message):
                await self.heard.put((bed, news, received.retain))
