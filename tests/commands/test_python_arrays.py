"""Arrays in Python get the options that files get."""

import numpy as np
import pytest
from support import assert_close, only, write_table

from mrash_cli import InputError, fit, predict

HERD = np.arange(203) % 12


@pytest.mark.parametrize("as_text", [False, True])
def test_categories_names_and_missing_codes_equal_those_of_a_file(mrash, cohort, as_text):
    rng = np.random.default_rng(0)
    y = np.where(np.arange(203) < 5, -999, cohort.y + rng.normal(size=12)[HERD])
    columns = {f"PC{k}": rng.normal(size=203) for k in (1, 2, 3, 4)}
    columns["HERD"] = [f"h{k}" for k in HERD] if as_text else HERD
    columns["PC2"][9] = -999
    options = {"covar_name": ["PC1-PC3", "HERD"], "missing_code": ["-999"]}
    options |= {} if as_text else {"categorical": ["HERD"]}
    write_table("y.txt", Y=y, **columns)
    expected = fit(bfile="g", pheno="y.txt", pheno_name=["Y"], **options)
    model = fit(cohort.x, y, columns, **options)
    summary = only(model).summary
    assert summary["n_samples"] == 197 and len(summary["covariates"]) == 3 + 12
    assert summary["covariates"] == pytest.approx(only(expected).summary["covariates"])
    from_file = predict(expected, bfile="g", covar="y.txt", covar_name=options["covar_name"])
    assert_close(predict(model, cohort.x, columns).pred["Y"], from_file.pred["Y"], 1e-9)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"y": ["a"] * 203}, "must be numbers"),
        ({"y": np.ones(202)}, "202 rows"),
        ({"y": np.ones((203, 2, 2))}, "shape"),
        ({"covariates": np.full(203, np.inf)}, "infinite"),
        ({"covariates": np.zeros(203, "datetime64[ns]")}, "must be numbers"),
        ({"covariates": [[1], [1, 2]]}, "rows of one length"),
        ({"covariates": ["unknown", *HERD[1:]]}, "holds 'unknown'"),
        ({"covariates": {}}, "at least one column"),
        ({"covariates": {"HERD": HERD}, "categorical": ["herd"]}, "no covariate 'herd'"),
    ],
)
def test_bad_arrays_are_refused(cohort, given, message):
    with pytest.raises(InputError, match=message):
        fit(cohort.x, **{"y": cohort.y} | given)


def test_none_and_masks_are_missing(cohort):
    for y in ([None, *cohort.y[1:]], np.ma.masked_array(cohort.y, np.arange(203) == 0)):
        assert only(fit(cohort.x, y)).summary["n_samples"] == 202


@pytest.mark.parametrize("kind", [str, object])
def test_numbers_beside_text_stay_numbers(cohort, kind):
    dose, sex = HERD - 9.0, np.array(["F", "M"])[np.arange(203) // 7 % 2]
    expected = only(fit(cohort.x, cohort.y, {"COVAR1": dose, "COVAR2": sex})).summary
    both = np.column_stack([dose.astype(kind), sex])
    summary = only(fit(cohort.x, cohort.y.astype(kind), both)).summary
    assert summary == expected and summary["n_samples"] == 203 and len(summary["covariates"]) == 3
    assert only(fit(cohort.x, cohort.y, both, missing_code=["-9"])).summary["n_samples"] == 186


def test_a_lone_minus_nine_gets_a_warning(cohort, caplog):
    model = fit(cohort.x, cohort.y, {"AGE": HERD})
    predict(model, cohort.x, np.where(HERD, HERD, -9))
    assert "-9 is a value" in caplog.text
