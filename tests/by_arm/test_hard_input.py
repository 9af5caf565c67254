"""Small arms, empty cells, and what by_arm refuses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from tests.by_arm.trials import ate, fuse, model, rows

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "survival"])
def test_an_arm_with_fewer_patients_than_terms_is_stable_and_warns(family):
    names, ratios = [f"z{j}" for j in range(20)], []
    for seed in range(30):
        trial = rows(family, 116, 100 / 116, seed)
        trial[names] = np.random.default_rng([seed, 1]).normal(size=(116, 20))
        fit = pf.fit(model(family, adjust=names), trial)
        plain = ate(pf.fit(model(family, adjust=()), trial))
        assert said(fit, "control arm of the data is too small for 15 adjusted term(s)")
        assert 0.6 < ate(fit)["sd"] / plain["sd"] < 2
        ratios.append((ate(fit)["estimate"] - plain["estimate"]) / plain["sd"])
    assert np.std(ratios) < 0.6


def test_a_level_that_one_arm_lacks_does_not_depend_on_the_reference():
    trial = rows("gaussian", 200, 0.5).assign(site=np.resize(list("ab"), 200))
    trial.loc[:4, "site"] = "rare"
    fits = [
        pf.fit(model("gaussian", adjust=[term]), trial)
        for term in ("site", "relevel(site, 'rare')")
    ]
    assert said(fits[0], "control arm of the data is too small for its terms")
    pd.testing.assert_frame_equal(fits[0].effect(), fits[1].effect())


def test_an_arm_with_no_events_has_half_of_one():
    trial = rows("binomial", 200, 0.5).assign(Y=lambda d: d.Y * (1 - d["T"]))
    result = fuse(model("binomial", adjust=()), trial, rows("binomial", 200, 0, 1), eta=0)
    risk = trial.Y[trial["T"] == 0].mean()
    assert ate(result)["estimate"] == pytest.approx(0.5 / 101 - risk)
    assert ate(result)["sd"] == pytest.approx(np.sqrt(risk * (1 - risk) / 100), rel=0.04)
    assert said(result, "treated arm of the trial has no events")


def test_an_arm_that_does_not_vary_is_not_taken_as_exact():
    trial = rows("gaussian", 200, 0.5).assign(Y=lambda d: d.Y * d["T"])
    result = fuse(model("gaussian"), trial, rows("gaussian", 200, 0, 1))
    assert said(result, "does not vary") and result.eta == 0
    assert result.table()["sd"].iloc[0] == pytest.approx(trial.Y.std() / 10, rel=0.05)


def test_a_level_with_no_events_keeps_a_finite_slope():
    trial = rows("binomial", 400, 0.5).assign(Y=lambda d: d.Y * (d.C | d["T"]))
    fit = pf.fit(model("binomial", adjust=["C"]), trial)
    risks = (
        trial.groupby(["T", "C"])["Y"].mean().unstack() @ trial.C.value_counts(True).sort_index()
    )
    assert said(fit, "predicts the outcome perfectly") and fit.table()["estimate"].abs().max() < 8
    assert ate(fit)["estimate"] == pytest.approx(risks[1] - risks[0], abs=0.005)


def test_a_stray_treated_row_among_external_controls_is_not_borrowed():
    trial, external = rows("gaussian", 200, 0.5), rows("gaussian", 300, 0, 1)
    stray = pd.concat([external, external[:1].assign(T=1, Y=99.0)], ignore_index=True)
    result = fuse(model("gaussian"), trial, stray)
    assert said(result, "Nothing is borrowed from that arm")
    pd.testing.assert_frame_equal(
        result.effect(), fuse(model("gaussian"), trial, external).effect()
    )


def test_a_source_informs_only_the_subgroups_and_the_times_that_it_has():
    trial, external = rows("gaussian", 400, 0.5), rows("gaussian", 600, 0, 1).query("C == 1")
    result = fuse(model("gaussian", "T + C", ()), trial, external, eta=1)
    change = result.effect(by="C")["sd"] / result.effect(by="C", eta=0)["sd"]
    assert change[0] == pytest.approx(1) and change[1] < 0.97
    short = rows("survival", 600, 0, 1).assign(status=lambda d: d.status * (d.time < 0.6))
    short["time"] = short["time"].clip(upper=0.6)
    cuts = {"time": pf.families.Piecewise(cuts=[0.5, 1])}
    result = fuse(model("survival", families=cuts), rows("survival", 400, 0.5), short, eta=1)
    assert sorted(result.conflict().index.get_level_values("term")) == ["(after 0.5)", "Intercept"]
    assert said(result, "ends by 0.6, so its hazard is assumed to stay constant from 0.5 to 1")


def test_a_source_far_from_the_trial_still_gets_an_honest_sd():
    trial = rows("gaussian", 400, 0.5)
    near, far = (rows("gaussian", 400, 0, 1, (x, 1)) for x in (0, 5))
    sds = [
        fuse(model("gaussian"), trial, e, eta=1).external_fit.table()["se"].iloc[0]
        for e in (near, far)
    ]
    assert 4 < sds[1] / sds[0] < 10  # least squares at 5 SDs has √26 times the error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariates": ["x ~ 1"]}, r"does not combine with covariates=. Use adjust=\['x'\]"),
        ({"outcome": "Y ~ T + I(T * x)"}, "cannot use 'T' itself"),
        ({"outcome": "Y ~ T + offset(T)"}, "cannot use 'T' itself"),
        ({"by_arm": "yes"}, "by_arm='yes' cannot be used. Give True or False"),
    ],
)
def test_models_that_are_refused(arguments, message):
    with pytest.raises(pf.InputError, match=message):
        pf.FrugalModel(**{"outcome": "Y ~ T", "treatment": "T", "by_arm": True, **arguments})


@dataclass(frozen=True)
class Doubled(pf.families.Gaussian):
    """A user's family, whose mean is not its location."""

    name = "doubled"

    def mean(self, mu, phi):
        return 2 * mu


