import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["EV_BANDIT_CACHE"] = "off"  # tests of the cache name a folder of their own
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# What `make check` leaves out. A test is slow if one of these is part of its id, which is folder/file.py::name[case].
# `pytest -m "not slow" --durations 30` shows what else belongs here.
SLOW = [
    # They build the package or the docs, run the docs' examples, or compile in fresh processes.
    "/test_package.py",
    "/test_compiled.py",
    "/test_numba_internals.py",
    "test_a_pages_code_runs",
    "test_the_site_builds_strictly",
    "test_the_kernels_give_the_same_without_compiling",
    # They start worker processes or a cluster.
    "/test_workers.py",
    "/test_sweeps.py",
    "/test_decision.py",
    "in_a_joblib_worker",
    "test_workers_and_a_cluster",
    # They train.
    "/test_learning.py",
    "/test_plain_sb3.py",
    "/test_train.py",
    "/test_site_training.py",
    "/test_site_vec_env.py",
    "/test_site_agent.py",
    "/test_leaks.py",
    "/test_tools.py",
    "/test_suite.py",
    "/test_users_policies.py",
    "test_stable_baselines_trains",
    # They simulate many episodes, or months of a site.
    "/test_intervals.py",
    "/test_information.py",
    "/test_paper.py",
    "/test_causal_bound.py",
    "/test_site_comparison.py",
    "/test_generation.py",
    "/test_tariff_terms.py",
    "/test_advice.py",
    "test_compare_prints_a_sites",
    "test_the_headline_holds",
    "test_the_estimate_is_unbiased",
    "test_no_policy_of_the_paper_beats_it",
    "test_the_bundled_agent_beats",
    "test_on_the_office_it_beats",
    "test_from_two_files_to",
    # They check against a slow peer.
    "test_tables_agree_with_markovianbandit",
    "test_record_video_writes",
]


def pytest_collection_modifyitems(items):
    for item in items:
        reads_real_files = "real_data" in getattr(item, "fixturenames", ())
        if reads_real_files or any(part in item.nodeid for part in SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_data():
    """The folder of publishers' files, which may not be redistributed. Tests that need it skip without it."""
    folder = Path(os.environ.get("EV_BANDIT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set EV_BANDIT_DATA to the folder of real price files and logs")
    return folder
