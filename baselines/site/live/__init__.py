"""Running a policy at a real car park: a snapshot in, and an answer out. This needs the extra `live`.

- `messages` has the two formats, and `checks` refuses a snapshot that cannot be right.
- `tracking` turns snapshots into `Knowledge`, with the env's own kernels on a `mirror`. `state` is what it remembers.
- `safety` trims a plan to the limits. `controller` calls these in turn, and `server` puts that behind HTTP.
- `shadow` keeps the snapshots as a log.
"""

from importlib.util import find_spec

from ev_bandit_env.support.errors import InputError

if not all(map(find_spec, ("pydantic", "fastapi", "uvicorn"))):
    raise InputError('A live controller needs the extra live. In the project\'s folder, run: pip install ".[live]"')
