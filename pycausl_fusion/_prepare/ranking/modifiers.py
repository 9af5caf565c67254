"""`rank_modifiers`: which columns the treatment's effect varies with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pycausl_fusion import _checks, _progress, _threads
from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import FusionError, InputError, listed
from pycausl_fusion._model.arms import TWO_ARMS
from pycausl_fusion._model.sample import TRIAL
from pycausl_fusion._prepare import frames
from pycausl_fusion._prepare.ranking.candidates import (
    Candidates,
    censored,
    shortage,
    sklearn_seed,
    target,
)


def rank_modifiers(
    trial: pd.DataFrame,
    candidates: Sequence[str],
    *,
    outcome: str,
    treatment: str,
    trees: int = 400,
    seed: int = 0,
) -> pd.DataFrame:
    """Rank columns as effect modifiers, by a causal forest on the trial.

    The effect is a difference in means, and every patient is taken to have had the same chance
    of treatment. This needs the extra ``forest``, which is econml.

    Args:
        trial: The trial's rows, with the outcome and the treatment complete.
        candidates: The baseline columns to rank. Their missing values are flagged.
        outcome: A column of numbers or of two values.
        treatment: A column of two values.
        trees: The size of the forest.
        seed: The same seed gives the same table.

    Returns:
        A row for each candidate, the best first. ``importance`` is its share of the variation in
        the effect that the forest's splits find. The shares add up to 1 even where the effect is
        constant, so read them beside ``p_value``, which tests for a linear trend of the effect
        in that column alone, with no allowance for the number of tests.
    """
    frames.with_rows(TRIAL, trial)
    if censored(outcome):
        raise InputError(
            f"A causal forest here cannot use the censored outcome {outcome!r}. Name a column for "
            "an event by a time that all follow-up reaches, or test an interaction in pf.fit."
        )
    trees, state = _checks.whole_number("trees", trees, 10, 100_000), sklearn_seed(seed)
    pool = Candidates.of(trial, candidates, [outcome, treatment], TRIAL)
    y, arm = (_complete(trial, name) for name in (outcome, treatment))
    if len(np.unique(arm)) > len(TWO_ARMS):
        raise InputError(
            f"The treatment {treatment!r} has {listed(trial[treatment].unique())}. "
            "It must have two values: recode or remove the other rows."
        )
    forest = _causal_forest()(
        trees, inference=False, min_samples_leaf=10, n_jobs=1, random_state=state
    )
    from sklearn.ensemble import RandomForestRegressor

    # Taking away what the covariates alone predict keeps prognostic columns out of the splits.
    prognosis = RandomForestRegressor(
        100, min_samples_leaf=10, max_features=0.5, oob_score=True, random_state=state
    )
    y = (y - y.mean()) / y.std()
    with _progress.steps("growing the forests"), _threads.in_turn():
        residual, share = y - prognosis.fit(pool.matrix, y).oob_prediction_, arm.mean()
        shares = forest.fit(pool.matrix, arm - share, residual).feature_importances_
    effects = residual * (arm - share) / (share * (1 - share))
    table = pd.DataFrame(
        {
            "importance": [shares[group].sum() for group in pool.groups],
            "p_value": [trend_test(effects, pool.matrix[:, group]) for group in pool.groups],
        },
        index=pd.Index(pool.names, name="candidate"),
    )
    table["rank"] = table["importance"].rank(ascending=False, method="min").astype(int)
    return table.sort_values("rank", kind="stable")


def _causal_forest() -> Any:
    try:
        from econml.grf import CausalForest
    except ImportError as error:
        raise FusionError(
            f'A causal forest needs econml ({error}). Run: pip install "pycausl_fusion[forest]"'
        ) from error
    return CausalForest


def _complete(trial: pd.DataFrame, name: str) -> Array:
    values = target(trial, name, TRIAL)
    frames.require_complete(trial[name], ~np.isnan(values), TRIAL)
    if (reason := shortage(values)) is not None:
        raise InputError(f"Column {name!r} of the {TRIAL} {reason}. A forest needs more.")
    return values


def trend_test(effects: Array, terms: Array) -> float:
    """The robust score test that the rows' effect estimates have no slope on the terms.

    Unlike a Wald test, it keeps its size for a rare level in which nobody had an event.
    """
    scores = (terms - terms.mean(axis=0)) * (effects - effects.mean())[:, None]
    ones = np.ones(len(effects))
    beta, _, freedom, _ = np.linalg.lstsq(scores, ones, rcond=1e-9)
    return float(special.chdtrc(freedom, ones @ scores @ beta)) if freedom else np.nan
