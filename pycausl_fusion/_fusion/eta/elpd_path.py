"""The ELPD along eta, from exact scores at a few values.

PSIS-LOO or WAIC, less the analytic ELPD, is very smooth in eta. That difference is interpolated,
and values are scored one by one until the interpolation is known to be close and no other value
could be the highest. Anything irregular has every value scored.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion import _progress
from pycausl_fusion._autodiff import Array
from pycausl_fusion._elpd.estimate import Elpd
from pycausl_fusion._fusion.eta.scorer import Scored, Scorer
from pycausl_fusion._posterior.posterior import Posterior

_FEWEST_EXACT = 5
_CLOSE = 0.003  # the estimated error of the ELPD
_LEAD = 0.001  # by which, beyond three times that error, the best must pass an unscored value
_WORTHWHILE = 200_000  # rows × draws
_FARTHEST = 0.25  # from an exact value, as a share of the path
_UNLIKE = 5.0  # the most that the difference may vary; an outlier makes it vary more
_HEAVY_TAIL = 0.7  # a Pareto k


def elpd_path(
    scorer: Scorer, posteriors: Mapping[float, Posterior], candidates: Sequence[float]
) -> dict[float, Scored]:
    """A score at each eta of the path. The highest candidate's is exact, as are its neighbours'."""
    etas = scorer.options.etas
    path = [posteriors.get(eta) for eta in etas]
    if scorer.options.criterion == "analytic":
        return dict(zip(etas, scorer.analytic(path), strict=True))
    with _progress.steps("ELPD", len(path)) as step:
        known: dict[int, Scored] = {}

        def score(place: int) -> Scored:
            if place not in known:
                known[place] = scorer(path[place])
                step()
            return known[place]

        open_to = np.isin(etas, candidates)
        weights = _weights(score, scorer, path, open_to) if _suits(scorer, path) else None
        if weights is None:
            return dict(zip(etas, map(score, range(len(path))), strict=True))
    return dict(zip(etas, _interpolated(known, weights, scorer, path), strict=True))


def _suits(scorer: Scorer, path: Sequence[Posterior | None]) -> bool:
    """Chains have noise of their own at each eta, and whoever asks for R gets loo's every value."""
    options = scorer.options
    return (
        len(path) > _FEWEST_EXACT + 2
        and options.posterior != "mcmc"
        and options.backend != "r"
        and scorer.likelihood.sample.size * options.draws >= _WORTHWHILE
        and all(posterior is not None and not posterior.warnings for posterior in path)
    )


def _weights(
    score: Callable[[int], Scored],
    scorer: Scorer,
    path: Sequence[Posterior | None],
    open_to: NDArray[np.bool_],
) -> Array | None:
    """Each place's, on the exact values in the order scored. None where the path is irregular."""
    x, last = _borrowing(scorer, path), len(path) - 1
    rough = np.array([each.sum() for each in scorer.analytic_pointwise(path)])
    rises = np.diff(rough) > 0
    two_peaks = np.any(rises[1:] & ~rises[:-1])
    if two_peaks or not np.isfinite(rough).all() or not np.all(np.diff(x) > 1e-9):
        return None
    exact: dict[int, float] = {}
    guess, error, weights = rough, np.full(len(path), np.inf), np.eye(len(path))
    while True:
        best = int(np.argmax(np.where(open_to, guess, -np.inf)))
        near = [p for p in (best - 1, best, best + 1) if 0 <= p <= last and open_to[p]]
        wanted = {0, last, *near} - exact.keys()
        apart = np.abs(x[:, None] - x[list(exact)])
        if not wanted and (len(exact) < _FEWEST_EXACT or apart.min(axis=1).max() > _FARTHEST):
            wanted = {int(np.argmax(apart.prod(axis=1)))}
        if not wanted and error.max() > _CLOSE:
            wanted = {int(np.argmax(error))}
        if not wanted:
            rivals = open_to & (guess + 3 * error + _LEAD > guess[best])
            wanted = set(np.flatnonzero(rivals).tolist()) - exact.keys()
        if not wanted:
            return weights
        if len(exact) > len(path) // 2:
            return None
        for place in sorted(wanted):
            elpd, left_out = score(place)
            if elpd is None or left_out or np.any(_shapes(elpd) >= _HEAVY_TAIL):
                return None
            exact[place] = elpd.elpd
        gaps = np.array([elpd - rough[place] for place, elpd in exact.items()])
        if np.ptp(gaps) > _UNLIKE:
            return None
        weights, error = _polynomial(x, list(exact), gaps)
        guess = rough + weights @ gaps


def _interpolated(
    exact: Mapping[int, Scored], weights: Array, scorer: Scorer, path: Sequence[Posterior | None]
) -> Iterator[Scored]:
    """Each unit's score is interpolated as their sum was."""
    scored = [elpd for elpd, _ in exact.values() if elpd is not None]
    gaps = list(scorer.analytic_pointwise([path[place] for place in exact]))
    for gap, elpd in zip(gaps, scored, strict=True):
        np.subtract(elpd.pointwise, gap, out=gap)
    rough = scorer.analytic_pointwise(
        [each for place, each in enumerate(path) if place not in exact]
    )
    for place, shares in enumerate(weights):
        if place in exact:
            yield exact[place]
        else:
            pointwise = sum(map(np.multiply, shares, gaps), next(rough))
            yield Scored(replace(scored[0], pointwise=pointwise))


def _shapes(elpd: Elpd) -> Array:
    return np.zeros(0) if elpd.pareto_k is None else elpd.pareto_k


def _borrowing(scorer: Scorer, path: Sequence[Posterior | None]) -> Array:
    """How far each posterior's variance has fallen, from 0 to 1. This is eta's natural scale."""
    each = [(p.predictive or p).covariance for p in path if p is not None]
    scale = 1 / np.sqrt(np.diag(each[0]))
    unit = np.array(each) * np.outer(scale, scale)
    if scorer.options.posterior == "normal":  # phi's variance falls steadily; its log's need not
        layout = scorer.likelihood.layout
        stretch = layout.stretch(layout.natural(np.array([p.centre for p in path if p])))
        unit = unit * (stretch / stretch[0])[:, :, None] * (stretch / stretch[0])[:, None, :]
    left = np.einsum("ij,kji->k", np.linalg.pinv(unit[0], hermitian=True), unit)
    with np.errstate(all="ignore"):
        return np.asarray((left[0] - left) / (left[0] - left[-1]))


def _polynomial(x: Array, known: list[int], values: Array) -> tuple[Array, Array]:
    """Weights on the known values, and how much leaving an inner one out changes the curve.

    That understates the error where the values vary much, so it is scaled up there.
    """

    def weights(places: list[int]) -> Array:
        powers = np.polynomial.chebyshev.chebvander(2 * x - 1, len(places) - 1)
        return np.asarray(powers @ np.linalg.inv(powers[places]))

    whole, changes = weights(known), [np.zeros(len(x))]
    for i in np.argsort(known)[1:-1]:
        without = weights([*known[:i], *known[i + 1 :]]) @ np.delete(values, i)
        changes.append(np.abs(without - whole @ values))
    error = np.median(changes[1:] or changes, axis=0) * max(1, 3 * np.ptp(values))
    error[known] = 0.0
    return whole, error
