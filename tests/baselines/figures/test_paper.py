import pytest

from baselines import paper_figures

pytestmark = pytest.mark.slow


@pytest.mark.thorough
def test_figure_6_has_the_papers_settings_and_keeps_our_additions_apart():
    figure, table = paper_figures(["figure-6"], quick=True, episodes=2, jobs=1)["figure-6"]
    assert (set(table["discount"]), set(table["max_active"] / table["n_chargers"])) == ({0.995}, {0.5})
    papers, _, ours = ([line.get_label() for line in axes.lines] for axes in figure.axes)
    assert papers == ["edf", "llf", "valley-filling", "whittle", "whittle-lllp", "LP bound"]
    assert {"congestion", "congestion bound"} <= set(ours)
