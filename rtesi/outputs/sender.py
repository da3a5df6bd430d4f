"""Sending a bed's messages, and keeping account of what the broker will not take."""

import time
from collections import Counter, defaultdict

import aiomqtt

from rtesi.messages.base import Message, encode
from rtesi.outputs.broker_address import BrokerAddress
from rtesi.outputs.mqtt_client import NOT_AUTHORIZED, Client

RETRY_S = 60.0
_HEADER_BYTES = 10
_HARMLESS_BYTES = 2000  # A connection that breaks under less than this was not cut for its size.
_TOO_LARGE = "too large"


class Sender:
    """A bed's two connections share one.

    Some brokers state no limit of size, and just hang up. So a topic under which the connection breaks twice in a row
    is taken to be too large, for a while.
    """

    def __init__(self, address: BrokerAddress, bed: str) -> None:
        self._address, self._bed = address, bed
        self.refused: dict[str, str] = {}  # Topics, and why.
        self._breaks: Counter[str] = Counter()
        self._broken: dict[str, tuple[int, float]] = {}  # The size under which it last broke, and when.

    def topic(self, name: str) -> str:
        return f"rtesi/{self._bed}/{name}"

    def is_too_large(self, topic: str) -> bool:
        return self.refused.get(topic) == _TOO_LARGE

    async def send(self, client: Client, message: Message, timeout_s: float) -> bool:
        """Whether the broker took it."""
        name, payload = message.topic, encode(message)
        size = len(payload) + len((topic := self.topic(name)).encode()) + _HEADER_BYTES
        if size > client.largest_packet_bytes or self._would_break(name, size):
            self.refused[name] = _TOO_LARGE
            return False
        try:
            refusal = await client.send(topic, payload, message.is_event, message.retained, timeout_s)
        except aiomqtt.MqttError:
            if size > _HARMLESS_BYTES and client.is_lost and name != "status":
                self._breaks[name] += 1
                self._broken[name] = size, time.monotonic()
            raise
        del self._breaks[name]
        if refusal:
            self.refused[name] = refusal
        else:
            self.refused.pop(name, None)
        return not refusal

    def _would_break(self, topic: str, size: int) -> bool:
        if self._breaks[topic] < 2:
            return False
        broken_size, broken_at = self._broken[topic]
        return size >= broken_size and time.monotonic() < broken_at + RETRY_S

    @property
    def faults(self) -> list[str]:
        """A sentence for each kind of refusal."""
        if "status" in self.refused:
            return [self._describe(self.refused["status"], "#")]
        by_reason = defaultdict(list)
        for topic, reason in sorted(self.refused.items()):
            by_reason[reason].append(topic)
        return [self._describe(reason, ", ".join(topics)) for reason, topics in by_reason.items()]

    def _describe(self, reason: str, names: str) -> str:
        url, topics = self._address.url, f"the topics {self.topic(names)}, so no viewer gets them"
        if reason == NOT_AUTHORIZED:
            remedy = "Give --bed the account's name, or allow those topics in the broker's ACL."
            return f"{url} denies {self._address.account} {topics}. {remedy}"
        if reason == _TOO_LARGE:
            remedy = "Raise its limit (Mosquitto's max_packet_size or message_size_limit) to 2 MB."
            return f"{url} takes no packets as large as those of {topics}. {remedy}"
        return f'{url} answers "{reason}" to {topics}. The broker\'s log should say why.'
