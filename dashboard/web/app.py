"""The routes of the web server."""

from __future__ import annotations

import io
import mimetypes
from pathlib import Path
from typing import get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nosepoint.broker.codec import Rejection, decode
from nosepoint.broker.messages.base import Algorithm
from nosepoint.broker.messages.control import Command
from nosepoint.broker.topics import CHANNELS
from nosepoint.dashboard.recording.export import write_csv
from nosepoint.dashboard.recording.player import Player
from nosepoint.dashboard.rounds import NoRerunError
from nosepoint.dashboard.viewer import Viewer
from nosepoint.dashboard.web import metrics
from nosepoint.dashboard.web.access import Access, HttpRefusal
from nosepoint.dashboard.web.commands import Commands
from nosepoint.dashboard.web.feed import Feed
from nosepoint.dashboard.web.reruns import Reruns

STATIC = Path(__file__).parent / "static"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class _Seek(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    seconds: float | None = None
    steps: int | None = None
    speed: float | None = Field(default=None, gt=0, le=1e6)
    playing: bool | None = None


class _RerunQuery(BaseModel):
    algorithm: Algorithm
    key: str = ""
    known: int = Field(default=0, ge=0, le=10**6)


class _HttpError(Exception):
    def __init__(self, status: int, detail: str) -> None:
        self.refusal = HttpRefusal(status, detail)


def build_app(viewer: Viewer, site: str, access: Access, player: Player | None = None) -> ASGIApp:
    page = _Page(viewer, site, access, player)
    return confined_app(
        access,
        [
            Route("/api/frame", page.frame),
            Route("/api/rerun", page.rerun),
            Route("/api/control", page.control, methods=["POST"]),
            Route("/api/replay", page.seek, methods=["POST"]),
            Route("/api/results.csv", page.results),
            Route("/metrics", page.metrics),
            Route("/healthz", page.health),
        ],
    )


def confined_app(access: Access, routes: list[Route]) -> ASGIApp:
    """These routes and the static files, behind the check of the host name."""
    # Windows takes this type from its registry, which often has it wrong.
    mimetypes.add_type("text/javascript", ".js")
    return Starlette(
        routes=[*routes, Mount("/", StaticFiles(directory=STATIC, html=True))],
        middleware=[Middleware(_Gate, access)],
        exception_handlers={_HttpError: _on_refusal},
    )


class _Page:
    def __init__(self, viewer: Viewer, site: str, access: Access, player: Player | None) -> None:
        self._viewer = viewer
        self._site = site
        self._access = access
        self._player = player
        self._feed = Feed(viewer)
        self._reruns = Reruns()
        self._commands = None if access.read_only or player else Commands(viewer)

    async def frame(self, request: Request) -> Response:
        await self._feed.wait(request.query_params)
        page: dict[str, object] = {
            "site": self._site,
            "controls": self._commands is not None,
            "token": self._access.token is not None,
            "algorithms": get_args(Algorithm),
        }
        if player := self._player:
            page["replay"] = {
                "seconds": player.position,
                "length": player.recording.seconds,
                "started": player.recording.started.isoformat(),
                "speed": player.speed,
                "playing": player.playing,
                "seekable": not self._access.read_only,
            }
        body = self._feed.frame(request.query_params, page)
        return Response(body, media_type="application/json")

    async def rerun(self, request: Request) -> Response:
        try:
            query = _RerunQuery.model_validate(dict(request.query_params))
        except ValidationError as error:
            first = error.errors()[0]
            raise _HttpError(400, f"{first['loc'][0]}: {first['msg']}") from None
        try:
            scene = self._viewer.scene()
            answer = await self._reruns.answer(scene, query.key, query.algorithm, query.known)
        except NoRerunError as error:
            answer = {"refusal": str(error)}
        return JSONResponse(answer)

    async def control(self, request: Request) -> Response:
        command = decode("control", await self._guarded_body(request))
        if self._commands is None:
            raise _HttpError(403, "a recording cannot be steered")
        if isinstance(command, Rejection):
            raise _HttpError(400, command.detail)
        if not self._viewer.hearing:
            raise _HttpError(503, "not sent: there is no word from the broker")
        assert isinstance(command, Command)
        ack = await self._commands.submit(command.root)
        if ack is None:
            raise _HttpError(504, "no answer from the plant; the command may or may not have acted")
        return JSONResponse(ack.model_dump())

    async def seek(self, request: Request) -> Response:
        body, player = await self._guarded_body(request), self._replay()
        try:
            seek = _Seek.model_validate_json(body)
        except ValidationError as error:
            raise _HttpError(400, error.errors()[0]["msg"]) from None
        if seek.seconds is not None:
            player.seek(seek.seconds)
        if seek.steps is not None:
            player.skip(seek.steps)
        player.speed = seek.speed or player.speed
        if seek.playing is not None:
            player.set_playing(seek.playing)
        return JSONResponse({"accepted": True, "detail": f"at {player.position:.1f} s"})

    def results(self, request: Request) -> Response:
        recording, out = self._replay().recording, io.StringIO()
        write_csv(recording.results, recording.started, out)
        return Response(out.getvalue(), media_type="text/csv")

    async def metrics(self, request: Request) -> Response:
        if self._player:
            raise _HttpError(404, "a recording has no current figures")
        body = metrics.exposition(self._viewer.scene(), self._site)
        return Response(body, media_type=metrics.CONTENT_TYPE)

    async def health(self, request: Request) -> Response:
        """Healthy means that this server hears the topic, whatever the feeder's state."""
        healthy = self._player is not None or self._viewer.hearing
        current = self._player is None and self._viewer.scene().outage is None
        return JSONResponse({"healthy": healthy, "current": current}, 200 if healthy else 503)

    def _replay(self) -> Player:
        if self._player is None:
            raise _HttpError(404, "this is not a replay")
        return self._player

    async def _guarded_body(self, request: Request) -> bytes:
        if refusal := self._access.refuse_control(request.headers):
            raise _HttpError(*refusal)
        body, limit = bytearray(), CHANNELS["control"].max_bytes
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    raise _HttpError(413, f"a command may have at most {limit:,} bytes")
        except ClientDisconnect:
            raise _HttpError(400, "the command was cut short") from None
        return bytes(body)


class _Gate:
    """Checks the host name of every request, and adds the headers that confine the page."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_confined(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._access.refuse_view(Headers(scope=scope))
        app = _answer(refusal) if refusal and scope["path"] != "/healthz" else self._app
        await app(scope, receive, send_confined)


def _answer(refusal: HttpRefusal) -> Response:
    return JSONResponse({"accepted": False, "detail": refusal.detail}, refusal.status)


async def _on_refusal(request: Request, error: Exception) -> Response:
    assert isinstance(error, _HttpError)
    return _answer(error.refusal)
