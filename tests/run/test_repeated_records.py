"""--repeated, against the mixed model's closed form."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from support import (
    COMMAND,
    assert_close,
    column,
    genotypes,
    only,
    read_json,
    run_process,
    sample_ids,
    write_bed,
    write_rows,
    write_table,
)

import mrash_cli
from mrash_cli.errors import InputError
from mrash_cli.run.fitting.checkpoint import Checkpoints

N, P, SITES = 240, 120, 8
GBLUP = {"grid": "0", "tol": 1e-10, "repeated": True}


@pytest.fixture
def trial(tmp_path):
    """Better lines grow at later sites, and herds are nested in samples."""
    rng, x = np.random.default_rng(5), genotypes(N, P, seed=2)
    genetic = (x - x.mean(0)) @ rng.normal(size=P)
    genetic /= genetic.std()
    owners = rng.permutation(np.repeat(np.arange(N), rng.integers(1, 6, N)))
    count, herds = len(owners), rng.integers(3, size=N)
    sites = np.clip(4 + genetic[owners] + rng.normal(0, 2, count), 0, SITES - 1).astype(int)
    day, weights = rng.normal(2000, 5, count), rng.uniform(0.3, 3, count)
    fixed = 3 * rng.normal(size=SITES)[sites] + 0.1 * day + herds[owners]
    lasting = fixed + (genetic + 0.7 * rng.normal(size=N))[owners]
    y, z = lasting + 1.2 * rng.normal(size=(2, count))
    z[rng.random(count) < 0.3] = np.nan
    ids = [sample_ids(N)[owner] for owner in owners]
    covariates = {"SITE": [f"e{k}" for k in sites], "DAY": day, "HERD": herds[owners]}
    path = write_table(tmp_path / "records.txt", ids, Y=y, Z=z, W=weights, **covariates)
    files = {"bfile": write_bed(tmp_path / "g", x), "pheno": path}
    files |= {"covar_name": "SITE,DAY,HERD", "categorical": "HERD"}
    design = np.column_stack(
        [np.ones(count), np.eye(SITES)[sites, 1:], day, np.eye(3)[herds[owners], 1:]]
    )
    return SimpleNamespace(**locals())


def flags(options):
    return [
        part for key, value in options.items() for part in ("--" + key.replace("_", "-"), value)
    ]


def mixed_model(trial, y, weights, marker, permanent, record):
    """Fixed effects, marker effects and the restricted log likelihood, from all the records."""
    own = ~np.isnan(y)
    owners, design, y = trial.owners[own], trial.design[own], y[own]
    x, weights = trial.x[owners], weights[own] / weights[own].mean()
    variance = marker * x @ x.T + permanent * (owners[:, None] == owners)
    precision = np.linalg.inv(variance + np.diag(record / weights))
    information = design.T @ precision @ design
    fixed = np.linalg.solve(information, design.T @ precision @ y)
    score_vector = precision @ (y - design @ fixed)
    fit = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(information)[1] - y @ score_vector
    return fixed, marker * x.T @ score_vector, fit / 2


def variances(summary):
    return summary["tau"] * summary["sigma2"], summary["sigma2_permanent"], summary["sigma2_record"]


@pytest.mark.parametrize(("name", "is_weighted"), [("Y", False), ("Z", False), ("Y", True)])
def test_the_background_alone_is_gblup_with_a_permanent_effect(trial, name, is_weighted):
    more = {"weights_name": "W"} if is_weighted else {}
    fitted = only(mrash_cli.fit(**trial.files, pheno_name=name, **GBLUP, **more))
    summary, y = fitted.summary, trial.y if name == "Y" else trial.z
    weights = trial.weights if is_weighted else np.ones(len(y))
    found = np.array(variances(summary))
    # The engine sets the level of the means' noise, sigma2, from the means alone.
    own = ~np.isnan(y)
    totals = np.bincount(trial.owners[own], weights[own] / weights[own].mean())
    ratio = summary["sigma2"] * np.mean(1 / (found[1] + found[2] / totals[totals > 0]))
    assert ratio == pytest.approx(1, abs=0.1)
    fixed, beta, _ = mixed_model(trial, y, weights, *found * [1, ratio, ratio])
    assert_close(fitted.beta, beta, 0.01)
    height = mixed_model(trial, y, weights, *found)[2]
    effects = {term: e for term, e in summary["covariates"].items() if term[-1] != "0"}
    assert_close(list(effects.values()), fixed[1:], 0.01)
    level = summary["intercept"] + trial.design[:, 1:] @ list(effects.values())
    expected = trial.design @ fixed + (trial.x @ beta)[trial.owners]
    np.testing.assert_allclose(level + (trial.x @ fitted.beta)[trial.owners], expected, atol=0.06)
    # The variances are at REML's maximum, to within a small part of their standard errors.
    for factors in 1 + 0.1 * np.vstack([np.eye(3), -np.eye(3)]):
        assert mixed_model(trial, y, weights, *found * factors)[2] < height + 0.1
    assert summary["n_records"] == np.count_nonzero(~np.isnan(y))
    assert is_weighted or summary["repeatability"] == pytest.approx(1.49 / 2.93, abs=0.08)


def test_balanced_records_give_the_analysis_of_variance(trial):
    rng = np.random.default_rng(1)
    y = (trial.genetic + rng.normal(size=N))[:, None] + rng.normal(size=(N, 3)) + [0, 4, -1]
    records = {"IID": np.repeat(np.arange(N), 3), "Y": y.ravel()}
    fitted = only(mrash_cli.fit(trial.x, records, {"YEAR": list("abc") * N}, repeated=True))
    left = y - y.mean(0) - y.mean(1)[:, None] + y.mean()
    within = np.sum(left**2) / (2 * (N - 1))
    between = y.mean(1).var(ddof=1) - within / 3
    assert fitted.summary["sigma2_record"] == pytest.approx(within)
    assert fitted.summary["repeatability"] == pytest.approx(between / (between + within))
    assert_close(list(fitted.summary["covariates"].values()), y.mean(0) - y[:, 0].mean())
    assert_close(fitted.beta, only(mrash_cli.fit(trial.x, y.mean(1))).beta, 1e-3)


@pytest.mark.parametrize("more", [{}, {"weights_name": "W"}, {"no_intercept": True}])
def test_single_records_give_the_plain_fit(trial, tmp_path, more):
    first = np.unique(trial.owners, return_index=True)[1]
    columns = {"Y": trial.y, "W": trial.weights, **trial.covariates}
    table = write_table(tmp_path / "one.txt", **{k: np.array(v)[first] for k, v in columns.items()})
    options = trial.files | {"pheno": table, "pheno_name": "Y", "grid": "0"} | more
    plain, found = (only(mrash_cli.fit(**options, repeated=flag)) for flag in (False, True))
    assert_close(found.beta, plain.beta, 1e-3)
    assert found.summary["covariates"] == pytest.approx(plain.summary["covariates"], abs=1e-3)
    assert found.summary["intercept"] == pytest.approx(plain.summary["intercept"], abs=1e-2)
    assert found.summary["repeatability"] is None
    assert "Every sample has one record" in found.summary["warnings"][-1]


def test_arrays_and_separate_files_give_the_same_fit(trial, tmp_path):
    pandas = pytest.importorskip("pandas")
    common = {"categorical": "HERD", "grid": "0", "repeated": True}
    expected = only(mrash_cli.fit(**trial.files | common, pheno_name="Y", weights_name="W")).beta
    files = {
        "pheno": write_table(tmp_path / "y.txt", trial.ids, Y=trial.y),
        "covar": write_table(tmp_path / "c.txt", trial.ids, **trial.covariates),
        "weights": write_table(tmp_path / "w.txt", trial.ids, W=1000 * trial.weights),
    }
    assert_close(only(mrash_cli.fit(bfile=tmp_path / "g", **files, **common)).beta, expected, 1e-3)
    y, frame = pandas.Series(trial.y, trial.ids), pandas.DataFrame(trial.covariates, trial.ids)
    model = mrash_cli.fit(None, y, frame, bfile=tmp_path / "g", weights=trial.weights, **common)
    assert_close(only(model).beta, expected, 1e-3)
    with pytest.raises(InputError, match="in the same order"):
        mrash_cli.fit(None, y, frame.sort_index(), bfile=tmp_path / "g", **common)
    with pytest.raises(InputError, match="whose each record is"):
        mrash_cli.fit(trial.x, trial.y, repeated=True)


def test_covariates_and_weights_of_samples_go_to_each_record(trial, tmp_path):
    weights, own = np.linspace(1, 4, N), trial.owners
    common = {"bfile": tmp_path / "g", "pheno": trial.path, "pheno_name": "Y"} | GBLUP
    short = write_table(tmp_path / "short.txt", H=trial.herds, V=weights)
    long = write_table(tmp_path / "long.txt", trial.ids, H=trial.herds[own], V=weights[own])
    a, b = (
        only(mrash_cli.fit(**common, covar=table, weights=table, weights_name="V"))
        for table in (short, long)
    )
    assert_close(a.beta, b.beta)
    assert list(a.summary["covariates"]) == ["H"]


def test_traits_with_their_own_gaps_fit_as_they_do_in_shards(trial, mrash):
    options = [*flags(trial.files), "--repeated", "--pheno-name", "Y,Z"]
    assert "repeatability 0." in mrash("fit", *options, "--out", "all")
    for part in (1, 2):
        mrash("fit", *options, "--shard", f"{part}/2", "--out", f"part{part}")
    mrash("merge", "part1", "part2", "--out", "merged")
    assert_close(column("merged.fitted.tsv", "PRED"), column("all.fitted.tsv", "PRED"))


def test_joint_fits_with_draws_keep_the_variances_and_predict(trial, mrash):
    options = [*flags(trial.files), "--repeated", "--pheno-name", "Y,Z"]
    mrash("fit", *options, "--out", "apart")
    mrash("fit", *options, "--joint", "--draws", 20, "--out", "joint")
    apart, joint = (read_json(f"{name}.summary.json")["traits"]["Y"] for name in ("apart", "joint"))
    assert joint["repeatability"] == pytest.approx(apart["repeatability"], abs=0.03)
    assert joint["sigma2_permanent"] == pytest.approx(apart["sigma2_permanent"], abs=0.2)
    write_table("new.txt", SITE=["e3"] * N, DAY=[2001] * N, HERD=[1] * N)
    mrash("predict", "--model", "joint", "--bfile", "g", "--covar", "new.txt", "--out", "new")
    effects = joint["covariates"]
    level = joint["intercept"] + effects["SITE=e3"] + 2001 * effects["DAY"] + effects["HERD=1"]
    assert_close(column("new.pred.tsv", "PRED", "Y") - column("new.pred.tsv", "SCORE", "Y"), level)


def test_a_fold_is_predicted_by_the_records_of_other_samples(trial, mrash):
    folds = np.arange(N) % 3
    write_table("folds.txt", trial.ids, FOLD=folds[trial.owners], DAY=trial.day)
    write_table("out.txt", sample_ids(N)[::3], FOLD=folds[::3])
    options = [*flags(trial.files), "--repeated", "--pheno-name", "Y", "--grid", 0]
    mrash("cv", *options, "--fold-file", "folds.txt", "--out", "cv")
    mrash("fit", *options, "--remove", "out.txt", "--out", "rest")
    fitted = only(mrash_cli.load_model("rest"))
    effects = [e for term, e in fitted.summary["covariates"].items() if term[-1] != "0"]
    left = trial.y - trial.design @ [fitted.summary["intercept"], *effects]
    errors = np.bincount(trial.owners, left) / np.bincount(trial.owners) - trial.x @ fitted.beta
    assert_close((column("cv.cv.tsv", "Y") - column("cv.cv.tsv", "PRED"))[::3], errors[::3], 1e-3)


def test_folds_of_records_are_refused(trial, mrash):
    write_table("folds.txt", trial.ids, FOLD=np.arange(trial.count) % 3)
    options = [*flags(trial.files), "--repeated", "--fold-file", "folds.txt"]
    assert "Folds split samples" in mrash("cv", *options, status=2)


def test_annotations_are_learned_beside_the_records(trial):
    rng, coding = np.random.default_rng(3), np.arange(P) % 4 == 0
    genetic = trial.x @ (rng.normal(size=P) * (np.arange(P) % 8 == 0))
    records = {"IID": trial.owners, "Y": genetic[trial.owners] + trial.sites + trial.weights}
    rows = [["ID", "CODING"], *([f"v{j}", int(coding[j])] for j in range(P))]
    annot = write_rows(trial.tmp_path / "a.annot", rows)
    model = mrash_cli.fit(trial.x, records, {"SITE": trial.sites}, annot=[annot], repeated=True)
    (enrichment,) = only(model).summary["enrichment"].values()
    assert enrichment["log_odds"] > 0.5
    assert only(model).summary["covariates"]["SITE"] == pytest.approx(1, abs=0.06)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mpiexec"), reason="there is no mpiexec")
def test_ranks_agree_with_one_process(trial, mrash):
    options = [*flags(trial.files), "--repeated", "--pheno-name", "Z", "--grid", 0, "--threads", 1]
    mrash("fit", *options, "--out", "one")
    command = ["mpiexec", "-n", "2", *COMMAND]
    done = run_process("fit", *options, "--mpi", "--out", "two", command=command)
    assert done.returncode == 0, done.stderr
    assert_close(column("two.fitted.tsv", "PRED"), column("one.fitted.tsv", "PRED"))


def test_a_site_that_training_lacks_does_not_count_against_a_sample(trial, mrash):
    write_table("folds.txt", FOLD=np.arange(N) % 2)
    shutil.copy(trial.path, "more.txt")
    with open("more.txt", "a") as file:
        file.write(f"s0\ts0\t150\tNA\t1\tnew\t2000\t{trial.herds[0]}\n" * 2)
    errors = []
    for table in (trial.path, "more.txt"):
        options = flags(trial.files | {"pheno": table, "pheno_name": "Y", "grid": 0})
        printed = mrash("cv", *options, "--repeated", "--fold-file", "folds.txt")
        errors.append((column("mrash.cv.tsv", "Y") - column("mrash.cv.tsv", "PRED"))[::2])
    assert "Only held-out samples have records in 'SITE=new'" in printed
    assert_close(*errors, 1e-4)


def test_a_resumed_fit_ends_as_an_unbroken_one(trial, tmp_path, monkeypatch):
    options = trial.files | {"pheno_name": "Y", "repeated": True, "out": tmp_path / "run"}
    expected, after_sweep = only(mrash_cli.fit(**options)), Checkpoints.after_sweep

    def stop_once_revised(self, keys, states):
        after_sweep(self, keys, states)
        if states[0].revisions:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "after_sweep", stop_once_revised)
        mrash_cli.fit(**options, checkpoint_every=0)
    assert (tmp_path / "run.fit.checkpoint.npz").exists()
    resumed = only(mrash_cli.fit(**options, resume=True))
    assert_close(resumed.beta, expected.beta)
    assert resumed.summary["repeatability"] == pytest.approx(expected.summary["repeatability"])


def test_a_single_level_and_copied_values_are_pointed_out(trial):
    y = trial.genetic + np.random.default_rng(0).normal(size=N)
    records = {"IID": trial.owners, "Y": y[trial.owners]}
    covariates = {"YEAR": ["a"] * trial.count, "SITE": trial.covariates["SITE"]}
    fitted = only(mrash_cli.fit(trial.x, records, covariates, **GBLUP))
    assert fitted.summary["dropped_covariates"] == ["YEAR=a"]
    assert "copies of one value" in fitted.summary["warnings"][-1]
    assert_close(fitted.beta, only(mrash_cli.fit(trial.x, y, grid="0")).beta, 0.02)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--family", "binomial"], "can't do"),
        (["--family", "auto", "--pheno-name", "D"], "can't fit cases and controls"),
        (["--cis-window", "1000"], "expression BED"),
        (["--fix-sigma2", "1"], "two noise variances"),
        (["--pheno", "g.fam"], "a row for each record"),
        (["--pheno-name", "E", "--covar-name", "SITE"], "can't be fitted"),
        (["--pheno-name", "K"], "it is constant"),
    ],
)
def test_what_makes_no_sense_is_refused(trial, mrash, more, message):
    columns = {"D": 1 * (trial.y > 200), "E": 0.1 * trial.sites, "SITE": trial.covariates["SITE"]}
    columns["K"] = np.full(trial.count, 0.1)
    table = [] if "--pheno" in more else ["--pheno", write_table("t.txt", trial.ids, **columns)]
    assert message in mrash("fit", "--bfile", "g", *table, "--repeated", *more, status=2)
