"""The controller's side of MQTT: a blocking `ask`, served by a loop in a thread of its own."""

import asyncio
import json
import logging
import secrets
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from queue import Empty, SimpleQueue
from typing import Self

import aiomqtt

from flexonc.errors import RunFailed
from flexoncd.host.commands import FORMAT, Message
from flexoncd.runtime.mqtt import BrokerAccess, parse_message

PATIENCE_S = 30.0
"""How long all the nodes that are awaited may stay silent before they count as hung."""

_CHECK_EVERY_S = 0.2
_REPEAT_EVERY_S = 5.0


class Remote:
    """Commands the daemons of one mesh. Use it as a context manager.

    `beside` runs on the same loop, as an embedded broker does. `check` is called while waiting, and
    raises if there is no use in waiting on.
    """

    def __init__(
        self,
        access: BrokerAccess,
        names: Sequence[str] | Mapping[int, str],
        beside: AbstractAsyncContextManager[None] | None = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self._access = access
        self._names = names
        self._beside = beside or nullcontext()
        self._check = check
        self._arrivals: SimpleQueue[tuple[str, Message]] = SimpleQueue()
        self._outbox: asyncio.Queue[tuple[int, str]] = asyncio.Queue()
        self._failure: str | None = None
        self._connected = threading.Event()
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda *_: None)  # connections that the end cuts off
        self._task = self._loop.create_task(self._serve())
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def __enter__(self) -> Self:
        logging.getLogger("mqtt").setLevel(logging.CRITICAL)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(RuntimeError):  # the loop has ended by itself
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(5)

    def ask(self, commands: Mapping[int, Message]) -> dict[int, Message]:
        """A command is repeated to a node that comes online or stays silent. It acts only once."""
        while not self._connected.wait(_CHECK_EVERY_S):
            self._check_all()
        tag = secrets.token_hex(8)
        awaited = {
            str(node): json.dumps({"format": FORMAT, "id": tag, **command})
            for node, command in commands.items()
        }
        answers: dict[int, Message] = {}
        self._send(awaited)
        heard_at = sent_at = time.monotonic()
        while awaited:
            try:
                topic, message = self._arrivals.get(timeout=_CHECK_EVERY_S)
            except Empty:
                topic, message = "/", {}
                self._check_all()
            *_, node, leaf = topic.split("/")
            now = time.monotonic()
            if node in awaited and leaf == "online":
                self._send({node: awaited[node]})
            elif node in awaited and message.get("id") == tag:
                answers[int(node)] = message
                del awaited[node]
                heard_at = now
            elif now - heard_at > PATIENCE_S:
                silent = ", ".join(self._names[int(node)] for node in list(awaited)[:10])
                raise RunFailed(f"node {silent} gave no answer over MQTT in {PATIENCE_S:.0f} s")
            elif now - max(sent_at, heard_at) > _REPEAT_EVERY_S:
                self._send(awaited)
                sent_at = now
        return answers

    def _check_all(self) -> None:
        if self._failure is not None:
            raise RunFailed(self._failure)
        self._check()

    def _send(self, payloads: Mapping[str, str]) -> None:
        def post(items: list[tuple[str, str]]) -> None:
            for node, payload in items:
                self._outbox.put_nowait((int(node), payload))

        with suppress(RuntimeError):  # the loop has ended, and `_failure` says why
            self._loop.call_soon_threadsafe(post, list(payloads.items()))

    def _run(self) -> None:
        loop = self._loop
        try:
            loop.run_until_complete(self._task)
        except asyncio.CancelledError:
            pass
        except RunFailed as error:
            self._failure = str(error)
        except Exception as error:
            what = "lost the MQTT broker" if self._connected.is_set() else "MQTT refused the run"
            self._failure = f"{what}: {error}"
        finally:
            if tasks := asyncio.all_tasks(loop):
                for task in tasks:
                    task.cancel()
                loop.run_until_complete(asyncio.wait(tasks, timeout=1))
            loop.close()

    async def _serve(self) -> None:
        async with self._beside, self._access.client("controller") as client:
            await client.subscribe([(self._access.topic("+", x), 0) for x in ("online", "answer")])
            self._connected.set()
            await asyncio.gather(self._publish(client), self._listen(client))

    async def _publish(self, client: aiomqtt.Client) -> None:
        while True:
            node, payload = await self._outbox.get()
            await client.publish(self._access.topic(node, "command"), payload)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            if (content := parse_message(message.payload)) is not None:
                self._arrivals.put((message.topic.value, content))
