import random
from pathlib import Path

import pytest
from pipeline import read_table, run


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """The prefix, with a space in it, of three traits, covariates, lists and a TOML file."""
    prefix = tmp_path_factory.mktemp("inputs") / "my cohort"
    run("mrash", "simulate", "--samples", 200, "--variants", 300, "--traits", 3, "--out", prefix)
    rng = random.Random(1)
    lines = ["FID IID AGE SITE"] + [
        f"{row['FID']} {row['IID']} {rng.randint(20, 70)} {rng.choice('ab')}"
        for row in read_table(f"{prefix}.pheno")
    ]
    Path(f"{prefix}.covar").write_text("\n".join(lines) + "\n")
    Path(f"{prefix}.toml").write_text("maf = 0.2\n")
    return prefix


@pytest.fixture(scope="session")
def unsharded(cohort, tmp_path_factory):
    """The prefix of what a workflow should give, made by one plain command for each step."""
    out = tmp_path_factory.mktemp("unsharded") / "all"
    common = ["--bfile", cohort, "--covar", f"{cohort}.covar", "--out", out]
    training = ["--pheno", f"{cohort}.pheno", "--keep", f"{cohort}.train"]
    run("mrash", "fit", *common, *training, "--config", f"{cohort}.toml")
    run("mrash", "predict", *common, "--model", out, "--keep", f"{cohort}.test")
    run("mrash", "evaluate", *common[2:], "--pred", out, "--pheno", f"{cohort}.pheno")
    return out
