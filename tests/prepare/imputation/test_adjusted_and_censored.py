"""Imputation beside adjust=, a censored outcome, weights and several sources."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import pycausl_fusion as pf
from pycausl_fusion.prepare import impute
from tests.prepare.imputation.test_imputed_distributions import hide

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
SURVIVAL = pf.FrugalModel("Surv(time, status) ~ T", "T", adjust=["X"])


def patients(size, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"X": rng.normal(size=size), "T": rng.integers(2, size=size)})
    event = np.sqrt(rng.exponential(size=size) / np.exp(frame["X"] - 0.5 * frame["T"]))
    censoring = rng.exponential(np.exp(frame["X"] / 3))
    frame["Y"] = frame["X"] ** 2 + frame["T"] + rng.normal(size=size)
    return frame.assign(time=np.minimum(event, censoring), status=1 * (event < censoring)), rng


@pytest.mark.parametrize(
    "model",
    [SURVIVAL, pf.FrugalModel("Surv(time, status) ~ T + X", "T", families={"time": "weibull"})],
)
def test_a_covariate_keeps_its_hazard_ratio(model):
    full, rng = patients(2000)
    (done,) = impute(model, hide(full, "X", full["status"] - full["time"], rng), imputations=1)
    cox = [smf.phreg("time ~ X + T", d, status=d["status"]).fit().params for d in (done, full)]
    # Filling in X without the outcome would take 0.5 off its coefficient.
    np.testing.assert_allclose(*cox, atol=0.1)
    assert done["X"].mean() == pytest.approx(full["X"].mean(), abs=0.04)
    pd.testing.assert_frame_equal(done.drop(columns="X"), full.drop(columns="X"))


def test_censoring_that_depends_on_a_covariate_informs_its_imputation():
    full, rng = patients(1500)
    lost = rng.exponential(np.exp(1.5 * full["X"]))
    full = full.assign(
        time=np.minimum(full["time"], lost), status=full["status"] * (full["time"] < lost)
    )
    gaps = full.assign(X=full["X"].mask(rng.random(len(full)) < 0.2))
    (done,) = impute(SURVIVAL, gaps, imputations=1)
    early = gaps["X"].isna() & (full["status"] == 0) & (full["time"] < 0.1)
    # The outcome alone says almost nothing of these patients, and would put their mean near 0.
    assert full["X"][early].mean() < -0.5
    assert done["X"][early].mean() == pytest.approx(full["X"][early].mean(), abs=0.35)


def test_units_of_time_and_the_status_coding_change_nothing():
    full, rng = patients(120)
    gaps = hide(full, "X", full["time"], rng, 0.1)
    adam = gaps.assign(time=gaps["time"] * 365, status=(1 - gaps["status"]) * (1 + gaps["T"]))
    named = pf.FrugalModel("Surv(time, status) ~ T", "T", adjust=["X"], event=0)
    ours, theirs = (impute(*given, imputations=1)[0] for given in ((SURVIVAL, gaps), (named, adam)))
    pd.testing.assert_series_equal(ours["X"], theirs["X"])


@pytest.mark.parametrize("name", ["time", "status"])
def test_a_censored_outcome_is_never_imputed(name):
    full = patients(60)[0]
    gaps = full.assign(**{name: full[name].mask(full.index == 7)})
    with pytest.raises(pf.InputError, match=f"'{name}'.*never imputed.*row 7"):
        pf.fuse(SURVIVAL, full, gaps, missing="impute")


def test_an_adjusted_square_survives():
    full, rng = patients(2000)
    model = pf.FrugalModel("Y ~ T", "T", adjust=["poly(X, 2)"])
    (done,) = impute(model, hide(full, "X", full["Y"], rng), imputations=1)
    fit = smf.ols("Y ~ T + I(X**2)", done).fit()
    assert [*fit.params[1:], fit.scale] == pytest.approx([1, 1, 1], abs=0.1)


def test_adjusted_columns_keep_their_types_in_each_source():
    def source(seed):
        frame, rng = patients(150, seed)
        days = pd.to_timedelta(rng.integers(900, size=150), unit="D")
        frame = frame.assign(
            day=pd.Timestamp("2017-01-01") + days,
            site=rng.choice(list("abc"), 150),
            smoker=pd.array(rng.random(150) < 0.4, dtype="boolean"),
            w=rng.exponential(size=150),
        )
        gaps = [names[:1], names, names[:1]][seed]
        return frame.assign(**{n: frame[n].mask(rng.random(150) < 0.04) for n in gaps})

    names = ["X", "day", "site", "smoker"]
    model = pf.FrugalModel("Y ~ T", "T", adjust=["normal_scores(X)", *names[1:]])
    trial, old, new = map(source, range(3))
    (done,) = impute(model, old, imputations=1)
    assert done.notna().all(axis=None) and done.dtypes.equals(old.dtypes)
    options = {"missing": "impute", "imputations": 2, "criterion": "analytic", "weights": "w"}
    result = pf.fuse(model, trial, {"old": old, "new": new}, **options)
    assert list(result.eta.index) == ["old", "new"]
    with pytest.raises(pf.InputError, match="negative, missing"):
        pf.fuse(model, trial, old.assign(w=old["w"].mask(old.index == 3)), **options)


def test_weights_predict_what_is_missing_whatever_their_scale():
    rng = np.random.default_rng(0)
    trial = pd.DataFrame({"T": np.arange(40) % 2, "Y": rng.normal(2, 1, 40)})
    heavy = rng.random(2000) < 0.2
    full = pd.DataFrame({"T": 0, "w": 1 + 15 * heavy, "Y": 2.5 * heavy + rng.normal(size=2000)})
    gaps = full.assign(Y=full["Y"].mask(rng.random(2000) < 0.4))
    options = {"eta": 1, "weights": "w", "missing": "impute", "criterion": "analytic"}
    found = [
        pf.fuse(pf.FrugalModel("Y ~ T", "T"), trial, rows, **options).effect()["estimate"].item()
        for rows in (full, gaps, gaps.assign(w=gaps["w"] / 7))
    ]
    # Imputing without the weights would move the weighted mean by 0.6.
    assert found[1] == pytest.approx(found[0], abs=0.1)
    assert found[2] == pytest.approx(found[1], abs=1e-8)
