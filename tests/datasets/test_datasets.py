import numpy as np
import pytest
import statsmodels.formula.api as smf

import pycausl_fusion as pf
from pycausl_fusion._datasets import pioneer


def test_the_papers_design():
    trial, external = pf.datasets.paper()
    assert (trial.shape, external.shape) == ((500, 4), (1000, 4))
    assert list(trial) == list(external) == ["Y", "T", "C", "Z"]
    assert trial.equals(pf.datasets.paper(1.0, n_external=10)[0])
    assert not trial.equals(pf.datasets.paper(seed=1)[0])

    trial, external = pf.datasets.paper(0, n_trial=20_000, n_external=20_000)
    table = pf.fit(pf.datasets.paper_model(), trial).table()
    truth = [1, 1, 0.1, 0.1, 1, 1, 1, 1, 1, 2.5]
    assert np.abs((table["estimate"] - truth) / table["se"]).max() < 3.5
    choice = smf.logit("T ~ C * Z", external).fit(disp=0)
    assert np.abs((choice.params - [-3, 1, 1, 1]) / choice.bse).max() < 3.5


def test_the_literal_confounder_shifts_the_external_mean():
    centred, literal = (pf.datasets.paper(0.8, centred=flag)[1] for flag in (True, False))
    assert (literal["Y"] - centred["Y"]).to_numpy() == pytest.approx(0.4)


@pytest.mark.parametrize("options", [{"omega": "0.4"}, {"seed": -1}, {"n_trial": 0}])
def test_bad_arguments(options):
    with pytest.raises(pf.InputError, match=next(iter(options))):
        pf.datasets.paper(**options)


def test_the_pioneer_stand_in():
    trial, claims = pf.datasets.simulated_pioneer(n_claims=20_000)
    assert len(trial) == 3183
    assert trial.notna().all().all()
    assert trial["age"].min() >= 50
    risks = trial.groupby("semaglutide")["mace"].mean()
    assert risks[1] - risks[0] == pytest.approx(-0.013, abs=0.001)
    assert claims["mace"].isna().mean() == pytest.approx(0.16)
    assert claims.loc[claims["semaglutide"] == 1, "index_date"].min().year == 2017
    assert pf.prepare.balance(trial, claims, ["age", "insulin"])["before"].abs().min() > 0.15


def test_the_stand_ins_true_risks():
    rows = pf.simulate(pioneer.trial_simulator(), 200_000)
    risks = rows.groupby("semaglutide")["mace"].mean()
    assert risks.tolist() == pytest.approx([0.046, 0.033], abs=0.002)


def test_event_times_are_added_to_the_same_rows_and_agree_with_mace():
    plain = pf.datasets.simulated_pioneer(n_claims=20_000)
    timed = pf.datasets.simulated_pioneer(n_claims=20_000, event_times=True)
    for before, after in zip(plain, timed, strict=True):
        assert after.drop(columns=["time", "status"]).equals(before)
        known = after.dropna(subset="mace")
        assert known.eval("status == 1 and time <= 1").tolist() == (known.mace == 1).tolist()
        assert (after.time[after.mace.isna()] < 1).all() and (after.time > 0).all()
    late = timed[1].query("time > 1")
    first_year = timed[1].status[timed[1].time <= 1].sum() / timed[1].time.clip(upper=1).sum()
    assert late.status.sum() / (late.time - 1).sum() == pytest.approx(first_year, rel=0.2)
