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
# What `make test` leaves to `make test-all`, besides the tests on real files. A quicker test runs the same code.
THOROUGH = [
    # They count over hundreds of runs how often an interval covers.
    "test_the_intervals_of_a_replay_cover",
    "test_the_intervals_of_a_comparison_cover[32]",
    "few_paths_are_planned[1024]",
    # They repeat a test on a larger or a further case.
    "test_the_reference_returns[constant-cost",
    "test_the_reference_returns[caiso-2016",
    "test_the_best_policy_is_within_1_percent_at_100_chargers",
    "test_no_policy_of_the_paper_beats_it_on_the_bundled_scenarios[caiso-2024",
    "test_the_bundled_agent_beats_whittle_lllp[100",
    "close_to_the_exact_optimum[0]",
    "its_model_is_scored[SAC]",
    "by_benchmark_on_a_scenario",
    "test_a_sample_of_the_reference_is_reproduced[edf",
    "at_any_limit_with_few_starts[truth]",
    "at_any_limit_with_few_starts[nothing]",
    "test_with_many_changes_at_once_the_env_warns_once",
    "test_a_cluster_gives_identical_numbers_though_a_worker_is_killed",
]
# Of these property tests, `make test` runs only so many of the first seeds.
FIRST_SEEDS = {
    "test_policies_the_optimum_and_the_bounds_stand_in_order": 2,
    "test_it_stays_above_the_optimum_of_random_lots_with_short_windows": 2,
    "test_the_floor_is_just_under_the_least_regret_of_every_possible_plan": 2,
    "test_no_policy_of_the_paper_beats_it_on_random_scenarios": 2,
    "test_schedules_keep_every_limit_balance_and_stay_under_hindsight": 2,
    "test_no_car_passes_its_power_no_line_its_amps_and_no_policy_hindsight": 3,
    "test_with_nothing_to_share_it_is_the_exact_causal_optimum": 1,
    "test_no_policy_passes_hindsight_and_congestion_leads": 1,
}


def is_thorough(item):
    reads_real_files = "real_data" in getattr(item, "fixturenames", ())
    first_seeds = FIRST_SEEDS.get(getattr(item, "originalname", None))
    is_further_seed = first_seeds is not None and item.callspec.params["seed"] >= first_seeds
    return reads_real_files or is_further_seed or any(part in item.nodeid for part in THOROUGH)


def pytest_collection_modifyitems(items):
    for item in items:
        if is_thorough(item):
            item.add_marker(pytest.mark.thorough)
        if is_thorough(item) or any(part in item.nodeid for part in SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_data():
    """The folder of publishers' files, which may not be redistributed. Tests that need it skip without it."""
    folder = Path(os.environ.get("EV_BANDIT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set EV_BANDIT_DATA to the folder of real price files and logs")
    return folder
