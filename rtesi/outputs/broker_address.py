"""Where a broker is, and how to get in."""

import ipaddress
import logging
import os
import re
import socket
import ssl
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit
from uuid import uuid4

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from rtesi.config.settings import MqttSettings
from rtesi.core.errors import InputError
from rtesi.outputs.mqtt_client import Client
from rtesi.system.text import read_text

PASSWORD_VARIABLE = "RTESI_MQTT_PASSWORD"
BULK_PATIENCE_S = 120  # The mesh crosses a link of 40 kbit/s in that time, and pings wait behind it.
_SESSION_S = 60
_NOT_AUTHORIZED = (4, 5, 134, 135)
_log = logging.getLogger(__name__)
# paho logs this even when we hang up ourselves. A connection that is really lost is reported in rtesi's own words.
_log.addFilter(lambda record: not record.getMessage().startswith("failed to receive on socket"))
_log.setLevel(logging.WARNING)  # Below that, paho logs every packet.


def check_bed(bed: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,63}", bed):
        raise InputError(
            f"The bed id {bed!r} cannot be part of a topic. Use up to 64 letters, digits, '.', '_' and '-'."
        )
    return bed


def new_client_name() -> str:
    return f"rtesi-{uuid4().hex[:16]}"


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt{'s' if self.tls else ''}://{host}:{self.port}"

    @property
    def account(self) -> str:
        return f"the account {self.username}" if self.username else "an anonymous client"

    @property
    def warning(self) -> str | None:
        try:
            is_local = ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            is_local = self.host == "localhost"
        return (
            None
            if is_local or self.tls
            else f"EEG and alarms cross the network to {self.url} unencrypted. Use mqtts://."
        )

    def client(self, is_bulk: bool = False, name: str = "", **options: Any) -> Client:
        """A new one for each attempt, since aiomqtt does not reconnect."""
        return Client(
            self.host,
            self.port,
            username=self.username,
            password=self.password,
            tls_context=self.tls,
            identifier=name or new_client_name(),
            keepalive=BULK_PATIENCE_S if is_bulk else 5,
            timeout=5,
            logger=_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # Without it a frame can wait 40 ms.
            **options,
        )

    @asynccontextmanager
    async def publishing(self, name: str = "", **options: Any) -> AsyncIterator[Client]:
        """A connection in MQTT 5 if the broker speaks it, since 3.1.1 acknowledges a message that it denies.

        With a `name`, it takes over the session of the last one so named, whose last will then cannot come after it.
        """
        session: dict[str, Any] = {"protocol": aiomqtt.ProtocolVersion.V5}
        if name:
            session |= {"clean_start": False, "properties": Properties(PacketTypes.CONNECT)}
            session["properties"].SessionExpiryInterval = _SESSION_S
        async with AsyncExitStack() as stack:
            try:
                client = await stack.enter_async_context(self.client(name=name, **session, **options))
            except aiomqtt.MqttError as error:
                if self.refusal(error) or isinstance(error.__context__, ConnectionRefusedError):
                    raise
                options.pop("properties", None)  # Only MQTT 5 has them.
                client = await stack.enter_async_context(self.client(name=name, **options))
            yield client

    def describe_refused(self, subscriptions: Sequence[str]) -> str:
        topics = ", ".join(subscriptions[:3]) + ", ..." * (len(subscriptions) > 3)
        return f"{self.url} refuses {self.account} a subscription to {topics}. Allow it in the broker's ACL."

    def refusal(self, error: aiomqtt.MqttError) -> InputError | None:
        """The user's mistake behind a failure to connect, if waiting will not cure it."""
        code = getattr(error, "rc", None)
        if getattr(code, "value", code) in _NOT_AUTHORIZED and isinstance(error, aiomqtt.exceptions.MqttConnectError):
            return InputError(
                f"{self.url} refused the account. Set mqtt.username, and {PASSWORD_VARIABLE} or mqtt.password_file."
            )
        if "CERTIFICATE" in str(error).upper():
            return InputError(
                f"The TLS handshake with {self.url} failed: {error}. Check mqtt.ca_file, mqtt.cert_file and the "
                "host's name."
            )
        return None


def parse_broker(url: str, settings: MqttSettings) -> BrokerAddress:
    """No message repeats the URL, in case a password was put into it."""
    try:
        parts = urlsplit(url)
        port = parts.port
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or port == 0:
            raise ValueError
        parts.hostname.encode("idna")
    except ValueError as error:
        raise InputError(
            "--mqtt takes mqtt://HOST[:PORT] or mqtts://HOST[:PORT]; `run` also takes embedded or off."
        ) from error
    if parts.password is not None:
        raise InputError(
            f"A password in --mqtt shows in the process list. Put it in {PASSWORD_VARIABLE} or mqtt.password_file."
        )
    if parts.scheme == "mqtt" and (settings.ca_file or settings.cert_file):
        raise InputError("Certificates are set, but mqtt:// would not use them. Write mqtts://.")
    password = (
        read_text(Path(settings.password_file)).rstrip("\n")
        if settings.password_file
        else os.environ.get(PASSWORD_VARIABLE)
    )
    tls = _tls_context(settings) if parts.scheme == "mqtts" else None
    username = unquote(parts.username or "") or settings.username or None
    return BrokerAddress(parts.hostname, port or (8883 if tls else 1883), tls, username, password)


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file or None)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file or None, password=lambda: "")
    except OSError as error:
        raise InputError(
            f"Cannot load mqtt.ca_file, mqtt.cert_file or mqtt.key_file: {error}. Give readable PEM files, the key "
            "unencrypted."
        ) from error
    return context
