"""Small runs of the simulations in benchmarks/, whose full figures are in the manual."""

import pytest

from benchmarks import adjustment, theorem1

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")


@pytest.mark.parametrize("name", ["pbc", "colon", "indo_rct"])
def test_adjusting_is_as_precise_as_logistic_regression(name):
    sd = adjustment.bootstrap_sds(name, 15)
    assert sd["adjust="] == pytest.approx(sd["logistic"], rel=0.12)


def test_noise_columns_do_not_outvote_a_biased_outcome():
    real, noisy = adjustment.with_noise(0.4, 15)["eta"]
    assert abs(noisy - real) < 0.05 and noisy < 0.3


def test_unmatched_controls_are_borrowed_only_once_adjusted():
    adjusted, plain = adjustment.selected("pbc", 40)["eta"]
    assert adjusted > 0.6 > 0.2 > plain


def test_eta_vanishes_only_where_the_bias_outlasts_the_noise():
    slow, fast = theorem1.table({"slow": 0.25, "fast": 1}, [4000], 12)["mean eta", 4000]
    assert slow < 0.05 and fast > 0.5
