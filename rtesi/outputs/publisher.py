"""Publishing to MQTT from behind our own queues, alarms first, through any loss of the broker."""

import asyncio
from collections import deque
from contextlib import suppress

import aiomqtt
import msgspec

from rtesi.core.errors import InputError
from rtesi.messages.base import Message, encode
from rtesi.messages.seizures import RecentSeizures
from rtesi.messages.status import Status
from rtesi.outputs.broker_address import BrokerAddress, new_client_name
from rtesi.outputs.frame_sender import FrameSender
from rtesi.outputs.mqtt_client import Client, raise_if_cancelled
from rtesi.outputs.recent_seizures import AlarmNews, SeizureList
from rtesi.outputs.sender import Sender

_MAX_EVENTS = 200_000
_MAX_HELD = 1000
_LONGEST_PAUSE_S = 2.0
_SIGN_OF_LIFE_S = 2.5
_PATIENCE_S = 5.0
_LAST_FRAMES_S = 0.3


class Publisher:
    """Alarms go first, then the status, then other events. Events wait until the broker has taken them."""

    def __init__(self, address: BrokerAddress, bed: str, status: Status) -> None:
        self._address, self._bed, self._status = address, bed, status
        self._alarms: deque[AlarmNews] = deque()
        self._events: deque[Message] = deque()
        self._seizures, self._has_inherited = SeizureList(), False
        self._is_status_due = self._is_list_due = True
        self._held: dict[str, deque[Message]] = {}  # Events of each topic that the broker refuses.
        self._sender = Sender(address, bed)
        self._frames = FrameSender(address, self._sender)
        self._deaf_to: set[str] = set()
        self._wake = asyncio.Event()
        self._closing = False
        self._outage = ""

    @property
    def frames_dropped(self) -> int:
        return self._frames.dropped

    @property
    def recent(self) -> RecentSeizures:
        return self._seizures.message(self._status)

    @property
    def faults(self) -> list[str]:
        deafness = [self._address.describe_refused(sorted(self._deaf_to))] if self._deaf_to else []
        return self._sender.faults + deafness

    @property
    def problem(self) -> str:
        if len(self._events) >= _MAX_EVENTS:
            return "the broker has been away so long that all but alarms go only to disk"
        return self._outage or " ".join(self.faults)

    def put(self, message: Message) -> None:
        if isinstance(message, Status):
            self._status, self._is_status_due = message, True
            self._is_list_due |= self._seizures.forget_old()
        elif isinstance(message, AlarmNews):
            self._alarms.append(message)
            self._seizures.note(message)
            self._is_list_due = True
        elif not message.is_event:
            self._frames.put(message)
            return
        elif len(self._events) < _MAX_EVENTS:
            self._events.append(message)
        self._wake.set()

    def close(self) -> None:
        """`run` returns once all that waits has gone out."""
        self._closing = True
        self._frames.close()
        self._wake.set()

    async def check_bed(self) -> None:
        """That it is free, and ours to publish. An absent broker is no refusal.

        Done without a last will, which would mark another run as offline.
        """
        try:
            async with self._address.publishing() as client:
                await self._check_is_free(client)
                if not await self._send(client, self._status):
                    raise InputError(self._sender.faults[0])
        except aiomqtt.MqttError as error:
            if refusal := self._address.refusal(error):
                raise refusal from None

    async def _check_is_free(self, client: Client) -> None:
        await client.listen([self._sender.topic("status")])
        with suppress(TimeoutError):
            async with asyncio.timeout(0.3) as patience:
                async for message in client.messages:
                    if _is_offline(message.payload):
                        return
                    if not message.retain:
                        raise InputError(
                            f"Another rtesi is publishing as bed {self._bed} on {self._address.url}. Stop it, or "
                            "choose another --bed."
                        )
                    patience.reschedule(asyncio.get_running_loop().time() + _SIGN_OF_LIFE_S)

    async def run(self) -> None:
        reason = "the connection to rtesi was lost"
        last_words = Status(time_s=0.0, state="offline", reason=reason, run_id=self._status.run_id)
        will = aiomqtt.Will(self._sender.topic("status"), encode(last_words), qos=1, retain=True)
        name, pause_s = new_client_name(), 0.1
        while True:
            try:
                async with self._address.publishing(name, will=will) as client:
                    self._outage, pause_s = "", 0.1
                    self._sender.refused.clear()
                    await self._send_all(client)
                    return
            except aiomqtt.MqttError as error:
                raise_if_cancelled()
                self._outage = str(self._address.refusal(error) or f"no broker at {self._address.url} ({error})")
            if self._closing:
                return
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _send_all(self, client: Client) -> None:
        self._is_status_due = self._is_list_due = True
        while not await self._send(client, self._status):  # Events keep for as long as everything is denied.
            if self._closing:
                return
            await asyncio.sleep(1.0)
        self._is_status_due = False
        if not self._has_inherited:
            await self._inherit(client)
        frames = asyncio.create_task(self._frames.run())
        try:
            while await self._send_next(client) or not self._closing:
                if not (self._alarms or self._events or self._is_list_due or self._is_status_due or self._closing):
                    self._wake.clear()
                    await self._wake.wait()
            await asyncio.wait([frames], timeout=_LAST_FRAMES_S)
        finally:
            frames.cancel()
        await self._send(client, self._status)  # `offline` must be the last word.

    async def _send_next(self, client: Client) -> bool:
        """False if nothing waits."""
        if self._alarms:
            await self._send_event(client, self._alarms[0])
            self._alarms.popleft()
        elif self._is_list_due:
            self._is_list_due = False
            await self._send(client, self.recent)
        elif self._is_status_due and not self._closing:
            self._is_status_due = False
            if await self._send(client, self._status):
                await self._offer_again(client)
        elif self._events:
            await self._send_event(client, self._events[0])
            self._events.popleft()
        else:
            return False
        return True

    async def _send_event(self, client: Client, event: Message) -> None:
        """While the whole bed is refused, it waits. If only its topic is, it must not hold up the others."""
        while event.topic in self._held or not await self._send(client, event):
            if event.topic in self._held or self._closing or await self._send(client, self._status):
                self._held.setdefault(event.topic, deque(maxlen=_MAX_HELD)).append(event)
                return
            await asyncio.sleep(1.0)

    async def _offer_again(self, client: Client) -> None:
        """What was refused, unless for its size."""
        self._is_list_due |= RecentSeizures.topic in self._sender.refused
        for topic in list(self._deaf_to):
            await self._fetch_retained(client, topic)
        for topic, held in list(self._held.items()):
            while held and (await self._send(client, held[0]) or self._sender.is_too_large(topic)):
                held.popleft()
            if not held:
                del self._held[topic]

    async def _fetch_retained(self, client: Client, topic: str) -> None:
        (self._deaf_to.add if await client.listen([topic]) else self._deaf_to.discard)(topic)
        await client.unsubscribe(topic)  # What was retained comes before the answer to this.

    async def _inherit(self, client: Client) -> None:
        await self._fetch_retained(client, self._sender.topic(RecentSeizures.topic))
        if len(client.messages):
            with suppress(msgspec.DecodeError):
                earlier = msgspec.json.decode((await anext(client.messages)).payload, type=RecentSeizures)
                self._alarms.extendleft(self._seizures.inherit(earlier))
        self._has_inherited = True

    async def _send(self, client: Client, message: Message) -> bool:
        return await self._sender.send(client, message, _PATIENCE_S)


def _is_offline(payload: bytes) -> bool:
    try:
        return msgspec.json.decode(payload, type=Status).state == "offline"
    except msgspec.DecodeError:
        return True
