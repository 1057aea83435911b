"""``make docs``: rerun the console blocks of the README and the tutorial, and paste their output.

A picture that a page links from docs/pictures is replaced by the file of that name that its
commands wrote. The short table of docs/experiments.md is worked out from the long one.
"""

import os
import re
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
EXPERIMENTS = ROOT / "docs/experiments.md"
BLOCK = re.compile(r"(?ms)^```console\n(.*?)^```")


def steps(text):
    """Each command of a console block, with the output shown below it."""
    return re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", text)


def shell_in(folder):
    """A function that runs a command line there, as in a clone that is installed already."""
    program = folder / ".venv/bin/mrash"
    program.parent.mkdir(parents=True)
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m mrash_cli "$@"\n')
    program.chmod(0o755)
    for name in ("Makefile", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    (folder / ".venv/.demo").touch()
    env = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    env |= {"PATH": f"{program.parent}{os.pathsep}{env['PATH']}", "PYTHONPATH": str(ROOT)}

    def run(command):
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
        done = subprocess.run(command, shell=True, cwd=folder, env=env, **output)
        assert done.returncode == 0, f"{command}\n{done.stdout}"
        return done.stdout

    return run


def pictures(page, folder):
    """Each picture of the page, and the file that its commands wrote."""
    links = re.findall(r"\]\(((?:docs/)?pictures/[^)]+)\)", page.read_text(encoding="utf-8"))
    return {page.parent / link: next(folder.rglob(Path(link).name)) for link in links}


def rerun(page):
    with tempfile.TemporaryDirectory() as folder:
        run = shell_in(Path(folder))

        def block(found):
            lines = "".join(f"$ {command}\n{run(command)}" for command, _ in steps(found[1]))
            return f"```console\n{lines}```"

        page.write_text(BLOCK.sub(block, page.read_text(encoding="utf-8")), encoding="utf-8")
        for picture, source in pictures(page, Path(folder)).items():
            picture.parent.mkdir(exist_ok=True)
            shutil.copy(source, picture)


def with_short_table(text):
    """Each experiment's mean over its settings, and the default's worst gap."""
    long = re.search(r"(?m)^\| Experiment .*(\n\|.*)*", text)[0].splitlines()[2:]
    groups, name = {}, ""
    for line in long:
        cells = [cell.strip() for cell in line.split("|")[1:]]
        name = cells[0].partition(";")[0] or name
        groups.setdefault(name, []).append([float(cell) for cell in cells[2:7]])
    lines = ["| What varies | Settings | Default | Paper preset | Lasso | Ridge | Worst gap |"]
    lines.append("|---|" + "---:|" * 6)
    for name, rows in groups.items():
        *methods, gaps = zip(*rows, strict=True)
        means = " | ".join(f"{statistics.fmean(errors):.3f}" for errors in methods)
        lines.append(f"| {name} | {len(rows)} | {means} | {max(gaps):+.3f} |")
    return re.sub(r"(?m)^\| What varies .*(\n\|.*)*", "\n".join(lines), text)


if __name__ == "__main__":
    EXPERIMENTS.write_text(with_short_table(EXPERIMENTS.read_text("utf-8")), "utf-8")
    if "--tables-only" not in sys.argv:
        rerun(README)
        rerun(TUTORIAL)
