import re
import shlex
import shutil
from pathlib import Path

import pytest
import refresh_docs
from support import column, read_json

ROOT = Path(__file__).parents[2]


def test_the_examples_of_the_commands_page_run(mrash):
    pytest.importorskip("matplotlib")
    page = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    for line in re.findall(r"(?m)^    mrash (.*)", page):
        mrash(*shlex.split(line))
    exec(re.search(r"(?s)```python\n(.*?)```", page)[1], {})
    assert 0.3 < read_json("y.evaluate.json")["traits"]["Y"]["r2"] < 0.6
    assert Path("y.report.html").exists() and Path("paper.model.parquet").exists()


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links and [link for link in links if not link.exists()] == []


def test_links_to_sections_lead_to_headings():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings}

    links = [
        (page.parent / target if target else page, anchor)
        for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
        for target, anchor in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text("utf-8"))
    ]
    assert links and [link for link in links if link[1] not in anchors(link[0])] == []


def run_page(page, folder):
    """Run its console blocks. Each prints what is shown, but for the log and the digits."""
    pytest.importorskip("matplotlib")

    def shape(output):
        lines = [line for line in output.splitlines() if not line.startswith("[")]
        return [re.findall(r"\b[A-Z]\w+", line) for line in lines]

    run = refresh_docs.shell_in(folder)
    for block in refresh_docs.BLOCK.findall(page.read_text(encoding="utf-8")):
        for command, shown in refresh_docs.steps(block):
            printed = run(command)
            assert "Warning" not in printed + shown, command
            assert bool(printed) == bool(shown), command
            for old, new in zip(shape(shown), shape(printed), strict=True):
                assert old == new[: len(old)], f"Run make docs: the output of {command} changed."
    made = refresh_docs.pictures(page, folder).values()
    assert made and all(path.read_bytes().startswith(b"\x89PNG") for path in made)


@pytest.mark.slow
def test_the_tutorial_runs_and_bears_out_its_text(tmp_path):
    run_page(refresh_docs.TUTORIAL, tmp_path)
    held_out = read_json(tmp_path / "new.evaluate.json")["traits"]["Y"]
    assert held_out["n"] == 400 and 0.35 < held_out["r2"] < 0.58
    assert held_out["calibration_slope"] == pytest.approx(1, abs=0.2)
    assert 0.35 < read_json(tmp_path / "folds.cv.json")["traits"]["Y"]["pooled"]["r2"] < 0.55
    assert 5 < (column(tmp_path / "fit.coef.tsv", "LFSR") < 0.05).sum() < 40


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_the_readme_shows_the_demo(tmp_path):
    run_page(refresh_docs.README, tmp_path)
    assert 0.3 < read_json(tmp_path / "build/demo/y.evaluate.json")["traits"]["Y"]["r2"] < 0.58


def test_the_short_table_of_experiments_follows_from_the_long_one():
    page = refresh_docs.EXPERIMENTS.read_text(encoding="utf-8")
    assert "| Worst gap |" in page and refresh_docs.with_short_table(page) == page
