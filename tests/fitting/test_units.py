"""Results do not depend on the units, the origin or the order of the rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pycausl_fusion as pf
from tests.conftest import REFERENCE

TRIAL, EXTERNAL = (pd.read_csv(REFERENCE / f"paper_{name}.csv") for name in ("trial", "external"))
UNITS = st.integers(-9, 9).map(lambda power: 10.0**power)


@given(y=UNITS, z=UNITS, c=UNITS)
def test_a_fit_only_changes_by_the_units(paper_model, y, z, c):
    plain = pf.fit(paper_model, TRIAL)
    scaled = pf.fit(paper_model, TRIAL.assign(Y=TRIAL.Y * y, Z=TRIAL.Z * z, C=TRIAL.C * c))
    units = np.array([y, y / c, y, y / c, y * y, z, z / c, z * z, 1, 1])[:, None]
    np.testing.assert_allclose(scaled.table() / units, plain.table(), rtol=1e-6)
    assert scaled.loglik == pytest.approx(plain.loglik - len(TRIAL) * np.log(y * z))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    "family",
    [
        "gaussian(log)",
        "gaussian(inverse)",
        "t",
        "gamma",
        "gamma(identity)",
        "gamma(inverse)",
        "lognormal",
    ],
)
@pytest.mark.filterwarnings("ignore:.*is skewed")
def test_every_family_with_a_scale_ignores_it(family, unit):
    model = pf.FrugalModel(
        "Y ~ T + C", "T", ["Z ~ C"], families={"Y": family}, copula_family="frank"
    )
    tables = [pf.fit(model, TRIAL.assign(Y=np.exp(TRIAL.Y / 3) * u)).table() for u in (1, unit)]
    np.testing.assert_allclose(*(t.estimate["Y", "T"] / t.se["Y", "T"] for t in tables), rtol=1e-5)
    np.testing.assert_allclose(*(t.loc["copula[Y,Z]"] for t in tables), rtol=1e-5)


@pytest.mark.parametrize("criterion", ["analytic", "loo"])
def test_dollars_and_thousands_give_the_same_eta(paper_model, criterion):
    thousands, dollars = (
        pf.fuse(
            paper_model,
            *(d.assign(Y=d.Y * unit, Z=d.Z * unit) for d in (TRIAL, EXTERNAL)),
            criterion=criterion,
            draws=400,
        )
        for unit in (1, 1000)
    )
    assert dollars.eta == thousands.eta
    np.testing.assert_allclose(dollars.effect() / 1000, thousands.effect(), rtol=1e-6)
    np.testing.assert_allclose(np.diff(dollars.path.elpd), np.diff(thousands.path.elpd), atol=1e-5)


def test_a_far_origin_and_shuffled_rows_change_nothing(paper_model):
    moved = TRIAL.assign(Y=TRIAL.Y + 1e6, Z=TRIAL.Z - 1e5, C=TRIAL.C + 2000).sample(
        frac=1, random_state=0
    )
    fits = [pf.fit(paper_model, data) for data in (TRIAL, moved)]
    assert fits[1].loglik == pytest.approx(fits[0].loglik, abs=1e-6)
    for label in ("Y", "C:T"), ("copula[Y,Z]", "T"):
        np.testing.assert_allclose(*(fit.table().loc[label] for fit in fits), rtol=1e-4)
