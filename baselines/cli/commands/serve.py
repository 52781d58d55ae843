"""`ev-bandit serve`."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def serve(
    site: Annotated[str, Argument(metavar="SITE", help="A site file, or workplace, office, garage, campus or depot.")],
    policy: Annotated[
        str | None, Option("--policy", "-p", help="congestion (the default), another of ours, or module:Name.")
    ] = None,
    agent: Annotated[Path | None, Option(metavar="PATH", help="Or an agent from `ev-bandit train --site`.")] = None,
    state: Annotated[Path, Option(help="The file that it needs after a restart.")] = Path("state.json"),
    shadow: Annotated[
        Path | None, Option(metavar="FOLDER", help="Only advise, and keep the snapshots there as a log.")
    ] = None,
    host: Annotated[str, Option(help="Any address but loopback needs a token, in EV_BANDIT_TOKEN.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535)] = 8000,
) -> None:
    """Answer snapshots of a real car park over HTTP, with each connector's power.

    POST a snapshot of up to 1 MiB to /step. The schema is at /openapi.json. This needs the extra live.
    """
    from baselines.site.live import server
    from baselines.site.live.controller import LiveController
    from baselines.training.loading import load_agent
    from ev_bandit_env.support.errors import InputError

    token = os.environ.get(server.TOKEN_VARIABLE)
    server.check_address(host, token)
    if policy and agent:
        raise InputError("Give --policy or --agent, not both.")
    chosen: Any = load_agent(agent) if agent else policy or "congestion"
    server.serve(LiveController(site, chosen, state, shadow=shadow), host, port, token)
