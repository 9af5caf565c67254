"""Polynomials along a block's rows give SciPy's own values."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from pycausl_fusion._distributions.interpolation import along_rows
from pycausl_fusion._distributions.normal_scores import score_of_log

blocks = given(
    seed=st.integers(0, 999),
    centre=st.floats(-40, 40),
    spread=st.sampled_from([0, 1e-14, 1e-3, 0.05, 0.2, 0.5, 3, 100]),
)


def block(seed, centre, spread):
    rng = np.random.default_rng(seed)
    return rng.normal(centre, 2, (20, 1)) + rng.normal(size=(20, 1000)) * spread * rng.random(
        (20, 1)
    )


@blocks
def test_the_log_of_a_normal_probability(seed, centre, spread):
    x = block(seed, centre, spread)
    found = along_rows(special.log_ndtr, x)
    np.testing.assert_allclose(found, special.log_ndtr(x), rtol=1e-11, atol=1e-11)


@blocks
def test_the_score_of_a_log_probability(seed, centre, spread):
    logs = -np.exp(block(seed, centre / 4, spread))
    np.testing.assert_allclose(score_of_log(logs), special.ndtri_exp(logs), rtol=1e-11, atol=1e-11)


def test_only_awkward_rows_are_computed_directly():
    x, sizes = block(0, 1, 0.2), []
    x[0, 5], x[1, 5], x[2, 5], x[3] = np.nan, np.inf, -np.inf, 100 * (x[3] - x[3].mean())
    found = along_rows(lambda z: sizes.append(z.size) or special.log_ndtr(z), x)
    np.testing.assert_allclose(found, special.log_ndtr(x), rtol=1e-11, atol=1e-11)
    assert 4 * 1000 < sum(sizes) < 5 * 1000


def test_a_kink_at_the_end_of_a_row_is_noticed():
    x = np.tile(np.linspace(-1e-6, 1, 1000), (20, 1))
    np.testing.assert_array_equal(along_rows(np.abs, x), np.abs(x))
