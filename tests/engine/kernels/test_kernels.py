import numpy as np
import pytest
from designs import projected, regression, stored
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_close, genotypes, imputed, trait

from mrash_cli.engine.design import store
from mrash_cli.engine.design.exact_spectrum import exact_spectrum
from mrash_cli.engine.inference.lasso import _path, cross_validated_lasso
from mrash_cli.engine.parallel import Team

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def target(fitter, y, z):
    left = projected(y, z)
    return fitter.design.localise(left[None] / left.std())[0]


@seeded
@given(st.integers(1, 300), st.integers(1, 9), st.floats(0, 1), st.booleans(), st.booleans())
def test_any_choice_of_samples_keeps_its_calls(n, p, share, shuffled, packed):
    rng = np.random.default_rng(n)
    x = rng.choice([0, 1, 2, np.nan], (n, p))
    chosen = np.flatnonzero(rng.random(n) < share)
    chosen = rng.permutation(chosen) if shuffled else chosen
    rows, team, x_chosen = np.arange(p), Team(), x[chosen]
    copy = stored(x, packed).subset(chosen, rows, team, None)
    moments, beta, fill = copy.moments(rows, team), rng.normal(size=p), rng.random(p)
    assert np.array_equal(moments.called, (~np.isnan(x_chosen)).sum(0))
    assert moments.mean * moments.called == pytest.approx(np.nansum(x_chosen, axis=0))
    assert moments.squares == pytest.approx(np.nansum((x_chosen - moments.mean) ** 2, axis=0))
    expected = np.where(np.isnan(x_chosen), fill, x_chosen) @ beta
    assert copy.scores(rows, beta, fill, team) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("packed", [True, False])
@pytest.mark.parametrize("on_disk", [False, True])
def test_products_equal_dense_algebra(packed, on_disk, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "CHUNK_BYTES", 1 << 12)
    rng, x = np.random.default_rng(0), genotypes(2051, 400, missing=0.05)
    z, vectors, weights = (
        rng.normal(size=(2051, 2)),
        rng.normal(size=(7, 2051)),
        rng.normal(size=(400, 3)),
    )
    dense = projected(imputed(x), z)
    with Team(3) as team:
        design = regression(x, z, team, packed=packed, scratch=tmp_path if on_disk else None).design
        assert_close(design.d[:400], (dense**2).sum(0), 1e-7)
        assert_close(design.cross(design.localise(vectors))[:, :400], vectors @ dense, 1e-6)
        assert_close(
            design.times(design.pad_columns(weights).T)[:, :2051], (dense @ weights).T, 1e-6
        )
        assert_close(design.grams()[5], dense[:, 320:384].T @ dense[:, 320:384], 1e-5)
    assert not list(tmp_path.iterdir())


def test_the_spectrum_gives_each_columns_precision_for_any_tau():
    x, z = genotypes(150, 300, linkage=0.9), np.random.default_rng(0).normal(size=(150, 1))
    design, dense = regression(x, z, Team()).design, projected(x, z)
    spectrum = exact_spectrum(design)

    def exact(tau):
        return (dense * np.linalg.solve(np.eye(150) + tau * dense @ dense.T, dense)).sum(0)

    for tau in np.array([1e-6, 0.1, 1, 30]) * 150 / design.d.sum():
        d, fall = (values[:300] for values in spectrum.precisions(tau))
        np.testing.assert_allclose(d, exact(tau), rtol=1e-3)
        assert_close(fall, (exact(0.999 * tau) - exact(1.001 * tau)) / (0.002 * tau), 2e-2)


def assert_is_lasso(x, y, beta, penalty):
    gradient = x.T @ (y - x @ beta)
    assert 0 < np.count_nonzero(beta) < len(beta) / 2
    assert np.abs(gradient).max() <= 1.002 * penalty
    assert_close(gradient[beta != 0], penalty * np.sign(beta[beta != 0]), 2e-3)


def test_the_lasso_meets_its_optimality_conditions():
    x, z = genotypes(200, 300, missing=0.02), np.random.default_rng(0).normal(size=(200, 2))
    fitter = regression(x, z, Team())
    y = target(fitter, trait(x), z)
    lasso = cross_validated_lasso(fitter.design, y, seed=1, tol=1e-12)
    dense = projected(imputed(x), z)
    assert_is_lasso(dense, y[:200], lasso.beta[:300], lasso.penalty)
    assert lasso.order[0] == np.argmax(np.abs(dense.T @ y[:200]))
    assert sorted(lasso.order) == list(range(300))


def test_a_folds_error_is_that_of_a_lasso_on_its_training_samples_alone():
    x, none = genotypes(160, 90), np.empty((160, 0))
    fitter, tested = regression(x, none, Team()), np.arange(160) % 4 == 0
    y = target(fitter, trait(x), none)
    path = _path(
        fitter.design, y, fitter.design.localise(np.array([tested & False, tested])), 1e-13
    )
    penalty, _, error = [next(path) for _ in range(20)][-1]
    x, y = x - x[~tested].mean(0), y[:160] - y[:160][~tested].mean()
    train, beta = x[~tested], np.zeros(90)
    for j in list(range(90)) * 200:
        d = train[:, j] @ train[:, j]
        score_vector = train[:, j] @ (y[~tested] - train @ beta) + d * beta[j]
        beta[j] = np.sign(score_vector) * max(abs(score_vector) - 0.75 * penalty, 0) / d
    assert beta.any()
    assert error == pytest.approx(np.sum((y - x @ beta)[tested] ** 2), rel=1e-4)


def test_a_failing_thread_fails_the_caller():
    with Team(3) as team, pytest.raises(ZeroDivisionError):
        team.map(lambda k: 1 / (k - 5), range(20))
