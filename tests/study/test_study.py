"""A study gives what fuse and compare give, replicate by replicate, and loses nothing."""

import csv
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from tests.study import toy

NUMBERS = ["estimate", "sd", "lower", "upper"]

# Chance alone raises these two warnings in some replicates.
pytestmark = pytest.mark.filterwarnings("ignore:.*had warnings.*(borrows although|is fragile)")


def rows(study, **wanted):
    estimates = study.estimates()
    return estimates[(estimates[list(wanted)] == pd.Series(wanted)).all(axis=1)]


def test_every_method_gives_what_compare_gives():
    (scenario,) = pf.scenarios.paper(0.3)
    study = pf.study(scenario, 2, "all", seed=5, level=0.9, alpha=0.001)
    last = rows(study, replicate=1)
    seed = int(last["seed"].iloc[0])
    result = pf.fuse(scenario.model, *scenario.generate(seed), criterion="analytic", seed=seed)
    options = {"strata": scenario.strata, "level": 0.9, "alpha": 0.001}
    expected = {"ATE": result.compare(**options), "C=1": result.compare(by="C", **options).loc[1]}
    for estimand, table in expected.items():
        in_study = last[last["estimand"] == estimand].set_index("method").loc[table.index]
        assert in_study[NUMBERS].to_numpy() == pytest.approx(table[NUMBERS].to_numpy(), nan_ok=True)
        assert in_study.loc["power likelihood", "eta"] == result.eta
    assert len(expected["ATE"]) == 11 and not study.table()["failed"].any()


def test_methods_may_be_settings_or_functions():
    def difference(trial, external):
        means = trial.groupby(["C", "T"]).Y.mean().unstack()
        trial["Y"] = 0.0  # must not reach the other methods
        gaps = (means[1] - means[0]).tolist()
        return pd.DataFrame({"estimate": [np.mean(gaps), *gaps]}, index=list(toy.TRUTH))

    variants = {
        "effect": {"share": "effect", "criterion": "loo"},
        "exact": {"posterior": "laplace", "eta": 0.3, "prior": pf.NormalPrior(2)},
    }
    study = toy.study([toy.scenario()], 2, {"mine": difference, **variants})
    for label, settings in variants.items():
        row = rows(study, method=label, replicate=1, estimand="ATE").iloc[0]
        options = {"criterion": "analytic", "grid": [0, 0.5, 1], "seed": int(row["seed"])}
        result = pf.fuse(toy.MODEL, *toy.draw(options["seed"]), **{**options, **settings})
        assert list(row[NUMBERS]) == pytest.approx(result.effect().to_numpy()[0])
    mine, alone = (rows(study, method=m)["estimate"] for m in ("mine", "trial frugal fit"))
    assert mine.to_numpy() == pytest.approx(alone.to_numpy())


def test_the_table_summarises_the_estimates():
    study = toy.study(replicates=12)
    table, each = study.table().set_index(["scenario", "estimand", "method"]), study.estimates()
    each["loss"] = (each["estimate"] - 0.5) ** 2
    each["covered"] = (each["lower"] <= 0.5) & (each["upper"] >= 0.5)
    means = each.groupby(["scenario", "estimand", "method"], sort=False).mean(numeric_only=True)
    for ours, theirs in {"mse": "loss", "coverage": "covered", "eta": "eta"}.items():
        assert table[ours].to_dict() == pytest.approx(means[theirs].to_dict())
    fused, alone = (
        means["loss"]["toy", "C=1", m] for m in ("power likelihood", "trial frugal fit")
    )
    assert table["mse_reduction"]["toy", "C=1", "power likelihood"] == pytest.approx(
        1 - fused / alone
    )
    assert "drifted" in repr(study) and repr(study).isascii()


def test_a_replicates_data_depends_only_on_the_seed_and_its_number():
    both, one = toy.study(replicates=4), toy.study([toy.scenario("drifted", 0.4)], 3)
    kept = rows(both, scenario="drifted").query("replicate < 3").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, one.estimates())
    seeds = [set(s.estimates()["seed"]) for s in (both, toy.study(replicates=4, seed=1))]
    assert len(seeds[0] | seeds[1]) == 8 and max(seeds[0]) < 2**31


