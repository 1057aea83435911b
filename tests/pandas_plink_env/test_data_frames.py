"""Data frames in the Python interface. This environment is the one that has pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrash_cli import InputError, fit, predict

RNG = np.random.default_rng(0)
IDS = [f"s{i}" for i in range(100)]
X = pd.DataFrame(RNG.integers(0, 3, (100, 30)), IDS, [f"rs{j}" for j in range(30)])
Y = X["rs3"] + RNG.normal(size=100)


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
