"""A `LiveController` behind HTTP."""

import hmac
import ipaddress
import json
from typing import Any

import uvicorn
from fastapi import FastAPI, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from baselines.site.live.controller import LiveController
from baselines.site.live.messages import Answer, Snapshot
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.version import __version__

MAX_BODY_BYTES = 2**20
TOKEN_VARIABLE = "EV_BANDIT_TOKEN"
_SCHEMAS = "#/components/schemas/"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_address(host: str, token: str | None) -> None:
    if not token and not is_loopback(host):
        raise InputError(
            f"Anyone who can reach {host!r} could steer the chargers. Set a long secret in {TOKEN_VARIABLE}, or leave "
            "--host out to listen on this machine alone."
        )


def make_app(controller: LiveController, token: str | None) -> FastAPI:
    """`POST /step` answers a snapshot, and `GET /openapi.json` gives the schema."""
    app = FastAPI(title="ev-bandit", version=__version__, docs_url=None, redoc_url=None)
    body = {"required": True, "content": {"application/json": {"schema": {"$ref": f"{_SCHEMAS}Snapshot"}}}}

    @app.post("/step", response_model=Answer, openapi_extra={"requestBody": body})
    async def step(request: Request) -> JSONResponse:
        _check_caller(request, token)
        snapshot = await _json_of(request)
        try:
            return JSONResponse(await run_in_threadpool(controller.step, snapshot))
        except InputError as error:
            raise HTTPException(422, str(error)) from None

    # The body is read by hand, so that its size is limited and its errors are the controller's own.
    snapshot_schema = Snapshot.model_json_schema(ref_template=_SCHEMAS + "{model}")
    app.openapi()["components"]["schemas"] |= snapshot_schema.pop("$defs") | {"Snapshot": snapshot_schema}
    return app


def _check_caller(request: Request, token: str | None) -> None:
    """With no token, a web page in a browser on this machine must not get through, under any name or as a form."""
    if token:
        if not hmac.compare_digest(request.headers.get("authorization", "").encode(), f"Bearer {token}".encode()):
            raise HTTPException(401, "Give the header Authorization: Bearer TOKEN.", {"WWW-Authenticate": "Bearer"})
    elif not is_loopback(request.url.hostname or ""):
        raise HTTPException(403, f"Call it as localhost, or start it with a token in {TOKEN_VARIABLE}.")
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "Give the header Content-Type: application/json.")


async def _json_of(request: Request) -> Any:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise HTTPException(413, f"A snapshot may have {MAX_BODY_BYTES // 2**20} MiB at most.")
    try:
        return json.loads(body)
    except (ValueError, RecursionError) as error:
        raise HTTPException(400, f"The body is not valid JSON: {error}.") from None


def serve(controller: LiveController, host: str, port: int, token: str | None) -> None:
    check_address(host, token)
    uvicorn.run(make_app(controller, token), host=host, port=port, access_log=False)
