"""The dashboard's routes, and the guard that every request passes first."""

import json
import secrets
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ...scenarios.errors import InputError, Problem
from ...testbed.live.control_client import ControlClient
from ...testbed.runtime import RunError
from ..pages import as_json, page, policy
from .fault_form import vocabulary
from .log import log_page
from .state import DashboardState

_LOOPBACK_NAMES = ("127.0.0.1", "localhost", "[::1]")
_MOST_BODY_BYTES = 65_536
_SCRIPT = "dashboard.js"


class _Guard:
    """Checks Host against DNS rebinding, Origin against other sites' pages, and the token against other users.

    The token is no cookie, because a browser would hand that to every other port of this machine.
    """

    def __init__(self, app: ASGIApp, token: str, host: str) -> None:
        self._app = app
        self._token = token.encode()
        self._hosts = {*_LOOPBACK_NAMES, host.lower()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_protected(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["Content-Security-Policy"] = policy(_SCRIPT, "'self'") + "; frame-ancestors 'none'"
                headers["X-Content-Type-Options"] = "nosniff"
                headers["Referrer-Policy"] = "same-origin"
                headers["Cache-Control"] = "no-store"
            await send(message)

        refusal = self._refusal(Request(scope))
        app = self._app if refusal is None else PlainTextResponse(f"Refused: {refusal}.\n", 403)
        await app(scope, receive, send_protected)

    def _refusal(self, request: Request) -> str | None:
        host = request.headers.get("host", "").lower()
        name, _, port = host.rpartition(":")
        # Any port will do: a container or an SSH tunnel may change it, and rebinding needs a foreign name.
        if (name if port.isdigit() else host) not in self._hosts:
            return "the dashboard answers only to 127.0.0.1 and localhost; from another machine, use an SSH tunnel"
        if request.headers.get("origin", f"http://{host}").lower() != f"http://{host}":
            return "the request came from another site's page"
        if request.scope["path"] == "/":
            token = request.query_params.get("token", "")
        else:
            token = request.headers.get("authorization", "").removeprefix("Bearer ")
        if not secrets.compare_digest(token.encode(), self._token):
            return "the token is missing or wrong; open the whole address that gridlet printed"
        return None


def _json(value: object, status: int = 200) -> Response:
    return Response(as_json(value), status, media_type="application/json")


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, InputError):
        # The page shows the text beside the box that it was typed into, so it need not be quoted.
        problems = [
            replace(problem, source="") if problem.source[:6] == "fault " else problem for problem in error.problems
        ]
        return _json({"error": "\n".join(map(str, problems))}, 400)
    return _json({"error": str(error)}, 409)


async def _order_in(request: Request) -> Any:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MOST_BODY_BYTES:
            raise InputError([Problem("", f"an order has at most {_MOST_BODY_BYTES:,} bytes")])
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise InputError([Problem("", "an order must be JSON")]) from None


def _carry_out(folder: Path, order: Any) -> object:
    match order:
        case {"inject": str(text)} if text.encode(errors="replace").decode() == text:
            return ControlClient.of(folder).inject(text)
        case {"heal": number} if _is_count(number):
            return ControlClient.of(folder).heal(number)
        case {"allow": rounds} if _is_count(rounds):
            ControlClient.of(folder).allow(rounds)
            return None
    raise InputError([Problem("", "no such order", fix="send inject with a text, or heal or allow with a number")])


def _is_count(value: object) -> bool:
    return value is None or (type(value) is int and 0 <= value <= 10**9)


def application(folder: Path, token: str, host: str) -> Starlette:
    watch = DashboardState(folder)

    def home(request: Request) -> Response:
        return HTMLResponse(page("dashboard.html", _SCRIPT, folder.resolve().name, vocabulary(), connect="'self'"))

    def view(request: Request) -> Response:
        return Response(watch.view(request.query_params.get("have", "")), media_type="application/json")

    async def order(request: Request) -> Response:
        return _json({"result": await run_in_threadpool(_carry_out, folder, await _order_in(request))})

    routes: dict[str, Callable[[Request], Response]] = {
        "/": home,
        "/view": view,
        "/status": lambda request: _json(watch.status()),
        "/log": lambda request: _json(log_page(watch.run(), request.query_params)),
    }
    return Starlette(
        routes=[*(Route(path, answer) for path, answer in routes.items()), Route("/order", order, methods=["POST"])],
        middleware=[Middleware(_Guard, token=token, host=host)],
        exception_handlers={InputError: _explain, RunError: _explain},
    )
