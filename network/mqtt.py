"""Connections to an MQTT 3.1.1 broker, and the bus over one of them."""

import asyncio
import os
import queue
import socket
import ssl
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from ..inputs.errors import InputError, RunError
from .messages import PROTOCOL_VERSION, Envelope, Refused, decode, encode

_CONNECT_TIMEOUT_S = 10.0
FIRST_CONTACT_S = 15.0
PROBE_S = 10.0
"""How long a message may take to come back before the broker is taken to withhold it."""
_QUICK_ACK: int | None = getattr(socket, "TCP_QUICKACK", None)
"""Only Linux has it."""


class Unreachable(RunError):
    """Nothing answers at the broker's address, which may yet change."""


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    """A client certificate, for a broker that asks for one."""
    key_file: str | None = None

    @classmethod
    def parse(cls, url: str, prefix: str = "GRIDPARLEY_MQTT") -> "BrokerAddress":
        """Read `mqtt://` or `mqtts://[USER[:PASSWORD]@]HOST[:PORT]`. The environment fills in what the URL omits."""
        try:
            parts = urlsplit(url)
            if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname:
                raise ValueError
            port = parts.port
        except ValueError:
            # The URL may hold a password, so it is not quoted back.
            raise InputError("The broker must be a URL such as mqtt://HOST:1883 or mqtts://HOST:8883.") from None
        tls = parts.scheme == "mqtts"
        return cls(
            parts.hostname,
            port or (8883 if tls else 1883),
            tls,
            unquote(parts.username) if parts.username else os.environ.get(f"{prefix}_USERNAME"),
            unquote(parts.password) if parts.password else os.environ.get(f"{prefix}_PASSWORD"),
            *(os.environ.get(f"{prefix}_{part}_FILE") for part in ("CA", "CERT", "KEY")),
        )

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.host}:{self.port}"


@lru_cache(maxsize=100_000)
def topic_level(name: str) -> str:
    """A name as one level of a topic: `/`, `+`, `#` and the like are percent-encoded."""
    return quote(name, safe="")


def topic_root(channel: str) -> str:
    """Messages go to `<root>/<sender>/<recipient>`."""
    return f"gridparley/v{PROTOCOL_VERSION}/{topic_level(channel)}"


class _PromptClient(Client):
    """A broker with Nagle's algorithm holds a message back until the last is acknowledged, which Linux delays 40 ms."""

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        code = super().loop_read(max_packets)
        if _QUICK_ACK is not None and isinstance(connection := self.socket(), socket.socket):
            # The kernel forgets the option, so each read sets it. Where that fails, only time is lost.
            with suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
        return code


class MqttConnection:
    """A paho client that subscribes again after every reconnect and queues what arrives."""

    def __init__(self, address: BrokerAddress, filters: Iterable[str]) -> None:
        self.address = address
        self._filters = [(topic, 1) for topic in filters]
        self._arrived: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
        self._settled = threading.Event()
        self._refusal = ""
        self.client = client = _PromptClient(CallbackAPIVersion.VERSION2)
        if address.username is not None:
            client.username_pw_set(address.username, address.password)
        client.max_inflight_messages_set(1000)
        client.reconnect_delay_set(1, 4)
        client.on_socket_open = _disable_nagle
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        # An exception in a callback would end paho's thread unnoticed, so this one only queues.
        client.on_message = lambda _client, _data, message: self._arrived.put(message)

    def open(self) -> None:
        """Connect and wait until the subscriptions stand."""
        try:
            if self.address.tls:
                self.client.tls_set(self.address.ca_file, self.address.cert_file, self.address.key_file)
            self.client.connect(self.address.host, self.address.port)
        except (OSError, ValueError) as error:
            # A certificate that fails is a ValueError, and a key that does not fit is an SSLError of its own.
            final = isinstance(error, ValueError | FileNotFoundError) or type(error) is ssl.SSLError
            text = f"The broker at {self.address} cannot be reached: {error}."
            raise (RunError if final else Unreachable)(text) from None
        self.client.loop_start()
        if not self._settled.wait(_CONNECT_TIMEOUT_S) or self._refusal:
            self.close()
            text = f"The broker at {self.address} {self._refusal or 'did not answer as an MQTT broker'}."
            if self.address.tls and not self._refusal:
                text += " It may want a client certificate, or another one."
            raise (RunError if self._refusal else Unreachable)(text)

    def subscribe(self, filters: Iterable[str]) -> None:
        """Add subscriptions, and wait until they stand."""
        new = [(topic, 1) for topic in filters]
        self._filters += new
        self._settled.clear()
        self.client.subscribe(new)
        if not self._settled.wait(_CONNECT_TIMEOUT_S) or self._refusal:
            raise RunError(f"The broker at {self.address} {self._refusal or 'did not answer a subscription'}.")

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._refusal = f"refused the connection: {reason}"
            self._settled.set()
        elif self._filters:
            client.subscribe(self._filters)
        else:
            self._settled.set()

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: list[Any], _properties: Any) -> None:
        self._refusal = "refused a subscription" if any(reason.is_failure for reason in reasons) else ""
        self._settled.set()

    def take(self, timeout_s: float) -> list[MQTTMessage]:
        try:
            first = self._arrived.get(timeout=timeout_s)
        except queue.Empty:
            return []
        return [first, *(self._arrived.get() for _ in range(self._arrived.qsize()))]

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()


