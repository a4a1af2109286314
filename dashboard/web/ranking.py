"""The routes of the page that ranks sites."""

from __future__ import annotations

from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from nosepoint.dashboard.ranking import Ranking, tally
from nosepoint.dashboard.web.access import Access
from nosepoint.dashboard.web.app import STATIC, confined_app


def build_ranking_app(ranking: Ranking, access: Access) -> ASGIApp:
    async def page(request: Request) -> Response:
        return FileResponse(STATIC / "sites.html")

    async def sites(request: Request) -> Response:
        rows = ranking.rows()
        listed = [row.as_json() | {"cells": row.cells()} for row in rows]
        return JSONResponse({"online": ranking.online, "counts": tally(rows), "sites": listed})

    async def health(request: Request) -> Response:
        return JSONResponse({"healthy": ranking.online}, 200 if ranking.online else 503)

    routes = [Route("/", page), Route("/api/sites", sites), Route("/healthz", health)]
    return confined_app(access, routes)
