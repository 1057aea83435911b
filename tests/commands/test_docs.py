import re
import shlex
from pathlib import Path

import pytest
from support import read_json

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
