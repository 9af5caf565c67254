# %% [markdown]
# # The frugal parameterisation
#
# A trial estimates what happens to the outcome when everyone is treated. A regression on
# confounded data estimates what happens given the confounders. To share parameters between the
# two, the model has to be written in terms of the first. Evans and Didelez's frugal
# parameterisation does that, in three pieces that can be chosen freely:
#
# 1. the past: the confounders, and the treatment given them;
# 2. the causal margin: the outcome under do(treatment);
# 3. a copula: how the outcome and the confounders depend on each other.
#
# ## Simulate under confounding
#
# In this simulated cohort, `severity` is skewed, and sicker patients are both treated more often
# and more likely to have an event. The causal log odds ratio is written down directly: it is −0.7.

# %%
import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from scipy.special import logit

import pycausl_fusion as pf

cohort = pf.Simulator(
    [
        pf.Variable("severity ~ 1", "gamma", beta=[0.5], phi=0.4),
        pf.Variable("T ~ severity", "binomial", beta=[-1.5, 0.9]),
        pf.Variable("event ~ T", "binomial", beta=[-0.5, -0.7], ties=[pf.Tie("severity", [2.0])]),
    ]
)
data = pf.simulate(cohort, 5000, seed=1, backend="python")
data.groupby("T").mean()

# %% [markdown]
# The treated have more events, although the treatment prevents them. An intervention confirms that
# the margin is the one that we wrote.

# %%
risks = [
    pf.simulate(cohort, 200_000, do={"T": arm}, backend="python")["event"].mean() for arm in (0, 1)
]
print(f"log odds ratio under do(T): {logit(risks[1]) - logit(risks[0]):.3f}")

# %% [markdown]
# ## Regression misses it
#
# With no covariates a frugal model is a plain GLM, so `pf.fit` can run all three analyses.

# %%
models = {
    "unadjusted": pf.FrugalModel("event ~ T", "T"),
    "adjusted": pf.FrugalModel("event ~ T + log(severity)", "T"),
    "frugal": pf.FrugalModel("event ~ T", "T", ["severity ~ 1"], families={"severity": "gamma"}),
}


def coefficients(rows):
    return {name: pf.fit(model, rows).table().loc["event", "T"] for name, model in models.items()}


pd.DataFrame(coefficients(data)).T

# %% [markdown]
# The unadjusted fit is confounded. The adjusted fit is not, but it answers another question: its
# odds ratio is conditional on severity, and is further from 1 than the one a trial reports.
# Combining it with a trial's would be a mistake even with no hidden confounder. Only the frugal fit
# is centred on the truth, as 100 more cohorts show.

# %% alt="Histograms of three estimates; only the frugal one is centred on the truth"
repeats = [coefficients(pf.simulate(cohort, 2000, seed=s, backend="python")) for s in range(100)]
figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
for name in models:
    estimates = [each[name]["estimate"] for each in repeats]
    axes.hist(estimates, bins=np.arange(-1.8, 0.8, 0.05), alpha=0.7, label=name)
axes.axvline(-0.7, color="black", label="truth")
axes.set(xlabel="estimated log odds ratio", ylabel="cohorts")
legend = figure.legend(loc="outside upper center", ncols=4, frameon=False)

# %% [markdown]
# ## The whole fit
#
# It recovers every piece but the treatment model, which factors out of the likelihood. As in causl,
# a gamma's `phi` is 1/shape, and a Gaussian copula's correlation is 2·expit(x) − 1.

# %%
print(pf.fit(models["frugal"], data))

# %% [markdown]
# ## The price is a model for the confounder
#
# The adjustment runs through the covariate's margin and the copula, so both matter. Compare the
# candidates by their log-likelihood; here they have the same number of parameters.

# %%
for family, copula in [("gamma", "gaussian"), ("gaussian", "gaussian"), ("gamma", "clayton")]:
    model = pf.FrugalModel(
        "event ~ T", "T", ["severity ~ 1"], families={"severity": family}, copula_family=copula
    )
    fit = pf.fit(model, data)
    effect = fit.table().loc[("event", "T"), "estimate"]
    print(f"{family:<9} margin, {copula:<9} copula: loglik {fit.loglik:.0f}, effect {effect:.3f}")

# %% [markdown]
# With many real covariates that price is too high. `adjust=` keeps the causal margin and leaves the
# covariates' own distribution out.
#
# [Models](../docs/models.md) lists the families and copulas, and
# [Simulation](../docs/simulation.md) covers hidden variables, treatments in sequence and plasmodes.
