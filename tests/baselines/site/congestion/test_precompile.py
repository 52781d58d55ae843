import numba
import pytest

from baselines import backtest
from baselines.site.congestion import precompile

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")


def test_the_second_core_compiles_the_very_signatures_that_the_policy_calls():
    for site in ("office", "garage"):
        backtest(site, ["congestion"], "2025-05-05", "2025-05-05", hindsight=False)
    for kernel, *arguments in precompile.sample_calls():
        assert kernel.signatures == [tuple(map(numba.typeof, arguments))], kernel.__name__


def test_no_process_is_started_once_the_kernels_are_compiled(monkeypatch):
    backtest("office", ["congestion"], "2025-05-05", "2025-05-05", hindsight=False)
    monkeypatch.setattr(precompile, "usable_cores", lambda: 2)
    monkeypatch.setattr(precompile, "_start", lambda: pytest.fail("it started a process"))
    with precompile.compiling_ahead():
        pass
