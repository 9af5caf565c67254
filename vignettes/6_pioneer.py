# %% [markdown]
# # A PIONEER 6-style analysis
#
# The paper adds insurance claims to PIONEER 6, a trial of oral semaglutide whose outcome was the
# time to a major adverse cardiovascular event. Both data sets are private. This is a **simulated**
# stand-in with invented parameters, and it says nothing about the drug. Its true hazard ratio is
# 0.71.

# %%
import textwrap

import pandas as pd

import pycausl_fusion as pf

trial, claims = pf.datasets.simulated_pioneer(event_times=True)
labs = ["hba1c", "hdl", "ldl", "creatinine", "albumin"]
history = ["heart_failure", "revascularisation", "insulin", "sglt2i"]
baseline = ["age", *labs, *history]
print(f"{len(trial):,} trial patients with {trial['status'].sum()} events; {len(claims):,} claims")

# %% [markdown]
# ## Eligibility
#
# Apply the trial's criteria and recruitment dates, and drop values that the trial does not cover.
# Every lost row is counted.

# %%
criteria = {
    "type 2 diabetes": "type_2_diabetes == 1",
    "aged 50 or over": "age >= 50",
    "no earlier GLP-1 drug": "prior_glp1 == 0",
}
controls = pf.prepare.eligible(
    claims, criteria, date="index_date", start="2017-01-01", end="2017-08-31", complete=labs
)
controls = pf.prepare.trim(trial, controls, on=baseline)
pf.prepare.attrition(controls)

# %% [markdown]
# ## More controls
#
# We adjust for all ten baseline columns, so none needs choosing or matching. The protocol allows
# the claims' hazard to be off by about a tenth after that, which is 0.1 on the log scale.
#
# Events are few and the question is about a hazard ratio, so we keep the default
# [common model](../docs/by-arm.md#which-model-to-use), which assumes proportional hazards.

# %%
terms = ["age", "hba1c", "log(hdl)", "log(ldl)", "log(creatinine)", "albumin", *history]
model = pf.FrugalModel("Surv(time, status) ~ semaglutide", "semaglutide", adjust=terms, horizon=1)
result = pf.fuse(model, trial, controls, max_bias=0.1)
print(result)

# %% alt="A forest plot of the hazard ratio, with external controls"
figure = result.compare(scale="hazard_ratio").plot()

# %% [markdown]
# PIONEER 6 was a non-inferiority trial. Under `max_bias` a probability allows for the bias too.

# %%
for margin in (1.3, 1):
    chance = result.probability(below=margin, scale="hazard_ratio")
    print(f"P(hazard ratio < {margin}) = {chance:.4f}")

# %% [markdown]
# ## Without proportional hazards
#
# A real drug may act late or wear off, and [`by_arm=True`](../docs/by-arm.md) allows for that. Its
# hazard ratio uses only the events up to the horizon. These simulated hazards are proportional, so
# here it only widens the interval. The protocol should say which of the two is the main analysis.

# %%
apart = pf.FrugalModel(model.outcome, "semaglutide", adjust=terms, horizon=1, by_arm=True)
fused = {"common": result, "by arm": pf.fuse(apart, trial, controls, max_bias=0.1)}
pd.concat({name: each.effect("hazard_ratio") for name, each in fused.items()}).droplevel(1)

# %% [markdown]
# ## Both arms
#
# A wider window takes in patients who were prescribed the drug. That can sharpen both arms, but it
# leans on the claims having no hidden confounder, and these do have one. Matching within each arm
# cuts 54,000 rows down to those most like the trial's. With no bound to defend, we cap the type I
# error instead.

# %% alt="Standardised differences before and after matching"
rows = pf.prepare.eligible(claims, criteria, date="index_date", end="2019-08-31", complete=labs)
rows = pf.prepare.trim(trial, rows, on=baseline)
score = (
    "poly(age, 2) + poly(albumin, 2) + poly(log(creatinine), 2) + poly(log(ldl), 2)"
    " + poly(log(hdl), 2) + hba1c + heart_failure + revascularisation + insulin + sglt2i"
)
both = pf.prepare.match(trial, rows, formula=f"~ semaglutide * ({score})", exact="semaglutide")
figure = pf.prepare.plot_balance(pf.prepare.balance(trial, rows, baseline, both))

second = pf.fuse(model, trial, both, max_type_1_error=0.1)
print(f"eta = {second.eta}, worst coverage {second.worst_coverage:.0%}")
second.effect("hazard_ratio")

# %% [markdown]
# ## How much would it take to change the conclusion?
#
# The sensitivity analysis shifts the external log hazard until the interval's verdict changes.

# %% alt="The hazard ratio along eta and along a shift in the external hazard"
sensitivity = result.sensitivity("hazard_ratio")
figure = sensitivity.plot()
print(textwrap.fill(sensitivity.verdict, 100))

# %% [markdown]
# ## The report
#
# One self-contained page holds the analysis, with its checks, assumptions, versions and data
# hashes.

# %%
title = "A simulated stand-in for PIONEER 6"
path = result.report("pioneer_report.html", title=title, scale="hazard_ratio", on=baseline)

# %% [markdown]
# [Open the report](pioneer_report.html).
#
# ## The paper's own analysis
#
# The paper made the outcome binary at one year, matched the claims, imputed the outcomes that this
# leaves missing, and modelled six covariates. That model shares each one's mean and variance, so
# the squares in the matching score matter.

# %%
six = ["age", "albumin", "creatinine", "ldl", "hdl", "heart_failure"]
paper = pf.FrugalModel(
    "mace ~ semaglutide",
    "semaglutide",
    covariates=[f"{name} ~ 1" for name in six],
    families={"creatinine": "lognormal", "ldl": "lognormal", "hdl": "lognormal"},
    dependence="pairs",
)
matched = pf.prepare.match(trial, controls, formula=f"~ {score}")
theirs = pf.fuse(paper, trial, matched, missing="impute")
print(f"eta = {theirs.eta:.2f}, worst coverage {theirs.worst_coverage:.0%}")
theirs.effect()

# %% [markdown]
# Matched covariates agree with the trial's whatever the outcomes do, and each one that is modelled
# votes for borrowing. On real data, prefer `adjust=`, or give this model `share="causal"`.
