"""`rank_predictors`: which columns predict the outcome, the treatment and missingness."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion import _progress, _threads
from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import InputError, warn
from pycausl_fusion._mends import argument
from pycausl_fusion._prepare import frames
from pycausl_fusion._prepare.frames import DATA, Rows
from pycausl_fusion._prepare.logistic import logistic
from pycausl_fusion._prepare.ranking.candidates import (
    FOLDS,
    Candidates,
    censored,
    is_binary,
    martingale_residuals,
    shortage,
    sklearn_seed,
    target,
)

_PENALTIES = np.geomspace(1, 0.005, 14)  # as shares of the least penalty that keeps no term


def rank_predictors(
    frame: pd.DataFrame,
    candidates: Sequence[str],
    *,
    outcome: str | None = None,
    treatment: str | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Rank columns as predictors of the outcome, the treatment, and the outcome's being missing.

    The lasso finds linear signals, and gradient boosting finds curves and interactions as well.
    Both are cross-validated in five folds. A target's own missing rows are left out of its
    ranking; a candidate's missing values are flagged, and may themselves predict.

    Args:
        frame: One source's rows.
        candidates: The baseline columns to rank.
        outcome: A column of numbers or of two values, or ``"Surv(time, status)"``, whose
            martingale residuals are predicted. If any of it is missing, the predictors of that
            are ranked too.
        treatment: The treatment's column.
        seed: The same seed gives the same table.

    Returns:
        A row for each target (``"outcome"``, ``"treatment"``, ``"missingness"``) and candidate,
        the best first. ``lasso`` is the size of the standardised coefficient, and 0 if the lasso
        drops the column. ``boosting`` is the rise in held-out loss when the column is shuffled,
        as a share of the loss without any predictor. ``rank`` orders the columns by their mean
        share of the best score under the two methods.

    Warns:
        FusionWarning: If a target is too rare or constant to be ranked, and is left out.
    """
    frames.with_rows(DATA, frame)
    named = {k: v for k, v in (("outcome", outcome), ("treatment", treatment)) if v is not None}
    if not named:
        raise InputError(
            "There is nothing to predict. Give "
            + argument("outcome")
            + ", "
            + argument("treatment")
            + " or both."
        )
    state = sklearn_seed(seed)
    surv = censored(outcome)
    pool = Candidates.of(frame, candidates, [*named.values(), *(surv or ())], DATA)
    targets = {
        role: martingale_residuals(frame, *surv, DATA)
        if surv and role == "outcome"
        else target(frame, name, DATA)
        for role, name in named.items()
    }
    if outcome is not None and np.isnan(targets["outcome"]).any():
        targets["missingness"] = np.isnan(targets["outcome"]).astype(float)

    tables, warnings = {}, []
    for role, y in targets.items():
        rows = ~np.isnan(y)
        if (reason := shortage(y[rows])) is None:
            fits = FOLDS * (len(_PENALTIES) + len(pool.groups)) + 1
            with _progress.steps(f"predictors of the {role}", fits) as step:
                tables[role] = _rank(pool, pool.matrix[rows], y[rows], state, step)
        else:
            name = named.get(role, outcome)
            warnings.append(f"The {role} ({name!r}) {reason}, so its predictors cannot be ranked.")
    if not tables:
        raise InputError(" ".join([*warnings, "Give more rows, or check the column."]))
    warn(warnings)
    return pd.concat(tables, names=["target", "candidate"])


@_threads.in_turn()
def _rank(
    pool: Candidates, x: Array, y: Array, seed: int, report: Callable[[], None]
) -> pd.DataFrame:
    from sklearn.model_selection import KFold, StratifiedKFold

    binary = is_binary(y)
    y = y if binary else (y - y.mean()) / y.std()
    folds = list(
        (StratifiedKFold if binary else KFold)(FOLDS, shuffle=True, random_state=seed).split(x, y)
    )
    beta = _lasso(x, y, folds, seed, report)
    table = pd.DataFrame(
        {
            "lasso": [np.std(x[:, group] @ beta[group]) for group in pool.groups],
            "boosting": _boosting(x, y, folds, pool.groups, seed, report),
        },
        index=pool.names,
    )
    # A permutation loss grows as the square of a coefficient.
    sizes = table.assign(boosting=np.sqrt(table["boosting"].clip(lower=0)))
    score = (sizes / sizes.max()).fillna(0).sum(axis=1)
    table["rank"] = score.rank(ascending=False, method="min").astype(int)
    return table.sort_values("rank", kind="stable")


def _loss(y: Array, predicted: Array, binary: bool) -> float:
    """Log loss of log odds, or squared error."""
    each = np.logaddexp(0, predicted) - y * predicted if binary else (y - predicted) ** 2
    return float(each.sum())


def _predict(fit: Any, x: Array, binary: bool) -> Array:
    return np.asarray(fit.decision_function(x) if binary else fit.predict(x))


def _lasso(
    x: Array, y: Array, folds: Sequence[tuple[Rows, Rows]], seed: int, report: Callable[[], None]
) -> Array:
    """The coefficients at the penalty with the least cross-validated loss."""
    from sklearn.linear_model import Lasso

    binary, width = is_binary(y), x.shape[1]
    if binary:  # liblinear penalises every coefficient, so the intercept is given a large scale
        x = np.column_stack([x, np.full(len(x), 30.0)])

    def fitted(rows: Any, penalty: float) -> Any:
        report()
        if not binary:
            return Lasso(penalty, max_iter=100_000, precompute=True).fit(x[rows], y[rows])
        return logistic(
            penalty * len(y[rows]),
            lasso=True,
            fit_intercept=False,
            tol=1e-5,
            max_iter=1000,
            random_state=seed,
        ).fit(x[rows], y[rows])

    penalties = _PENALTIES * np.abs((y - y.mean()) @ x[:, :width]).max() / len(y)
    if not penalties[0] > 1e-12:
        return np.zeros(width)
    losses = [
        sum(_loss(y[out], _predict(fitted(rest, p), x[out], binary), binary) for rest, out in folds)
        for p in penalties
    ]
    best = int(np.argmin(losses))
    return np.ravel(fitted(slice(None), penalties[best]).coef_)[:width] if best else np.zeros(width)


def _boosting(
    x: Array,
    y: Array,
    folds: Sequence[tuple[Rows, Rows]],
    groups: Sequence[Rows],
    seed: int,
    report: Callable[[], None],
) -> Array:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    binary, rng, rises = is_binary(y), np.random.default_rng(seed), np.zeros(len(groups))
    learner = HistGradientBoostingClassifier if binary else HistGradientBoostingRegressor
    for rest, out in folds:
        fit = learner(
            max_depth=3,
            max_iter=60,
            early_stopping=False,
            l2_regularization=10.0,
            random_state=seed,
        )
        fit.fit(x[rest], y[rest])
        held = x[out]
        baseline = _loss(y[out], _predict(fit, held, binary), binary)
        for number, group in enumerate(groups):
            shuffled = held.copy()
            shuffled[:, group] = rng.permutation(held[:, group])
            rises[number] += _loss(y[out], _predict(fit, shuffled, binary), binary) - baseline
            report()
    constant = np.log(y.mean() / (1 - y.mean())) if binary else 0.0
    return rises / _loss(y, np.full(len(y), constant), binary)
