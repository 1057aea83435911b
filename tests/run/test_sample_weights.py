"""--weights, as users give them."""

import numpy as np
import pytest
from support import assert_close, column, imputed, only, sample_ids, write_table

import mrash_cli

WEIGHTS = np.random.default_rng(4).uniform(0.2, 5, 203)


def test_the_background_alone_is_weighted_gblup(cohort):
    fitted = only(mrash_cli.fit(cohort.x, cohort.y, weights=WEIGHTS, grid="0", tol=1e-10))
    x, weights = imputed(cohort.x), WEIGHTS / WEIGHTS.mean()
    rows = np.column_stack([np.ones(len(x)), x]) * np.sqrt(weights)[:, None]
    penalty = np.diag([0] + [1 / fitted.summary["tau"]] * x.shape[1])
    expected = np.linalg.solve(rows.T @ rows + penalty, rows.T @ (np.sqrt(weights) * cohort.y))
    assert_close(fitted.beta, expected[1:], 1e-3)


def test_their_unit_and_their_file_do_not_matter(cohort, mrash):
    write_table("w.txt", W=1e6 * WEIGHTS)
    write_table("both.txt", W=WEIGHTS, Y=cohort.y)
    mrash("fit", *cohort.files, "--weights", "w.txt", "--out", "apart")
    for more in ([], ["--weights", "both.txt"]):
        mrash("fit", "--bfile", "g", "--pheno", "both.txt", "--weights-name", "W", *more)
        assert_close(column("mrash.fitted.tsv", "PRED"), column("apart.fitted.tsv", "PRED"))


def test_each_trait_gets_its_own_column(cohort):
    y, other = {"A": cohort.y, "B": cohort.y}, WEIGHTS[::-1]
    expected = only(mrash_cli.fit(cohort.x, cohort.y, weights=other, grid="0")).beta
    for given in (
        {"weights": {"B": other, "A": WEIGHTS}},
        {"weights": {"B": other, "A": WEIGHTS}, "weights_name": "B,A"},
        {"weights": {"V": other, "U": WEIGHTS}, "weights_name": "U,V"},
        {"weights": np.column_stack([WEIGHTS, other])},
    ):
        assert_close(mrash_cli.fit(cohort.x, y, grid="0", **given).traits["B"].beta, expected)


def test_absent_and_zero_weights_are_counted(cohort, mrash):
    write_table("w.txt", sample_ids(203)[1:], W=[np.nan, 0, 0, 0, *WEIGHTS[5:]])
    printed = mrash("fit", *cohort.files, "--weights", "w.txt", "--missing-code", "0,-9")
    assert "2 samples dropped for having no weight" in printed
    assert "3 samples dropped for having a weight of 0" in printed
    assert len(column("mrash.fitted.tsv", "Y")) == 198


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"W": [-1, *WEIGHTS[1:]]}, "has the weight -1"),
        ({"W": [np.inf, *WEIGHTS[1:]]}, "is infinite"),
        ({"W": [1e12, *WEIGHTS[1:]]}, "Cap the largest"),
        ({"W": 0 * WEIGHTS}, "has a weight above 0"),
        ({"U": WEIGHTS, "V": WEIGHTS}, "Choose one with --weights-name"),
        ({"Y": WEIGHTS}, "has weights only for 'Y'"),
        ({"Y": WEIGHTS, "Z": WEIGHTS}, "the trait's own values"),
        (None, "holds more than weights"),
    ],
)
def test_bad_weights_are_refused(cohort, mrash, weights, message):
    traits = write_table("two.txt", Y=cohort.y, Z=WEIGHTS)
    file = write_table("w.txt", **weights) if weights else traits
    assert message in mrash("fit", "--bfile", "g", "--pheno", traits, "--weights", file, status=2)
