import json
import socket
import subprocess
import sys
import time

import httpx
import pytest
from fastapi.testclient import TestClient
from sites_for_tests import small_site

from baselines import LiveController
from baselines.cli import main
from baselines.site.live import server

pytestmark = pytest.mark.slow

NOW = "2025-08-04T08:00:00-07:00"
EV = {"arrival": NOW, "delivered_kwh": 0, "kw": 0}
SNAPSHOT = {"time": NOW, "connectors": {"a": EV}}


def client(token=None, name="localhost"):
    """It calls the app within this process."""
    controller = LiveController(small_site((1, 5, 20, "a"), limit_kw=7), "llf")
    return TestClient(server.make_app(controller, token), base_url=f"http://{name}")


def test_it_answers_a_snapshot_and_describes_both():
    own = client()
    answer = own.post("/step", json=SNAPSHOT).json()
    schemas = own.get("/openapi.json").json()["components"]["schemas"]
    assert answer["connectors"] == {"a": {"kw": 7}} and set(answer) == set(schemas["Answer"]["required"])
    assert schemas["Snapshot"]["required"] == list(SNAPSHOT) and schemas["ConnectorReading"]["required"] == list(EV)


def test_bad_requests_are_refused_with_their_cause():
    own = client()
    as_json = {"content-type": "application/json"}
    refusal = own.post("/step", json=SNAPSHOT | {"base_kw": "high"})
    assert refusal.status_code == 422 and refusal.json()["detail"].startswith("base_kw")
    assert own.post("/step", content="{", headers=as_json).status_code == 400
    assert own.post("/step", content=json.dumps(SNAPSHOT)).status_code == 415
    assert client(name="elsewhere.invalid").post("/step", json=SNAPSHOT).status_code == 403
    for size, status in ((server.MAX_BODY_BYTES, 200), (server.MAX_BODY_BYTES + 1, 413)):
        assert own.post("/step", content=json.dumps(SNAPSHOT).ljust(size), headers=as_json).status_code == status


@pytest.mark.parametrize(("header", "status"), [("", 401), ("Bearer wrong", 401), ("Bearer secret", 200)])
def test_with_a_token_it_answers_only_those_who_have_it(header, status):
    assert client("secret").post("/step", json=SNAPSHOT, headers={"authorization": header}).status_code == status


@pytest.mark.parametrize(
    ("host", "token", "starts"),
    [("0.0.0.0", "", False), ("", "", False), ("0.0.0.0", "secret", True), ("::1", "", True)],
)
def test_beyond_loopback_it_starts_only_with_a_token(host, token, starts, monkeypatch, tmp_path, capsys):
    started = []
    monkeypatch.setattr(server.uvicorn, "run", lambda app, host, **_: started.append(host))
    monkeypatch.setenv("EV_BANDIT_TOKEN", token)
    with pytest.raises(SystemExit):
        main(["serve", "workplace", "--host", host, "--state", str(tmp_path / "state.json")])
    assert started == [host] * starts and ("EV_BANDIT_TOKEN" in capsys.readouterr().err) != starts


@pytest.mark.thorough
def test_the_command_goes_on_from_its_state_after_a_kill(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def served_once():
        command = [sys.executable, "-m", "baselines.cli", "serve", "workplace", "--port", str(port)]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
            try:
                next(line for line in process.stderr if "running on http://127.0.0.1" in line)
                time.sleep(0.1)
                snapshot = {"time": NOW, "connectors": {"W-09": EV}}
                return httpx.post(f"http://127.0.0.1:{port}/step", json=snapshot, timeout=120, trust_env=False).json()
            finally:
                process.kill()

    first, second = served_once(), served_once()
    assert first["connectors"] == second["connectors"] and "restarted" in second["warnings"][0]
