import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["EV_BANDIT_CACHE"] = "off"  # tests of the cache name a folder of their own
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of publishers' files, which may not be redistributed. Tests that need it skip without it."""
    folder = Path(os.environ.get("EV_BANDIT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set EV_BANDIT_DATA to the folder of real price files and logs")
    return folder