async def connect(
    address: BrokerAddress,
    topics: Iterable[str],
    take: Callable[[MQTTMessage], None],
    patience_s: float = FIRST_CONTACT_S,
    will: tuple[str, bytes] | None = None,
) -> MqttConnection:
    """`take` is called in the event loop. A broker that is not up yet is tried again; a refusal is final."""
    loop, deadline = asyncio.get_running_loop(), time.monotonic() + patience_s

    def hand_over(_client: Any, _data: Any, message: MQTTMessage) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(take, message)

    while True:
        connection = MqttConnection(address, topics)
        connection.client.on_message = hand_over
        if will is not None:
            connection.client.will_set(*will, qos=1)
        try:
            await asyncio.to_thread(connection.open)
            return connection
        except Unreachable:
            if time.monotonic() > deadline:
                raise
            await asyncio.sleep(0.5)


def _disable_nagle(_client: Client, _data: Any, connection: Any) -> None:
    """Left on, it adds about 44 ms to every exchange."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class MqttBus:
    """The bus of a simulation. `hosted` names the participants of this process; None means all of the channel."""

    def __init__(self, address: BrokerAddress, channel: str, hosted: Iterable[str] | None = None) -> None:
        self._root = topic_root(channel)
        self._hosted = None if hosted is None else set(hosted)
        self.refused: Counter[str] = Counter()
        self.connection = MqttConnection(address, self._filters(self._hosted))
        self.connection.open()

    def _filters(self, names: Iterable[str] | None) -> list[str]:
        return [f"{self._root}/+/{level}" for level in (["+"] if names is None else map(topic_level, names))]

    def host(self, names: Iterable[str]) -> None:
        if self._hosted is not None and (new := set(names) - self._hosted):
            self._hosted |= new
            self.connection.subscribe(self._filters(new))

    def send(self, envelope: Envelope) -> None:
        # Desks tell each other what is on its way and never flood the broker, so acknowledgements would add only time.
        topic = f"{self._root}/{topic_level(envelope.sender)}/{topic_level(envelope.recipient)}"
        self.connection.client.publish(topic, encode(envelope), qos=0)

    def receive(self, timeout_s: float) -> list[Envelope]:
        envelopes = []
        for message in self.connection.take(timeout_s):
            try:
                root, *names = message.topic.rsplit("/", 2)
                if root != self._root:
                    raise Refused("topic", "not of this channel")
                envelopes.append(decode(unquote(names[0]), unquote(names[1]), bytes(message.payload)))
            except Refused as refusal:
                self.refused[refusal.reason] += 1
        return envelopes

    def close(self) -> None:
        self.connection.close()