def test_a_trial_is_reused_only_for_the_same_rows_and_model():
    def nudged(seed):
        trial, external = toy.draw(seed)
        return trial.assign(Y=trial.Y + (trial.index == 1)), external

    additive = replace(toy.scenario("additive"), model=pf.FrugalModel("Y ~ C + T", "T"))
    series = [
        additive,
        toy.scenario(),
        toy.scenario("same", 0.3),
        toy.scenario("x", generate=nudged),
    ]
    each = pd.concat([toy.study([one], 2).estimates() for one in series], ignore_index=True)
    pd.testing.assert_frame_equal(toy.study(series, 2).estimates(), each, check_exact=True)


def test_failures_are_counted_and_shown():
    def generate(seed):
        trial, external = toy.draw(seed)
        if seed % 4 == 0:
            raise KeyError("no such site")
        return trial.assign(T=1) if seed % 4 == 1 else trial, external

    with pytest.warns(pf.FusionWarning, match="In 4 of 8 replicates a method failed"):
        study = toy.study([toy.scenario(generate=generate)], 8)
    table, failures = study.table(), study.failures()
    assert set(table["replicates"]) == {8} and set(table["failed"]) == {4}
    assert table["bias"].notna().all() and len(study.estimates()) == 8 * 3 * 2
    for remainder, reason in [(0, "KeyError: 'no such site'"), (1, "one arm")]:
        errors = failures.loc[failures["seed"] % 4 == remainder, "error"]
        assert len(errors) == 2 * 3 * 2 and errors.str.contains(reason).all()
    assert "In 4 of 8" in repr(study)


@pytest.mark.parametrize(
    ("scenario", "methods", "reason"),
    [
        (toy.scenario(generate=lambda seed: toy.draw(seed)[0]), None, "two data frames"),
        (toy.scenario(truth=lambda trial: trial.Y), None, "must return a pair"),
        (toy.scenario(truth={"ATE": 1, "C=0": 1, "C=one": 1}), None, "no truth for 'C=1'"),
        (toy.scenario(), {"mine": lambda trial, external: "0.5"}, "must return the ATE"),
        (toy.scenario(), {"mine": lambda trial, external: 0.5}, "There is no estimate"),
        (toy.scenario(), "Rosenman 1", "3 strata"),
    ],
)
def test_a_study_that_always_fails_says_why(scenario, methods, reason):
    with pytest.warns(pf.FusionWarning, match=reason):
        study = toy.study([scenario], 2, methods, path=True)
    assert study.table()["failed"].iloc[-1] == 2 and "In 2 of 2" in repr(study)


def test_a_replicates_warnings_are_kept_and_do_not_fail_it():
    def generate(seed):
        if seed % 2:
            warnings.warn("balance is poor", pf.FusionWarning, stacklevel=1)
        return toy.draw(seed)

    with pytest.warns(pf.FusionWarning, match="2 of 4 replicates had warnings.*balance is poor"):
        study = toy.study([toy.scenario(generate=generate)], 4)
    assert set(study.table()["warned"]) == {2} and not study.table()["failed"].any()
    assert (study.doubts()["seed"] % 2).tolist() == [1, 1]


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_missing_values_are_handled_as_fuse_handles_them(missing):
    def generate(seed):
        return tuple(f.assign(Y=f.Y.mask(f.index % 11 == 0)) for f in toy.draw(seed))

    options = {"missing": missing, "imputations": 2, "grid": [0, 1], "criterion": "analytic"}
    row = toy.study([toy.scenario(generate=generate)], 1, **options).estimates().iloc[1]
    seed = int(row["seed"])
    result = pf.fuse(toy.MODEL, *generate(seed), seed=seed, **options)
    assert list(row[NUMBERS]) == pytest.approx(result.effect().to_numpy()[0])