@pytest.mark.parametrize(
    "family", [Doubled(), pf.families.Gamma("inverse"), pf.families.Gaussian("log")], ids=str
)
def test_any_family_and_link_gives_the_same_means(family):
    trial = rows("gamma", 300, 0.5)
    expected = pf.fit(model("gaussian"), trial).effect()
    np.testing.assert_allclose(pf.fit(model(family), trial).effect(), expected, rtol=1e-6)


def test_one_arm_alone_has_a_mean_and_no_effect():
    controls = rows("gaussian", 100, 0)
    fit = pf.fit(model("gaussian"), controls)
    assert fit.table()["estimate"].iloc[0] == pytest.approx(controls.Y.mean())
    with pytest.raises(pf.InputError, match="no effect of its own"):
        fit.effect()


def test_calls_that_are_refused():
    trial, external, declared = (
        rows("gaussian", 100, 0.5),
        rows("gaussian", 100, 0),
        model("gaussian"),
    )
    with pytest.raises(pf.InputError, match='nothing like by_arm=. Use backend="python"'):
        fuse(declared, trial, external, backend="r")
    assert "by_arm" in fuse(declared, trial, external, backend="auto").backend_reason
    with pytest.raises(pf.InputError, match="control arm of the trial has only 1 row"):
        fuse(declared, trial[:51], external)
    with pytest.raises(pf.InputError, match="own coefficient for every term .* move the column"):
        fuse(model("gaussian", "T + C"), trial.assign(C=trial.C * (1 - trial["T"])), external)
    common = pf.fit(pf.FrugalModel("Y ~ T", "T", adjust=["x"]), external, coding=trial)
    with pytest.raises(pf.InputError, match="it has by_arm=False"):
        fuse(declared, trial, common)
    with pytest.raises(pf.InputError, match="no law to draw from"):
        pf.Simulator.from_model(model("gaussian", adjust=()), {})
    timed, cuts = rows("survival", 200, 0.5), {"time": "exponential"}
    earlier = pf.fit(model("survival", families=cuts, horizon=1), timed, coding=timed)
    with pytest.raises(pf.InputError, match="it has horizon=1.0"):
        fuse(model("survival", families=cuts), timed, earlier)
    stretched = model("survival", families={"time": "lognormal"})
    with pytest.raises(pf.InputError, match="is a log time ratio"):
        fuse(stretched, rows("survival", 200, 0.5), pf.Published(effect=0.1, se=0.1))
