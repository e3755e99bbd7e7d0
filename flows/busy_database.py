"""Repeat, inside fidctl's own server, the requests that SQLite was too busy for.

A transaction that reads and then writes fails at once if another has written in between. Prefect
rolls it back and answers 503, for the client to retry. But fidctl's clients hardly retry, so that
a server which is lost holds up no campaign.
"""

import asyncio
import time
from http import HTTPStatus

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_PAUSE_SECONDS = 0.05


class RetryWhileBusy:
    """An ASGI application around another. After `seconds`, the 503 does go to the client."""

    def __init__(self, inner: ASGIApp, seconds: float = 20.0) -> None:
        self._inner = inner
        self._seconds = seconds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._inner(scope, receive, send)
        deadline = time.monotonic() + self._seconds
        received: list[Message] = []
        while True:
            attempt = _Attempt(received, receive, send, may_repeat=time.monotonic() < deadline)
            try:
                await self._inner(dict(scope), attempt.receive, attempt.send)
            except Exception:  # Starlette raises the error again once it has answered
                if not attempt.was_busy:
                    raise
            if not attempt.was_busy:
                return
            await asyncio.sleep(_PAUSE_SECONDS)


class _Attempt:
    """It reads what earlier attempts have received, and keeps a 503 from the client."""

    def __init__(
        self, received: list[Message], receive: Receive, send: Send, may_repeat: bool
    ) -> None:
        self._received = received
        self._receive = receive
        self._send = send
        self._may_repeat = may_repeat
        self._position = 0
        self.was_busy = False

    async def receive(self) -> Message:
        if self._position == len(self._received):
            self._received.append(await self._receive())
        self._position += 1
        return self._received[self._position - 1]

    async def send(self, message: Message) -> None:
        if self._may_repeat and message.get("status") == HTTPStatus.SERVICE_UNAVAILABLE:
            self.was_busy = True
        if not self.was_busy:
            await self._send(message)
