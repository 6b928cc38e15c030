"""The dashboard over HTTP. Nothing here changes anything."""

import hashlib
import socket
from collections.abc import Awaitable, Callable
from http import HTTPStatus

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from starlette.middleware.gzip import GZipMiddleware

from agent.dashboard.auth import TOKEN_VARIABLE, Access
from agent.dashboard.dashboard import Dashboard, Page, problem
from agent.dashboard.pages import content_policy
from agent.net.serving import listen, stop_on_signals

_METHODS = ["GET", "HEAD"]


def make_app(dashboard: Dashboard, access: Access) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.add_middleware(GZipMiddleware, compresslevel=5)

    @app.middleware("http")
    async def guard(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        response: Response
        if not access.allows_host(request.headers.get("host", "")):
            response = PlainTextResponse(
                "Open this page as 127.0.0.1 or localhost.\n", HTTPStatus.BAD_REQUEST
            )
        elif not access.allows(request.headers.get("authorization", "")):
            response = PlainTextResponse(
                f"Sign in with any name, and the value of {TOKEN_VARIABLE} as the password.\n",
                HTTPStatus.UNAUTHORIZED,
                {"WWW-Authenticate": 'Basic realm="finishthem"'},
            )
        else:
            response = await proceed(request)
        response.headers.update(
            {
                "Content-Security-Policy": f"{content_policy()}; frame-ancestors 'none'",
                "X-Content-Type-Options": "nosniff",
                "Referrer-Policy": "no-referrer",
                "Cache-Control": "no-store",
            }
        )
        return response

    @app.api_route("/", methods=_METHODS)
    def index(request: Request, page: str = "1") -> Response:
        return _reply(request, dashboard.index(int(page) if page.isdecimal() and len(page) < 9 else 1))

    @app.api_route("/campaigns/{name}", methods=_METHODS)
    def campaign(request: Request, name: str) -> Response:
        return _reply(request, dashboard.campaign(name))

    @app.exception_handler(HTTPStatus.NOT_FOUND)
    def missing(request: Request, error: Exception) -> Response:
        return _reply(request, problem(HTTPStatus.NOT_FOUND, "There is no such page."))

    return app


def _reply(request: Request, page: Page) -> Response:
    status, html = page
    tag = f'W/"{hashlib.sha256(html.encode()).hexdigest()[:32]}"'
    if status == HTTPStatus.OK and request.headers.get("if-none-match") == tag:
        return Response(status_code=HTTPStatus.NOT_MODIFIED, headers={"ETag": tag})
    return HTMLResponse(html, status, {"ETag": tag})


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def make_server(app: FastAPI) -> uvicorn.Server:
    """It logs no request, since a careless URL could hold the token."""
    return uvicorn.Server(
        uvicorn.Config(
            app,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=2,
            server_header=False,
            log_config=None,
            log_level="error",
            access_log=False,
        )
    )


def serve(app: FastAPI, host: str, port: int, on_ready: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM. Port 0 picks a free one, and `on_ready` is given the base URL."""
    server = make_server(app)
    with listen(port, host) as listener, stop_on_signals(server):
        on_ready(url_of(listener))
        server.run([listener])
