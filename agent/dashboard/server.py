"""The dashboard over HTTP. Nothing here changes anything."""

import hashlib
from collections.abc import Awaitable, Callable
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from starlette.middleware.gzip import GZipMiddleware

from agent.dashboard.auth import TOKEN_VARIABLE, Access
from agent.dashboard.dashboard import Dashboard, Page, problem
from agent.dashboard.pages import content_policy
from agent.net.serving import Server, listen, url_of

__all__ = ["make_app", "make_server", "serve", "url_of"]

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
    def campaign(request: Request, name: str, by: str = "") -> Response:
        return _reply(request, dashboard.campaign(name, by or None))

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


def make_server(app: FastAPI) -> Server:
    return Server(app)


def serve(app: FastAPI, host: str, port: int, on_ready: Callable[[str], None]) -> None:
    with listen(port, host) as listener:
        make_server(app).until_signal(listener, on_ready)