def test_the_path_is_the_study_at_each_fixed_eta():
    study = toy.study(path=True)
    path, fixed = study.path(), toy.study(eta=0.5).table().query("method == 'power likelihood'")
    measures = ["bias", "variance", "mse", "mse_reduction", "coverage"]
    assert path.query("eta == 0.5")[measures].to_numpy() == pytest.approx(
        fixed[measures].to_numpy()
    )
    split = path["squared_bias"] + path["variance"] * 5 / 6
    assert path["mse"].to_numpy() == pytest.approx(split.to_numpy())
    curves = [
        pf.fuse(toy.MODEL, *toy.draw(seed), grid=[0, 0.5, 1], criterion="analytic").path["elpd"]
        for seed in study.estimates()["seed"].unique().tolist()
    ]
    assert path["elpd"][:3].to_numpy() == pytest.approx(np.mean(curves, axis=0))
    panels = study.plot_path("C=1").axes
    assert len(panels) == 4 and panels[0].lines[0].get_ydata() == pytest.approx(-np.mean(curves, 0))
    with pytest.raises(pf.InputError, match="path=True"):
        toy.study(replicates=1).plot_path()


def test_the_plot_follows_drift_or_else_names_the_scenarios():
    series = [replace(toy.scenario(f"d{d}", d), design="mine", drift=d) for d in (0.4, 0.0)]
    study = toy.study([*series, toy.scenario(r"$\odd{$")], 3)
    figure = study.plot(["bias", "coverage"], "C=1")
    figure.canvas.draw()
    table = study.table().query("estimand == 'C=1' and method == 'power likelihood'")
    assert figure.axes[0].lines[1].get_xydata() == pytest.approx(
        table[["drift", "bias"]].to_numpy()[[1, 0]]
    )
    assert "odd" in figure.axes[2].get_xticklabels()[0].get_text()
    with pytest.raises(pf.InputError, match="Use one of 'ATE', 'C=0', 'C=1'"):
        study.plot(estimand="C")


def test_names_stay_text_in_a_spreadsheet_and_a_page(tmp_path):
    names = ["=1+1", " @SUM(A1)", "-x", "1/2", "a;=b", "<b>é</b>", "2 arms"]
    study = toy.study([toy.scenario(name) for name in names], 1)
    study.to_csv(tmp_path / "out.csv")
    text = (tmp_path / "out.csv").read_text(encoding="utf-8")
    written = list(dict.fromkeys(row["scenario"] for row in csv.DictReader(text.splitlines())))
    assert written == [f"'{name}" for name in names[:4]] + names[4:] and '"a;=b"' in text
    biases = pd.read_csv(tmp_path / "out.csv")["bias"]
    assert biases.to_numpy() == pytest.approx(study.table()["bias"].to_numpy())
    assert "<b>" not in study._repr_html_()


def test_the_progress_bar_counts_replicates(capsys):
    toy.study(replicates=2, progress=True)
    assert "/4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": "effect drift"}, "Did you mean 'effect-drift'"),
        ({"scenarios": [toy.draw]}, "wrap your own function"),
        ({"scenarios": [[]]}, "is empty"),
        ({"scenarios": [toy.scenario(), toy.scenario()]}, "2 scenarios are named 'toy'"),
        ({"replicates": 0}, "replicates=0"),
        ({"methods": ["pooling"]}, "not a method"),
        ({"methods": {"trial frugal fit": "Oberst"}}, "cannot be labelled"),
        ({"methods": {"x": "all"}}, "several methods"),
        ({"methods": {"x": {"share": "some"}}}, "share='some'"),
        ({"critereon": "loo"}, "Did you mean 'criterion'"),
        ({"adjust": ["T"]}, "before treatment"),
        ({"jobs": 0}, "jobs=0"),
        ({"level": 95}, "level=95"),
        ({"checkpoint": "."}, "folder"),
    ],
)
def test_bad_arguments_are_refused_at_once(options, message):
    with pytest.raises(pf.InputError, match=message):
        toy.study(**options)
