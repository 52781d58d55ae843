import time

import pytest

from baselines.output import progress
from baselines.output.progress import duration, progress_bar


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE", 0.05)
    monkeypatch.setattr(progress, "_LOOK", 0.01)
    monkeypatch.setattr(progress, "is_compiling", lambda: False)  # another test's process may be


def until(capsys, text, act=lambda: None):
    """What is printed up to `text`."""
    printed = ""
    deadline = time.monotonic() + 30
    while text not in printed and time.monotonic() < deadline:
        act()
        time.sleep(0.005)
        printed += capsys.readouterr().err
    assert text in printed
    return printed


def test_a_long_run_gives_the_time_left_and_the_way_to_shorten_it_off_a_terminal(hasty, capsys):
    with progress_bar(1e12, True, "Use --less.") as advance:
        printed = until(capsys, "Use --less.", lambda: advance("counting", 1))
    assert "counting: 0% done after" in printed
    assert "days left" in printed


def test_it_speaks_while_one_step_lasts(hasty, capsys):
    with progress_bar(2, True):
        until(capsys, "time left not yet known")


def test_while_a_kernel_is_compiled_it_says_so_and_guesses_no_time(hasty, capsys, monkeypatch):
    monkeypatch.setattr(progress, "is_compiling", lambda: True)
    with progress_bar(1e12, True, seconds=5) as advance:
        printed = until(capsys, ", compiling.", lambda: advance("counting", 1))
    assert printed.count(progress.COMPILING) == 1
    assert "left" not in printed


def test_a_short_or_unshown_run_prints_nothing(capsys):
    with progress_bar(1, True, "Use --less.", 5) as advance, progress_bar(1, False, "Use --less.", 1e6):
        advance("one", 1)
    assert capsys.readouterr() == ("", "")


def test_durations_read_naturally():
    assert [duration(s) for s in (42, 600, 7200, 1e6)] == ["42 s", "10 minutes", "2 hours", "12 days"]
