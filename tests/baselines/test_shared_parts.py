import pytest
from test_layout import ROOT, own_imports

SHARED = ["calling", "output", "workers"]
ALLOWED = {("ev_bandit_env", "support"), *(("baselines", folder) for folder in SHARED)}


@pytest.mark.parametrize("folder", SHARED)
def test_what_scenarios_and_sites_share_imports_neither(folder):
    paths = list((ROOT / "baselines" / folder).glob("*.py"))
    imported = {module[:2] for path in paths for module in own_imports(path)}
    assert paths
    assert imported <= ALLOWED
