"""Fits through causl, live."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from pycausl_fusion._backends.r import session
from pycausl_fusion._validation.agreement import fit_rows
from tests.backends import recordings
from tests.backends.recordings import FITS

pytestmark = pytest.mark.usefixtures("causl")


def model(outcome="y.gaussian ~ arm", covariates=("w ~ 1",), **others):
    return pf.FrugalModel(outcome, "arm", covariates, **others)


def assert_agree(model, data, **options):
    ours, theirs = (pf.fit(model, data, name, **options) for name in ("python", "auto"))
    assert theirs.backend == "r", theirs.backend_reason
    rows = fit_rows(ours._estimate, theirs._estimate)
    assert not [row for row in rows if not row.difference <= row.tolerance]
    return theirs


@pytest.mark.parametrize("name", FITS)
def test_our_r_code_gives_plain_causls_answer(name, data):
    assert not recordings.beyond_tolerance(FITS[name], data, "r")


def test_a_maximum_at_the_edge_is_causls_and_is_doubted(data):
    recordings.assert_stops_at_the_edge(data, "r")


BEYOND_FIT_CAUSL = {
    "frank": model(copula="~ arm", copula_family="frank"),
    "link in a clayton": model(families={"y.gaussian": "gamma(identity)"}, copula_family="clayton"),
    "a step outside the model": model("y.Gamma ~ arm", families={"y.Gamma": "gamma(inverse)"}),
    "varying matrix": model(covariates=["w ~ 1", "z.binomial ~ age"], copula="~ arm"),
    "fixed third pair": model(covariates=["w ~ 1", "v ~ w", "z.Gamma ~ 1"]),
    "fixed through a transform": model("y.binomial ~ arm", ["w ~ 1", "v ~ I(w^2)"]),
    "splines": model("y.gaussian ~ arm + ns(age, 3)"),
    "no intercept": model("y.gaussian ~ 0 + factor(arm)", ["w ~ 0 + age"]),
}


@pytest.mark.parametrize("name", BEYOND_FIT_CAUSL)
def test_models_that_need_converting(name, data):
    assert_agree(BEYOND_FIT_CAUSL[name], data)


@pytest.mark.parametrize("unit", [1e-6, 1e7])
@pytest.mark.parametrize(
    "family", ["gaussian", "gaussian(log)", "t(inverse)", "gamma", "gamma(identity)"]
)
def test_units_do_not_matter(family, unit, data):
    data["cost"], data["year"] = data["y.gaussian"] * unit, 2000 + data["age"]
    assert_agree(model("cost ~ arm + year", families={"cost": family}), data)


def test_a_nearly_exact_regression(data):
    data["y"] = 1e4 * data["age"] + data["y.gaussian"]
    assert_agree(model("y ~ arm + age"), data)


def test_names_factors_and_logicals_are_only_values(data):
    site = 'site"); stop("no'
    frame = pd.DataFrame(
        {
            "größe 年齢": data["y.gaussian"],
            "cop": data["w"].where(data.index > 1),
            "T": np.where(data["arm"] == 1, "drug", "placebo"),
            site: np.resize(["NA", "é", "y1"], len(data)),
            "TRUE": data["age"] > 0,
        }
    )
    awkward = pf.FrugalModel(
        f"`größe 年齢` ~ T * `{site}` + `TRUE`", "T", ["cop ~ 1"], treated="drug"
    )
    assert assert_agree(awkward, frame, missing="drop").dropped == 2


@pytest.mark.parametrize("arm", [0, 1])
def test_external_data_with_one_arm(arm, data):
    both = model("y.gaussian ~ arm * age", copula="~ arm")
    table = assert_agree(both, data[data["arm"] == arm], coding=data).table()
    assert list(table.index[table["estimate"].isna()].get_level_values("term")) == [
        "arm",
        "arm:age",
        "arm",
    ]


def test_separation_goes_to_python_or_warns(data):
    data["y.binomial"] *= data["arm"]
    with pytest.warns(pf.FusionWarning, match="separation"):
        fit = pf.fit(model("y.binomial ~ arm"), data, "auto")
    assert fit.backend == "python" and "causl's fit" in fit.backend_reason
    with pytest.warns(pf.FusionWarning, match="causl's fit"):
        assert not pf.fit(model("y.binomial ~ arm"), data, "r").converged


def test_an_outlier_past_causls_cut_off_goes_to_python_or_warns(data):
    data.loc[0, "y.gaussian"] += 12
    fit = pf.fit(model(), data, "auto")
    assert fit.backend == "python" and "not exact in 1 row" in fit.backend_reason
    with pytest.warns(pf.FusionWarning, match="not exact"):
        assert pf.fit(model(), data, "r").loglik != pytest.approx(fit.loglik, abs=1e-4)


def test_a_failure_in_r_goes_to_python_or_raises(data):
    # fit_causl starts at zero without an intercept, where an inverse link is infinite.
    data["dose"] = 1 + data["weak.beta"]
    failing = model(covariates=["z.t ~ 0 + dose"], families={"z.t": "gaussian(inverse)"})
    fit = pf.fit(failing, data, "auto")
    assert fit.backend == "python" and "R failed" in fit.backend_reason
    with pytest.raises(pf.FusionError, match="R failed"):
        pf.fit(failing, data, "r")


def test_the_papers_analysis(paper_model, trial, external, paper_answers):
    result = pf.fuse(paper_model, trial, external, grid=[0.1, 1], draws=200, backend="auto")
    assert (result.backend, result.eta) == ("r", 0.1)
    for name, fit in (("trial", result.trial_fit), ("external", result.external_fit)):
        assert fit.loglik == pytest.approx(paper_answers[name]["loglik"], abs=1e-4)


def test_cross_validation_passes(data):
    paper = model("y.Gamma ~ arm", ["w ~ age", "z.binomial ~ 1"], families={"y.Gamma": "gamma"})
    table = pf.cross_validate(paper, data, data[data["arm"] == 0], grid=[0, 0.5], draws=400)
    assert table["ok"].all(), table
    assert {"eta", "Pareto k", "sandwich, external", "simulated distribution"} < set(table.index)
    assert table["difference"].gt(0).sum() > 10


def test_cross_validation_shows_a_real_difference(data):
    outlying = data.assign(w=data["w"].where(data.index > 0, 12))
    with pytest.warns(pf.FusionWarning, match="not exact"):
        table = pf.cross_validate(model(), data, outlying, grid=[0.5], draws=100)
    assert table["ok"]["pointwise log-likelihood, trial"]
    assert not table["ok"][["pointwise log-likelihood, external", "estimates, external"]].any()


def test_cross_validation_says_what_it_left_out(data):
    weak = model(covariates=["weak.gaussian ~ 1"], copula_family="fgm")
    table = pf.cross_validate(weak, data, data, grid=[0.5], draws=100)
    assert "simulated distribution" not in table.index and "fgm" in table.attrs["notes"][0]


def test_the_scripts_examples_run_under_plain_rscript(tmp_path):
    sources = [(session.scripts() / name).read_text() for name in session._SOURCED]
    examples = re.findall(r"#' @examples\n((?:#'.*\n)+)", "".join(sources))
    script = tmp_path / "examples.R"
    script.write_text("".join([*sources, *(each.replace("#' ", "") for each in examples)]))
    run = subprocess.run(["Rscript", script], capture_output=True, text=True, timeout=120)
    assert (len(examples), run.returncode, run.stderr) == (3, 0, "")
