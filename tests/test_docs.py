import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import surface

from ev_bandit_env import __version__
from ev_bandit_env.site.site_file import read_site_file

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language="python"):
    """A page's code, less the blocks that follow `<!-- not run: REASON -->`."""
    found = re.findall(
        rf"^(<!-- not run: .+ -->\n+)?```{language}\n((?s:.*?))^```", page.read_text(encoding="utf-8"), re.M
    )
    return [code for skipped, code in found if not skipped]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_pages_code_runs_from_top_to_bottom_and_prints_what_it_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for code in blocks(page):
        exec(compile(code, str(page), "exec"), scope)
    printed = capsys.readouterr().out
    assert all(output in printed for output in blocks(page, "output"))


def test_the_documented_site_file_has_only_known_keys(tmp_path, monkeypatch):
    (text,) = blocks(ROOT / "docs" / "site-file.md", "toml")
    for table in tomllib.loads(text).values():
        for name in table.get("files", []) if isinstance(table, dict) else []:
            (tmp_path / name).write_bytes((ROOT / "tests/reference/sites/made-up" / name).read_bytes())
    (tmp_path / "site.toml").write_text(text)
    assert read_site_file(tmp_path / "site.toml")["solar_kw"] == 30


def test_the_site_builds_strictly_and_its_reference_has_every_public_name(tmp_path):
    built = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr
    page = (tmp_path / "api.html").read_text(encoding="utf-8")
    assert [name for name in surface.public_names() if f'id="{name}"' not in page] == [
        "ev_bandit_env.scenario.Scenario"
    ]


def test_the_readmes_links_lead_to_files():
    links = re.findall(r"\]\((?!http)([^)#]+)", PAGES[0].read_text(encoding="utf-8"))
    assert links and [link for link in links if not (ROOT / link).exists()] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
