"""Data frames in the Python interface. This environment is the one that has pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrash_cli import InputError, fit, predict

RNG = np.random.default_rng(0)
IDS = [f"s{i}" for i in range(100)]
X = pd.DataFrame(RNG.integers(0, 3, (100, 30)), IDS, [f"rs{j}" for j in range(30)])
Y = X["rs3"].rename("Y") + RNG.normal(size=100)


def test_labels_join_samples_and_variants():
    plain = fit(X.to_numpy()[:90], Y.to_numpy()[:90])
    model = fit(X, Y[:90][::-1].to_frame("height"))
    assert_allclose(model.traits["height"].beta, plain.traits["Y"].beta)
    shuffled = predict(model, X[X.columns[::-1]])
    assert shuffled.iid == IDS
    assert_allclose(shuffled.pred["height"], predict(plain, X.to_numpy()).pred["Y"])


def test_row_numbers_are_positions_only_in_their_own_order():
    numbered = Y.reset_index(drop=True)
    assert_allclose(fit(X, numbered).traits["Y"].beta, fit(X, Y).traits["Y"].beta)
    with pytest.raises(InputError, match="may be row numbers"):
        fit(X, numbered[::-1])
    for x, y in (
        (X.reset_index(drop=True), numbered[::-1]),
        (X.reset_index(drop=True)[::-1], numbered),
    ):
        with pytest.raises(InputError, match="may be row numbers"):
            fit(x, y)


def test_nullable_columns_categories_and_the_name_of_a_series():
    herd = pd.Series(np.arange(100) % 3, IDS, "category", "herd").mask(X.index == "s1")
    x = X.astype("Int8").mask(X > 1)
    y = Y.astype("Float64").mask(X.index == "s0").rename("yield")
    ours = fit(x, y, herd).traits["yield"]
    plain = fit(X.mask(X > 1)[2:], Y[2:], np.eye(3)[np.arange(2, 100) % 3]).traits["Y"]
    assert list(ours.summary["covariates"]) == ["herd=0", "herd=1", "herd=2"]
    assert_allclose(ours.beta, plain.beta, atol=1e-5)


def test_one_covariate_needs_no_name_but_must_not_have_another():
    age = pd.Series(RNG.normal(size=100), IDS, name="age")
    expected = predict(fit(X, Y, age), X, age).pred["Y"]
    for first, second in ((age, age.to_numpy()), (age.to_numpy(), age)):
        assert_allclose(predict(fit(X, Y, first), X, second).pred["Y"], expected)
    with pytest.raises(InputError, match="needs the covariate 'age'"):
        predict(fit(X, Y, age), X, age.rename("sex"))
