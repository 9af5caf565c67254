"""The paper's two designs on the simulated stand-in, and LaLonde, from raw rows to the table."""

import numpy as np
import pytest
from scipy.optimize import linprog

import pycausl_fusion as pf
from pycausl_fusion import prepare

LABS = ["hba1c", "hdl", "ldl", "creatinine", "albumin"]
BASELINE = ["age", *LABS, "heart_failure", "revascularisation", "insulin", "sglt2i"]
CRITERIA = {
    "type 2 diabetes": "type_2_diabetes == 1",
    "aged 50 or over": "age >= 50",
    "no earlier GLP-1 drug": "prior_glp1 == 0",
}
SCORE = (
    "poly(age, 2) + poly(albumin, 2) + poly(log(creatinine), 2) + poly(log(ldl), 2)"
    " + poly(log(hdl), 2) + hba1c + heart_failure + revascularisation + insulin + sglt2i"
)
PEOPLE = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]


@pytest.mark.parametrize("both_arms", [False, True])
def test_pioneer(both_arms):
    trial, claims = pf.datasets.simulated_pioneer()
    start, end = ("2015-01-01", "2019-08-31") if both_arms else ("2017-01-01", "2017-08-31")
    rows = prepare.eligible(
        claims, CRITERIA, date="index_date", start=start, end=end, complete=LABS
    )
    rows = prepare.trim(trial, rows, BASELINE)
    if both_arms:
        matched = prepare.match(
            trial, rows, formula=f"~ semaglutide * ({SCORE})", exact="semaglutide"
        )
    else:
        matched = prepare.match(trial, rows, formula=f"~ {SCORE}")
    assert prepare.attrition(matched)["lost"].sum() == len(claims) - 3183
    assert matched["semaglutide"].sum() == both_arms * trial["semaglutide"].sum()

    model = pf.FrugalModel(
        "mace ~ semaglutide * insulin" if both_arms else "mace ~ semaglutide",
        "semaglutide",
        [f"{name} ~ 1" for name in ["age", "albumin", "creatinine", "ldl", "hdl", "heart_failure"]],
        families=dict.fromkeys(["creatinine", "ldl", "hdl"], "lognormal"),
        dependence="pairs",
    )
    table = pf.fuse(model, trial, matched, missing="impute", criterion="analytic").compare()
    risks = trial.groupby("semaglutide")["mace"].mean()
    assert table.loc["trial unadjusted", "estimate"] == pytest.approx(risks[1] - risks[0])
    fused = table.loc["power likelihood"]
    assert fused["lower"] < -0.013 < fused["upper"] < 0
    assert fused["relative_width"] < 0.9
    assert np.isfinite(table.loc["Oberst", "estimate"]) == both_arms


@pytest.fixture(scope="module")
def lalonde():
    data = pytest.importorskip("causaldata")
    trial, identified = (each.load_pandas().data for each in (data.nsw_mixtape, data.cps_mixtape))
    return trial, prepare.trim(trial, identified, PEOPLE)


def test_lalonde(lalonde):
    trial, rows = lalonde
    with pytest.warns(pf.FusionWarning, match="Balance is poor.*'nodegree'.* 0.39"):
        matched = prepare.match(trial, rows, PEOPLE)
    model = pf.FrugalModel("re78 ~ treat + age + educ + re74 + re75", "treat")
    table = pf.fuse(model, trial, matched, criterion="analytic").compare()
    assert table.loc["trial unadjusted", "estimate"] == pytest.approx(1794.34, abs=0.01)
    alone, fused, pooled = table.loc[
        ["trial frugal fit", "power likelihood", "naive pooling"], "estimate"
    ]
    assert pooled < fused <= alone
    assert table.loc["power likelihood", "lower"] < 1794.34 < table.loc["power likelihood", "upper"]


def test_no_full_match_can_balance_lalonde(lalonde):
    """The manual's bound: the most rows whose standardised differences are all within 0.1."""
    trial, rows = (frame[PEOPLE].to_numpy(dtype=float) for frame in lalonde)
    z = ((rows - trial.mean(axis=0)) / trial.std(axis=0, ddof=1)).T
    best = linprog(-np.ones(len(rows)), np.vstack([z, -z]) - 0.1, np.zeros(16), bounds=(0, 1))
    assert int(-best.fun) == 374
