"""Simulated data for examples and checks. No row here is a real patient's."""

from __future__ import annotations

import pandas as pd

from pycausl_fusion._datasets import paper as _paper
from pycausl_fusion._datasets import pioneer as _pioneer
from pycausl_fusion._model.frugal_model import FrugalModel

__all__ = ["paper", "paper_model", "simulated_pioneer"]


def paper(
    omega: float = 0.4,
    seed: int = 0,
    *,
    n_trial: int = _paper.TRIAL_SIZE,
    n_external: int = _paper.EXTERNAL_SIZE,
    centred: bool = True,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A simulated trial and external sample from the design of Lin, Tarp and Evans.

    The true effect of ``T`` on ``Y`` is 0.1 where ``C`` is 0, 0.2 where it is 1, and 0.15 on
    average. In the external sample, treatment depends on ``C``, ``Z`` and a hidden ``U``.

    Args:
        omega: The effect of ``U`` on the external log odds of treatment and on the external
            outcome. With 0 there is no hidden confounding.
        seed: The same seed gives the same rows, with or without R.
        n_trial: The trial's size.
        n_external: The external sample's size.
        centred: Whether the outcome has ``omega * (U - 1/2)``, which reproduces the paper's
            Table 1, or ``omega * U``, as the paper's text has it.

    Returns:
        The trial and the external sample, each with the columns ``Y``, ``T``, ``C`` and ``Z``.
    """
    return _paper.sample(omega, seed, n_trial, n_external, centred)


def paper_model() -> FrugalModel:
    """The model of `paper`: ``Y ~ C * T``, ``Z ~ C``, and a Gaussian copula that follows ``T``."""
    return _paper.model()


def simulated_pioneer(
    seed: int = 0, *, n_claims: int = _pioneer.CLAIMS_SIZE, event_times: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A simulated stand-in for the PIONEER 6 trial, and raw claims rows to add to it.

    The real data are private. These rows come from a frugal model with invented parameters, and
    say nothing about semaglutide. In that model the one-year risk of a major cardiovascular
    event, ``mace``, is 4.6% on placebo and 3.3% on ``semaglutide``.

    Both frames have ``age`` (years), ``hba1c`` (%), ``hdl``, ``ldl``, ``creatinine`` (mg/dL) and
    ``albumin`` (g/dL), and 0/1 for ``heart_failure``, ``revascularisation``, ``insulin`` and
    ``sglt2i``. The claims also have ``index_date``, ``type_2_diabetes`` and ``prior_glp1``, for
    eligibility. Their covariates are shifted; nobody is treated before December 2017; treatment
    depends on the covariates and on a hidden frailty; 16% of outcomes are missing at random; and
    many laboratory values are missing.

    Args:
        seed: The same seed gives the same rows, with or without R.
        n_claims: The number of claims rows.
        event_times: Whether to add ``time``, in years, and ``status``, which is 1 for an event.
            The other columns are unchanged. Hazards are constant, with a ratio of 0.713, and
            ``mace`` marks the events of the first year. The trial's follow-up ends after 1 to 1.65
            years, and the claims' after 1 to 2.5, or within the year where ``mace`` is missing.

    Returns:
        The trial's 3,183 complete rows, and the claims.
    """
    return _pioneer.sample(seed, n_claims, event_times)
