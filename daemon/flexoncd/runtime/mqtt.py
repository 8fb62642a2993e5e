"""A daemon's side of MQTT: commands in, answers out. docs/mqtt.md lists the topics."""

import asyncio
import json
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from ssl import SSLContext

import aiomqtt

from flexoncd.host.commands import FORMAT, Message

_MAX_COMMAND_BYTES = 4_000_000
_FIRST_RETRY_S = 0.2
_LONGEST_RETRY_S = 10.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BrokerAccess:
    """How to reach a broker, and the topics of one mesh on it."""

    host: str
    """A host name, or the path of a Unix socket."""
    mesh: str
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: SSLContext | None = None

    def client(self, name: str) -> aiomqtt.Client:
        return aiomqtt.Client(
            self.host,
            self.port,
            identifier=f"flexonc-{self.mesh}-{name}",
            username=self.username,
            password=self.password,
            tls_context=self.tls,
            transport="unix" if self.host.startswith("/") else "tcp",
            timeout=60,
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
    while True:
        try:
            async with broker.client(str(index)) as client:
                await client.subscribe(broker.topic(index, "command"))
                await client.publish(broker.topic(index, "online"), json.dumps({"format": FORMAT}))
                retry_s = _FIRST_RETRY_S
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
            log.warning("no MQTT broker (%s); trying again in %.1f s", error, retry_s)
        await asyncio.sleep(retry_s)
        retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
