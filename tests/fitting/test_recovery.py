"""Simulate under confounding, then fit: the parameters come back."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pycausl_fusion as pf
from tests.distributions.kinds import COPULAS, FAMILIES


def assert_recovered(model, truth, variables, n, seed=0):
    """By one Wald test of all the parameters together, which fails by chance once in 10,000."""
    data = pf.simulate(pf.Simulator.from_model(model, truth, variables), n, seed=seed)
    fit = pf.fit(model, data)
    known = fit.table().index.isin(list(truth))
    error = (fit.table().estimate - pd.Series(truth).reindex(fit.table().index))[known]
    covariance = fit.covariance().loc[known, known]
    assert fit.converged and len(error) == len(truth)
    assert error @ np.linalg.solve(covariance, error) < stats.chi2.isf(1e-4, len(error))
    return fit, data


def margin(name, case):
    return {(name, "Intercept"): case.intercept} | ({(name, "(phi)"): case.phi} if case.phi else {})


def normal(name):
    return {(name, "Intercept"): 0.0, (name, "(phi)"): 1.0}


@pytest.mark.parametrize("case", FAMILIES, ids=str)
def test_each_family_as_the_outcome(case):
    model = pf.FrugalModel("Y ~ T", "T", ["Z ~ 1"], families={"Y": case.given})
    truth = margin("Y", case) | normal("Z") | {("Y", "T"): 0.2, ("copula[Y,Z]", "Intercept"): 1.5}
    treatment = pf.Variable("T ~ Z", "binomial", [0, 1.5])
    _, data = assert_recovered(model, truth, [treatment], 3000)
    naive = pf.fit(pf.FrugalModel("Y ~ T", "T", families={"Y": case.given}), data).table()
    assert abs(naive.estimate["Y", "T"] - 0.2) > 6 * naive.se["Y", "T"]


@pytest.mark.parametrize("case", FAMILIES, ids=str)
def test_each_family_as_a_covariate(case):
    model = pf.FrugalModel("Y ~ T", "T", ["Z ~ 1"], families={"Z": case.given})
    truth = normal("Y") | margin("Z", case) | {("Y", "T"): 0.2, ("copula[Y,Z]", "Intercept"): -1.5}
    treatment = pf.Variable("T ~ scale(Z)", "binomial", [0, 1.5])
    assert_recovered(model, truth, [treatment], 2000)


@pytest.mark.parametrize("copula", COPULAS, ids=str)
@pytest.mark.parametrize(
    ("outcome", "covariate"),
    [("gaussian", "gaussian"), ("binomial", "gamma"), ("poisson", "binomial")],
)
def test_each_copula_with_a_formula(copula, outcome, covariate):
    y, z = (next(c for c in FAMILIES if c.given == name) for name in (outcome, covariate))
    model = pf.FrugalModel("Y ~ T", "T", ["Z ~ 1"], "~ C", {"Y": outcome, "Z": covariate}, copula)
    ties = {("copula[Y,Z]", "Intercept"): COPULAS[copula][0] / 2, ("copula[Y,Z]", "C"): -0.4}
    variables = [
        pf.Variable("C ~ 1", "binomial", [0]),
        pf.Variable("T ~ scale(Z)", "binomial", [0, 1]),
    ]
    assert_recovered(
        model, margin("Y", y) | margin("Z", z) | ties | {("Y", "T"): 0.3}, variables, 3000
    )


@pytest.mark.parametrize("copula", ["gaussian", "t(df=6)"])
def test_joint_with_three_discrete_variables(copula):
    families = {"Y": "binomial", "B": "binomial", "D": "probit"}
    model = pf.FrugalModel("Y ~ T", "T", ["Z ~ 1", "B ~ 1", "D ~ 1"], "~ 1", families, copula)
    truth = normal("Z") | {("Y", "T"): 0.5} | {(name, "Intercept"): -0.4 for name in "YBD"}
    pairs = {"Y,Z": 1.0, "Y,B": 0.8, "Y,D": -0.5, "Z,B": 0.6, "Z,D": 0.0, "B,D": 0.4}
    truth |= {(f"copula[{pair}]", "Intercept"): x for pair, x in pairs.items()}
    assert_recovered(
        model, truth, [pf.Variable("T ~ Z + B + D", "binomial", [-0.5, 1, 1, -1])], 1200
    )


def test_joint_with_a_covariate_regressed_on_a_later_one():
    model = pf.FrugalModel("Y ~ T", "T", ["U ~ W", "Z ~ 1", "W ~ 1"])
    truth = {("Y", "T"): 0.5, ("U", "W"): 0.7}
    for name in "YUZW":
        truth |= normal(name)
    truth |= {(f"copula[{p}]", "Intercept"): 0.7 for p in ("Y,U", "Y,Z", "Y,W", "U,Z", "Z,W")}
    assert_recovered(model, truth, [pf.Variable("T ~ U + Z", "binomial", [0, 1, 1])], 3000)


def test_pairs_with_a_binary_outcome_and_fifteen_covariates():
    continuous, binary = [f"Z{i}" for i in range(5)], [f"B{i}" for i in range(10)]
    names = continuous + binary
    families = dict.fromkeys(["Y", *binary], "binomial")
    model = pf.FrugalModel(
        "Y ~ T", "T", [f"{n} ~ 1" for n in names], "~ 1", families, dependence="pairs"
    )
    truth = {("Y", "T"): -0.4} | {(name, "Intercept"): -1.0 for name in families}
    for name in continuous:
        truth |= normal(name)
    truth |= {(f"copula[Y,{n}]", "Intercept"): 0.5 * (-1) ** i for i, n in enumerate(names)}
    treatment = pf.Variable("T ~ Z0 + B1 + B9", "binomial", [0, 1, 1, -1])
    assert_recovered(model, truth, [treatment], 2500)


def test_pairs_with_categorical_and_ordinal_covariates():
    model = pf.FrugalModel(
        "Y ~ T",
        "T",
        ["G ~ 1", "S ~ 1"],
        families={"S": "ordinal"},
        copula_family={"G": "frank", "S": "gaussian"},
        dependence="pairs",
    )
    variables = [
        pf.Variable("G ~ 1", "categorical", [0.5, -0.3], levels=["z", "a", "m"]),
        pf.Variable("S ~ 1", "ordinal", [-1, 0, 1.5], levels=["none", "mild", "bad", "worst"]),
        pf.Variable("T ~ G + S", "binomial", [-1, 1, 1, 0, 0.5, 1]),
    ]
    truth = normal("Y") | {
        ("Y", "T"): 1,
        ("copula[Y,G]", "Intercept"): 3,
        ("copula[Y,S]", "Intercept"): 1,
    }
    table = assert_recovered(model, truth, variables, 3000)[0].table()
    levels = table.loc[["G[a]", "G[m]", "S[<=none]", "S[<=mild]", "S[<=bad]"]]
    assert (np.abs(levels.estimate - [0.5, -0.3, -1, 0, 1.5]) < 4 * levels.se).all()


def test_standard_errors_are_calibrated_over_many_samples():
    families = {"Y": "binomial", "B": "binomial"}
    model = pf.FrugalModel("Y ~ T", "T", ["B ~ 1", "Z ~ 1"], "~ 1", families, "clayton", "pairs")
    truth = {("Y", "Intercept"): -0.5, ("Y", "T"): 0.5, ("B", "Intercept"): 0.2, **normal("Z")}
    truth |= {(f"copula[Y,{name}]", "Intercept"): 0.2 for name in "BZ"}
    simulator = pf.Simulator.from_model(
        model, truth, [pf.Variable("T ~ B + Z", "binomial", [0, 1, 1])]
    )
    tables = [pf.fit(model, pf.simulate(simulator, 600, seed=s)).table() for s in range(40)]
    z = np.array([(t.estimate - list(truth.values())) / t.se for t in tables])
    assert np.abs(z.mean(axis=0)).max() < 3.5 / np.sqrt(40)
    assert np.abs(z.std(axis=0) - 1).max() < 3.5 / np.sqrt(80)
