"""The families of traits. Each owns its likelihood, its prediction and the scale of its metrics."""

from collections.abc import Mapping
from typing import Any

from mrash_cli.families.binomial import BinomialFamily
from mrash_cli.families.gaussian import GaussianFamily
from mrash_cli.families.interface import Family

__all__ = ["BinomialFamily", "Family", "GaussianFamily", "family_of"]


def family_of(description: Mapping[str, Any]) -> Family:
    """From a trait's entry in a JSON file. Models of format 1 name no family, and are Gaussian."""
    if description.get("family") == BinomialFamily.name:
        return BinomialFamily(description.get("case_value"), description.get("prevalence"))
    return GaussianFamily()
