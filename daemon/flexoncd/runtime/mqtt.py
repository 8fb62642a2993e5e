"""A daemon's side of MQTT: commands in, answers out. docs/mqtt.md lists the topics."""

import asyncio
import json
import logging
import re
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import aiomqtt

from flexoncd.host.commands import FORMAT, Message

DEFAULT_MESH = "mesh"

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_COMMAND_BYTES = 4_000_000
_FIRST_RETRY_S = 0.2
_LONGEST_RETRY_S = 10.0

log = logging.getLogger(__name__)


class BrokerUrl(NamedTuple):
    host: str
    port: int
    tls: bool
    username: str | None
    password: str | None

    @classmethod
    def parse(cls, url: str) -> "BrokerUrl":
        """Raises `ValueError`."""
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port or _PORTS[parts.scheme]
            if parts.scheme not in _PORTS or not parts.hostname:
                raise ValueError(url)
            parts.hostname.encode("idna")
        except (ValueError, KeyError):
            form = "mqtt://[USER:PASSWORD@]HOST[:PORT], or mqtts:// for TLS"
            raise ValueError(f"the broker's URL is not valid; write {form}") from None
        user, password = (unquote(p) if p else None for p in (parts.username, parts.password))
        return cls(parts.hostname, port, parts.scheme == "mqtts", user, password)


@dataclass(frozen=True)
class BrokerAccess:
    """How to reach a broker, and the topics of one mesh on it."""

    host: str
    """A host name, or the path of a Unix socket."""
    mesh: str
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def from_url(
        cls, url: str, mesh: str, password: str | None = None, ca_file: Path | None = None
    ) -> "BrokerAccess":
        """Raises `ValueError`, with a message that never holds the password."""
        broker = BrokerUrl.parse(url)
        password = password or broker.password
        if not re.fullmatch(r"[\w.-]{1,64}", mesh):
            raise ValueError(f"the mesh's name is '{mesh}'; use letters, digits, '.', '-' and '_'")
        if password and not broker.username:
            raise ValueError("a broker's password needs a user; write mqtts://USER@HOST")
        if ca_file and not broker.tls:
            raise ValueError("a CA file is for TLS; begin the broker's URL with mqtts://")
        try:
            tls = ssl.create_default_context(cafile=ca_file) if broker.tls else None
        except OSError as error:
            cause = (
                "it has no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
            )
            raise ValueError(f"cannot read the CA file {ca_file}: {cause}") from None
        return cls(broker.host, mesh, broker.port, broker.username, password, tls)

    def client(self, name: str) -> aiomqtt.Client:
        local = self.host.startswith("/")
        return aiomqtt.Client(
            self.host,
            self.port,
            identifier=f"flexonc-{self.mesh}-{name}",
            username=self.username,
            password=self.password,
            tls_context=self.tls,
            transport="unix" if local else "tcp",
            timeout=60 if local else 15,
        )

    def topic(self, node: int | str, leaf: str) -> str:
        return f"flexonc/{self.mesh}/{node}/{leaf}"


def parse_message(payload: object) -> Message | None:
    """The JSON object in an MQTT payload, if there is one."""
    try:
        message = json.loads(payload) if isinstance(payload, bytes | bytearray) else None
    except (ValueError, RecursionError):
        return None
    return message if isinstance(message, dict) else None


async def serve_commands(
    broker: BrokerAccess, index: int, execute: Callable[[Message], Message]
) -> None:
    """Answers commands for ever, and connects again whenever the broker is lost."""
    retry_s = _FIRST_RETRY_S
    last_id: object = None
    last_answer = ""
    trouble = None
    while True:
        try:
            async with broker.client(str(index)) as client:
                await client.subscribe(broker.topic(index, "command"))
                await client.publish(broker.topic(index, "online"), json.dumps({"format": FORMAT}))
                log.info("connected to the MQTT broker")
                retry_s, trouble = _FIRST_RETRY_S, None
                async for message in client.messages:
                    too_long = len(message.payload) > _MAX_COMMAND_BYTES
                    command = None if too_long else parse_message(message.payload)
                    if command is None or message.retain:
                        log.warning("ignored a message that is no command on %s", message.topic)
                        continue
                    # A controller repeats a command until it is answered; it must act only once.
                    if command.get("id") is None or command["id"] != last_id:
                        last_id = command.get("id")
                        last_answer = json.dumps(
                            {"format": FORMAT, "id": last_id, **execute(command)}
                        )
                    await client.publish(broker.topic(index, "answer"), last_answer)
        except aiomqtt.MqttError as error:
            if str(error) != trouble:
                trouble = str(error)
                log.warning(
                    "no MQTT broker (%s); forwarding goes on, and so do the attempts", error
                )
        await asyncio.sleep(retry_s)
        retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
