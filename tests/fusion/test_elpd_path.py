"""The ELPD path from a few exact scores, against scoring every eta."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pycausl_fusion as pf
from pycausl_fusion._fusion.eta import elpd_path
from pycausl_fusion._fusion.eta.elpd_differences import difference_se
from pycausl_fusion._fusion.eta.scorer import Scorer
from tests.fusion.data import quiet, source
from tests.r_switch import needs_r


def fused(*arguments, every=False, **options):
    """The result, and how many values of eta were scored from draws."""
    calls, score = [], Scorer.__call__
    with quiet(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(Scorer, "__call__", lambda *a: calls.append(1) or score(*a))
        patch.setattr(elpd_path, "_WORTHWHILE", np.inf if every else 0)
        return pf.fuse(*arguments, draws=400, **options), len(calls)


def compared(*arguments, **options):
    (quick, few), (full, many) = (fused(*arguments, every=e, **options) for e in (False, True))
    assert many == 21
    assert quick.eta == full.eta
    assert quick.warnings == full.warnings
    np.testing.assert_array_equal(quick.elpd.pointwise, full.elpd.pointwise)
    np.testing.assert_allclose(quick.path, full.path, atol=0.01)
    np.testing.assert_allclose(*(difference_se(r._fusion) for r in (quick, full)), atol=0.01)
    return few, full


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    kind=st.sampled_from(["gaussian", "binomial", "poisson", "lognormal"]),
    shift=st.floats(0, 0.5),
    rows=st.sampled_from([100, 1000]),
    outlier=st.sampled_from([0, 4, 12]),
    criterion=st.sampled_from(["loo", "waic"]),
    posterior=st.sampled_from(["normal", "laplace"]),
)
def test_eta_and_the_path_are_the_full_searchs(seed, kind, shift, rows, outlier, **options):
    trial, external = source(150, seed, kind=kind), source(rows, seed + 1, shift, kind)
    if kind != "binomial":
        trial.loc[0, "Y"] += outlier
    compared(pf.FrugalModel("Y ~ x * T", "T", families={"Y": kind}), trial, external, **options)


def test_a_regular_path_needs_under_half_the_scores(paper_model, trial, external):
    assert compared(paper_model, trial, external)[0] < 21 / 2


def test_a_plot_does_not_score_the_path_again(paper_model, trial, external, monkeypatch):
    result = fused(paper_model, trial, external)[0]
    monkeypatch.setattr(Scorer, "__call__", lambda *_: pytest.fail("scored again"))
    assert result.plot().axes[0].collections


@pytest.mark.parametrize("events", [True, False])
def test_a_loaded_result_has_the_same_band(events, tmp_path):
    """With an arm of no events the curve is analytic, whatever the criterion, so the band is."""
    trial, external = source(150, 0, kind="binomial"), source(400, 1, kind="binomial")
    trial["Y"] *= np.where(trial["T"], events, 1)
    result = fused(pf.FrugalModel("Y ~ T", "T"), trial, external, every=True)[0]
    result.save(tmp_path / "saved")
    ours, theirs = (difference_se(r._fusion) for r in (result, pf.load(tmp_path / "saved")))
    assert result.elpd.criterion == ("loo" if events else "analytic") and np.nanmax(ours) > 0
    np.testing.assert_array_equal(ours, theirs)


def test_two_peaks_are_scored_in_full():
    """One coefficient agrees and is borrowed slowly; the level is off, and borrowed at once."""
    model = pf.FrugalModel("Y ~ x * T", "T")
    for seed in range(60):
        frames = source(100, seed), source(3000, seed + 100, 0.1)
        frames[1].loc[30:, "x"] *= 0.05
        with quiet():
            rises = np.diff(pf.fuse(model, *frames, criterion="analytic").path["elpd"]) > 0
        if np.any(rises[1:] & ~rises[:-1]):
            assert compared(model, *frames)[0] == 21
            return
    pytest.fail("no curve had two peaks")


def test_the_r_back_end_calls_loo_at_every_value(paper_model, trial, external):
    needs_r("causl", "loo", rpy2=True)
    grid = np.linspace(0, 1, 9)
    assert fused(paper_model, trial[:80], external[:80], grid=grid, backend="r")[1] == len(grid)
