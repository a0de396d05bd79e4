"""Serves `/metrics`, `/healthz` and `/readyz`."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterator

import uvicorn
from fastapi import FastAPI, Response
from fastapi.responses import PlainTextResponse

from cellnap.daemon.metrics import CONTENT_TYPE, Metrics
from cellnap.daemon.ports import address_of, listen
from cellnap.wire import Address


def make_app(metrics: Metrics, why_not_ready: Callable[[], str | None]) -> FastAPI:
    app = FastAPI(openapi_url=None)

    # Not a coroutine, so it runs in a thread and a large page holds up no urgent report.
    @app.api_route("/metrics", methods=["GET", "HEAD"])
    def scrape() -> Response:
        return Response(metrics.render(), media_type=CONTENT_TYPE)

    @app.api_route("/healthz", methods=["GET", "HEAD"])
    async def alive() -> Response:
        return PlainTextResponse("ok\n")

    @app.api_route("/readyz", methods=["GET", "HEAD"])
    async def ready() -> Response:
        reason = why_not_ready()
        return PlainTextResponse(f"{reason or 'ok'}\n", status_code=503 if reason else 200)

    return app


@contextlib.asynccontextmanager
async def serve_http(address: Address, app: FastAPI) -> AsyncIterator[Address]:
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,
        # Below this, it logs a line for each malformed request.
        log_level="error",
        access_log=False,
        timeout_graceful_shutdown=1,
    )
    server = _Server(config)
    with listen(address, "--http") as listener:
        serving = asyncio.create_task(server.serve([listener]))
        try:
            yield address_of(listener)
        finally:
            server.should_exit = True
            await serving


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to whoever runs the daemon."""
        yield
