import sys
import threading

import pytest

from ev_bandit_env.support.compiling import compile_locks
from ev_bandit_env.support.compiling.compile_locks import is_locked, locked

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="there, each process compiles for itself")


def test_a_lock_shows_until_its_last_holder_lets_go(tmp_path):
    path = tmp_path / "compiling.lock"
    with locked(path, shared=True):
        with locked(path, shared=True):
            assert is_locked(path)
        assert is_locked(path)
    assert not is_locked(path)


def test_the_second_waits_for_the_first(tmp_path):
    path = tmp_path / "kernel.lock"
    order = []

    def second():
        with locked(path):
            order.append("second")

    waiting = threading.Thread(target=second)
    with locked(path):
        waiting.start()
        waiting.join(0.2)
        order.append("first")
    waiting.join()
    assert order == ["first", "second"]


def test_it_goes_on_alone_if_the_holder_never_lets_go_or_the_folder_is_gone(tmp_path, monkeypatch):
    monkeypatch.setattr(compile_locks, "PATIENCE_SECONDS", 0.1)
    missing = tmp_path / "gone" / "kernel.lock"
    with locked(tmp_path / "kernel.lock"), locked(tmp_path / "kernel.lock"), locked(missing):
        assert not is_locked(missing)
