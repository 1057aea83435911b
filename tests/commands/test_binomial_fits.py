"""--family binomial and --weights, from the input files to the predictions."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from naive_logistic import expit, irls
from support import (
    assert_close,
    column,
    genotypes,
    only,
    read_json,
    run_tool,
    trait,
    write_table,
)

from mrash_cli import InputError, cross_validate, fit, predict
from mrash_cli.engine.design import store
from mrash_cli.run.fitting import budget, worker

NO_VARIANTS = ["--family", "binomial", "--grid", 0, "--polygenic", "off"]
WEIGHTS = np.random.default_rng(3).lognormal(size=203)


def disease(x, level, seed=0):
    """Outcomes, their true risks and a covariate."""
    rng = np.random.default_rng(seed)
    genetic, age = trait(x, 8, 1.0), rng.normal(size=len(x))
    risk = expit(level + 0.8 * (genetic - genetic.mean()) + 0.6 * age)
    return 1.0 * (rng.random(len(x)) < risk), risk, age


@pytest.fixture
def covariates_alone(mrash, cohort):
    (y, _, age), site = disease(cohort.x, -1), np.array(["a", "b", "c"])[np.arange(203) % 3]
    write_table("y.txt", Y=y)
    mrash("fit", *cohort.files, "--covar", write_table("z.txt", AGE=age, SITE=site), *NO_VARIANTS)
    summary = read_json("mrash.summary.json")["traits"]["Y"]
    effects = [summary["covariates"][name] for name in ("AGE", "SITE=b", "SITE=c")]
    return [summary["intercept"], *effects], y, [age, site == "b", site == "c"]


def test_without_variants_it_is_logistic_regression(mrash, covariates_alone):
    found, y, columns = covariates_alone
    beta = irls(y, *columns)
    assert found == pytest.approx(beta, abs=1e-6)
    mrash("predict", "--bfile", "g", "--covar", "z.txt")
    for table in ("mrash.pred.tsv", "mrash.fitted.tsv"):
        assert_close(column(table, "PRED"), expit(beta[0] + beta[1:] @ columns))


def test_without_variants_it_is_glm_in_r(covariates_alone):
    data = 'merge(read.delim("y.txt"), read.delim("z.txt"))'
    printed = run_tool("Rscript", "-e", f"cat(coef(glm(Y ~ AGE + SITE, binomial, {data})))")
    assert covariates_alone[0] == pytest.approx(list(map(float, printed.split())), abs=1e-5)


def assert_calibrated(pred, risk):
    assert pred.mean() == pytest.approx(risk.mean(), rel=0.15)
    assert irls(risk, np.log(pred / (1 - pred)))[1] == pytest.approx(1, abs=0.2)


def test_risks_are_calibrated_when_cases_are_rare():
    x = genotypes(24_000, 100)
    y, risk, age = disease(x, -5.1)
    assert 0.008 < y.mean() < 0.012
    model = fit(x[:20_000], y[:20_000], age[:20_000], family="binomial")
    assert_calibrated(predict(model, x[20_000:], age[20_000:]).pred["Y"], risk[20_000:])


def test_the_prevalence_gives_the_risks_and_ranks_of_the_population():
    x = genotypes(24_000, 100)
    y, risk, age = disease(x, -4)
    study = np.flatnonzero(y[:20_000]).tolist() + np.flatnonzero(y == 0)[:600].tolist()
    options = {"family": "binomial", "prevalence": risk.mean(), "average": "off"}
    found = predict(fit(x[study], y[study], age[study], **options), x[20_000:], age[20_000:])
    assert_calibrated(found.pred["Y"], risk[20_000:])
    assert np.mean(found.percentile["Y"]) == pytest.approx(50, abs=3)


def test_a_covariate_that_separates_gives_finite_risks_and_a_warning(cohort):
    y, _, age = disease(cohort.x, -1)
    clinic = y * (np.arange(203) % 3 == 0)
    model = fit(cohort.x, y, np.column_stack([age, clinic]), family="binomial", average="off")
    assert "separates" in " ".join(only(model).summary["warnings"])
    pred = predict(model, cohort.x, np.column_stack([age, clinic])).pred["Y"]
    assert 0.7 < pred[clinic == 1].mean() < 0.999
    assert pred[clinic == 0].mean() == pytest.approx(y[clinic == 0].mean(), abs=0.03)


def test_a_rare_variant_that_separates_gets_a_modest_effect():
    x = genotypes(800, 100)
    y = disease(x, -2.5)[0]
    x[:, 0] = 0
    x[np.flatnonzero(y)[:4], 0] = 1
    model = fit(x, y, family="binomial")
    assert 0 < only(model).beta[0] < 5 and only(model).summary["converged"]
    assert predict(model, x).pred["Y"].max() < 0.99


def test_the_coding_of_cases_changes_nothing(cohort):
    y, options = disease(cohort.x, -1)[0], {"family": "auto", "average": "off"}
    traits = fit(cohort.x, {"A": y, "B": y + 1, "C": 1 - y, "D": cohort.y}, **options).traits
    assert [t.summary["family"] for t in traits.values()] == ["binomial"] * 3 + ["gaussian"]
    assert np.array_equal(traits["A"].beta, traits["B"].beta)
    assert_close(traits["C"].beta, -traits["A"].beta, 1e-3)


def test_only_the_ratios_of_weights_matter(cohort):
    def beta(weights, rows=slice(None)):
        return only(fit(cohort.x[rows], cohort.y[rows], weights=weights)).beta

    assert_close(beta(1e6 * WEIGHTS), beta(WEIGHTS), 1e-9)
    assert_close(beta(np.full(203, 0.3)), beta(None), 1e-9)
    assert_close(beta(1.0 * (np.arange(203) >= 20)), beta(None, slice(20, None)), 1e-9)


def test_what_cases_and_controls_can_not_have_is_refused(cohort):
    with pytest.raises(InputError, match="two values"):
        fit(cohort.x, cohort.y, family="binomial")
    with pytest.raises(InputError, match="--weights"):
        fit(cohort.x, 1.0 * (cohort.y > 3), family="binomial", weights=WEIGHTS)


@pytest.fixture(params=["binomial", "weights"])
def kind(request, mrash, cohort):
    """The trait, and the same options for Python and for the command line."""
    if request.param == "weights":
        return cohort.y, {"weights": WEIGHTS}, ["--weights", write_table("w.txt", W=WEIGHTS)]
    write_table("y.txt", Y=1 * (cohort.y > 3.3))
    return 1.0 * (cohort.y > 3.3), {"family": "binomial"}, ["--family", "binomial"]


def test_a_fold_is_a_fit_on_the_others(mrash, cohort, kind):
    (y, options, flags), test = kind, np.arange(203) % 2 == 0
    folds = write_table("folds.txt", FOLD=1 * test)
    mrash("cv", *cohort.files, *flags, "--fold-file", folds, "--average", "off")
    own = {name: value[~test] if name == "weights" else value for name, value in options.items()}
    model = fit(cohort.x[~test], y[~test], average="off", **own)
    assert_close(column("mrash.cv.tsv", "PRED")[test], predict(model, cohort.x[test]).pred["Y"])
    files = {"bfile": "g", "fold_file": folds, "average": "off"}
    pooled = cross_validate(y=y, **files, **options)["traits"]["Y"]["pooled"]
    assert pooled == read_json("mrash.cv.json")["traits"]["Y"]["pooled"]


def test_streaming_and_resuming_change_nothing(mrash, cohort, kind, monkeypatch):
    arguments, reports = ["fit", *cohort.files, *kind[2], "--draws", 10], []
    monkeypatch.setattr(worker, "progress", lambda label, *_, **__: reports.append(label))
    mrash(*arguments, "--out", "straight")
    mrash("predict", "--bfile", "g", "--model", "straight", "--out", "straight")
    for stop in (reports.count("Iteration") // 2, len(reports) - 5):
        counts = iter(range(stop, -len(reports), -1))

        def progress(*_, counts=counts, **__):
            if next(counts) == 0:
                os.kill(os.getpid(), signal.SIGTERM)

        monkeypatch.setattr(worker, "progress", progress)
        mrash(*arguments, status=143)
        assert "Resuming" in mrash(*arguments, "--resume")
        mrash("predict", "--bfile", "g")
        assert Path("mrash.pred.tsv").read_bytes() == Path("straight.pred.tsv").read_bytes()
    monkeypatch.setattr(worker, "progress", lambda *_, **__: None)
    monkeypatch.setattr(store, "CHUNK_BYTES", 1 << 13)
    monkeypatch.setattr(budget, "row_bytes", lambda *_: 1 << 23)  # As if the cohort were huge.
    monkeypatch.setattr(budget, "group_size", lambda *_: 0)
    assert "Streaming" in mrash(*arguments, "--memory", "1G")
    assert_close(column("mrash.coef.tsv", "BETA"), column("straight.coef.tsv", "BETA"), 1e-5)


def test_a_nearly_determined_disease_settles_or_says_that_it_has_not():
    """It takes about twenty revisions of the working response."""
    x = genotypes(1000, 100, 2)
    liability = trait(x, causal=50, pve=0.9, seed=2)
    y, options = 1.0 * (liability > np.quantile(liability, 0.95)), {"family": "binomial"}
    settled = only(fit(x, y, average="off", **options)).summary
    assert settled["converged"] and settled["warnings"] == [] and settled["iterations"] > 50
    stopped = only(fit(x, y, average="off", max_iter=45, **options)).summary
    assert not stopped["converged"] and "Not converged" in stopped["warnings"][0]
