from types import SimpleNamespace

import pytest

from baselines.workers.store import Store, key_of


def run(**settings):
    return SimpleNamespace(settings=settings, key=key_of(settings))


def test_two_kinds_of_run_share_a_folder_each_with_its_own_check(tmp_path):
    months = Store(tmp_path, "month", lambda row: "profit" in row)
    days = Store(tmp_path, "day", bool)
    may = run(span=("2025-05", "2025-05"))
    months.put(may, {"profit": 3.5})
    days.put(may, {"peak": 7})
    assert (months.get(may), days.get(may), months.get(run(span=()))) == ({"profit": 3.5}, {"peak": 7}, None)
    assert days.records() == [({"span": ["2025-05", "2025-05"]}, {"peak": 7})]
    months.put(may, {"peak": 7})
    with pytest.warns(UserWarning, match="damaged"):
        assert months.get(may) is None
