import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["EV_BANDIT_CACHE"] = "off"  # so that a test which runs something twice computes it twice
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.register_profile("few", settings.get_profile("seeded"), max_examples=15)
gc.set_threshold(100_000)  # Numba's compiler makes so many objects that collecting at the usual pace slows it


@pytest.fixture
def shared_cache(tmp_path_factory, monkeypatch):
    """For tests that may take their tables and bounds from one another. One that patches the code must not."""
    folder = tmp_path_factory.getbasetemp()
    is_one_of_several = "PYTEST_XDIST_WORKER" in os.environ
    monkeypatch.setenv("EV_BANDIT_CACHE", str((folder.parent if is_one_of_several else folder) / "results"))


def pytest_configure(config):
    settings.load_profile(config.getoption("hypothesis_profile") or "seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.thorough)


@pytest.fixture(scope="session")
def real_data():
    """The folder of publishers' files, which may not be redistributed. docs/development.md says where each is from."""
    if not os.environ.get("EV_BANDIT_DATA"):
        pytest.skip("set EV_BANDIT_DATA to the folder of real price files and logs")
    return Path(os.environ["EV_BANDIT_DATA"])
