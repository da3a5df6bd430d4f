"""A broker on 127.0.0.1 for those who have none."""

import asyncio
import logging
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from typing import Any

from amqtt.broker import Broker

from rtesi.core.errors import InputError
from rtesi.outputs.broker_address import BrokerAddress

_HOST = "127.0.0.1"
_USUAL_PORT = 1883
_MOST_UNREAD_BYTES = 1 << 20
_DEAF_S = 5
_ASKS_FOR_MQTT_5, _WRONG_VERSION = b"\x00\x04MQTT\x05", b"\x20\x02\x00\x01"


class _ImpatientBroker(Broker):
    """amqtt queues without bound for a subscriber that has stopped reading, so such a one is cut off."""

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _MOST_UNREAD_BYTES // 4)
        watch = asyncio.create_task(_cut_off_when_deaf(writer.transport))
        try:
            with suppress(asyncio.CancelledError, OSError):
                first = await reader.read(_MOST_UNREAD_BYTES)
                if _ASKS_FOR_MQTT_5 in first[:12] or reader.at_eof():  # amqtt would misread it, and wait for more.
                    writer.write(_WRONG_VERSION)
                    writer.close()
                    return
                reader.feed_data(first)
                await super().stream_connected(reader, writer, listener_name)
        finally:
            watch.cancel()

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        """amqtt would send a new client those of everybody's subscriptions, and fail if one was added meanwhile."""
        if any(each.client_id == session.client_id for each, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


async def _cut_off_when_deaf(transport: asyncio.WriteTransport) -> None:
    deaf_s = 0
    while deaf_s < _DEAF_S and transport.get_write_buffer_size() < 2 * _MOST_UNREAD_BYTES:
        await asyncio.sleep(1)
        deaf_s = deaf_s + 1 if transport.get_write_buffer_size() else 0
    transport.abort()


async def _listen(broker: Broker, port: int | None) -> asyncio.Server:
    """amqtt's own listener sets SO_REUSEADDR, which on Windows lets it take a port that another server has."""
    for candidate in (port,) if port else (_USUAL_PORT, 0):
        with suppress(OSError):
            if sys.platform == "win32":  # There, loopback can be bound even beside a server on every address.
                with socket.socket() as probe:
                    probe.bind(("", candidate))
            return await asyncio.start_server(
                partial(broker.stream_connected, listener_name="default"), _HOST, candidate
            )
    raise InputError(
        f"Port {candidate} is in use. Set another mqtt.embedded_port, or use that broker: --mqtt mqtt://{_HOST}:{candidate}."
    )


@asynccontextmanager
async def embedded_broker(port: int | None) -> AsyncIterator[BrokerAddress]:
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = _ImpatientBroker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    try:
        with closing(await _listen(broker, port)) as server:
            try:
                yield BrokerAddress(_HOST, server.sockets[0].getsockname()[1])
            finally:
                await asyncio.sleep(0.1)  # For subscribers to get the last status.
    finally:
        with suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 0.3)
