"""Prints pip constraints that pin every dependency to the lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

PROJECT = Path(__file__).parents[1] / "pyproject.toml"
# These extras are for development, or have an environment of their own.
_NOT_PINNED = ("all", "lint", "pandas-plink", "test")


def constraints():
    project = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra, own in project["optional-dependencies"].items():
        if extra not in _NOT_PINNED:
            requirements += own
    for requirement in requirements:
        bounded = re.fullmatch(r"([\w-]+)>=([\d.]+)", requirement)
        if not bounded:
            raise SystemExit(f"{requirement} needs a lower bound, and nothing else.")
        yield "{}=={}".format(*bounded.groups())


if __name__ == "__main__":
    print(*constraints(), sep="\n")
