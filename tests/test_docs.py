import re
import shlex
import subprocess
import sys
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

import pytest
import surface
from cases import thorough

from baselines.cli import main
from ev_bandit_env import __version__
from ev_bandit_env.site.file.site_file import read_site_file

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# Every page's Python runs. Shell examples run only on these pages, since others need a user's own files or a cluster.
SHELL_PAGES = {"README.md", "agents.md", "site.md"}
SLOW_PAGES = {
    "bids.md",
    "agents.md",
    "backtest.md",
    "benchmark.md",
    "bounds.md",
    "generated.md",
    "site.md",
    "site-agents.md",
}

FENCED = re.compile(r"^(?P<not_run><!-- not run: .+ -->\n+)?```(?P<language>\w*)\n(?P<text>(?s:.*?))^```", re.M)


@dataclass
class Block:
    language: str
    text: str
    place: str  # page:line
    not_run: bool  # it follows `<!-- not run: REASON -->`
    outputs: list[str] = field(default_factory=list)  # the `output` blocks that follow it


def blocks(page):
    content = page.read_text(encoding="utf-8")
    found = []
    for match in FENCED.finditer(content):
        if match["language"] == "output":
            found[-1].outputs.append(match["text"])
        else:
            line = content.count("\n", 0, match.start("language")) + 1
            found.append(Block(match["language"], match["text"], f"{page.name}:{line}", bool(match["not_run"])))
    return found


def commands(block):
    """The arguments of each `ev-bandit` line. Other lines, such as those of pip and make, are left out."""
    lines = block.text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ev-bandit ")]


def examples(page):
    """The blocks that run, in order."""

    def runs(block):
        if block.language == "sh":
            return page.name in SHELL_PAGES and bool(commands(block))
        return block.language == "python"

    return [block for block in blocks(page) if runs(block) and not block.not_run]


def whole_lines(text):
    """Text in which a search finds only whole lines, whatever spaces pad their ends."""
    return "".join(f"\n{line.rstrip()}" for line in text.splitlines()) + "\n"


def run_commands(block, capsys):
    printed = ""
    for arguments in commands(block):
        with pytest.raises(SystemExit) as end:
            main(arguments)
        captured = capsys.readouterr()
        assert end.value.code == 0, f"{block.place}: {captured.err}"
        printed += captured.out
    return printed


def run_page(page, capsys):
    """Each `output` block must be a run of lines in what the example before it prints."""
    scope = {"__name__": "__main__"}
    for block in examples(page):
        if block.language == "sh":
            printed = run_commands(block, capsys)
        else:
            exec(compile(block.text, block.place, "exec"), scope)
            printed = capsys.readouterr().out
        for output in block.outputs:
            assert whole_lines(output) in whole_lines(printed), f"{block.place} prints:\n{printed}"


WITH_EXAMPLES = [thorough(page) if page.name in SLOW_PAGES else page for page in PAGES if examples(page)]


@pytest.mark.usefixtures("shared_cache")
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_a_pages_code_runs_from_top_to_bottom_and_prints_what_it_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_page(page, capsys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```python\nprint(1)\n```\n```python\nprint(2)\n```\n```output\n1\n```", "README.md:4 prints"),
        ("```python\nprint(21)\n```\n```output\n1\n```", "README.md:1 prints"),
        ("```sh\nev-bandit --version\n```\n```output\nev-bandit 0\n```", "README.md:1 prints"),
        ("```sh\npip install .\nev-bandit compare \\\n  --epsiodes 2  # a slip\n```", "No such option"),
    ],
    ids=["another example's output", "part of a line", "a command's output", "a command that fails"],
)
def test_a_wrong_example_is_noticed(text, message, tmp_path, capsys):
    page = tmp_path / "README.md"
    page.write_text(text)
    with pytest.raises(AssertionError, match=message):
        run_page(page, capsys)


def test_no_output_goes_unchecked_without_a_reason():
    for page in PAGES:
        shown = [block for block in blocks(page) if block.outputs and not block.not_run]
        assert [block.place for block in shown if block not in examples(page)] == []


def test_the_documented_site_file_has_only_known_keys(tmp_path, monkeypatch):
    page = ROOT / "docs" / "site-file.md"
    (text,) = [block.text for block in blocks(page) if block.language == "toml" and not block.not_run]
    for table in tomllib.loads(text).values():
        for name in table.get("files", []) if isinstance(table, dict) else []:
            (tmp_path / name).write_bytes(
                (ROOT / "tests/reference/sites/made-up" / name.replace("meter", "base")).read_bytes()
            )
    (tmp_path / "site.toml").write_text(text)
    assert read_site_file(tmp_path / "site.toml")["solar_kw"] == 30


@pytest.mark.thorough
def test_the_site_builds_strictly_and_its_reference_has_every_public_name(tmp_path):
    built = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr
    page = (tmp_path / "api.html").read_text(encoding="utf-8")
    missing = [name for name in surface.public_names() if f'id="{name}"' not in page]
    assert missing == ["ev_bandit_env.scenario.Scenario"]  # it is there as ev_bandit_env.Scenario


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_the_front_pages_links_lead_to_files(name):
    links = re.findall(r"\]\((?!http)([^)#]+)", (ROOT / name).read_text(encoding="utf-8"))
    assert links and [link for link in links if not (ROOT / link).exists()] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
