"""The web application."""

from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from sunsurge_services.bus.context import Context
from sunsurge_services.bus.monitor import health_report


def build_app(context: Context) -> FastAPI:
    app = FastAPI(docs_url=None, redoc_url=None)

    @app.get("/health")
    def health() -> Response:
        status, report = health_report(context.health)
        return JSONResponse(report, status)

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(context.registry), media_type=CONTENT_TYPE_LATEST)

    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    return app
