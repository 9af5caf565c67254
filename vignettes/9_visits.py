# %% [markdown]
# # From an ADaM file to a report
#
# A trial compares a drug with placebo on systolic blood pressure, which is measured at four visits.
# To keep its placebo arm small, it borrows the placebo patients of an earlier study. This vignette
# takes the two studies' vital signs, in the long format of an ADaM `ADVS` data set, to a report.
#
# ## The data
#
# The data is simulated. The drug lowers systolic pressure at week 12 by 6 mmHg, and patients whose
# pressure stays high are likelier to leave. The earlier study had other visits, and its patients
# began with higher pressures. With files of your own, skip this cell.

# %%
import textwrap

import numpy as np
import pandas as pd

import pycausl_fusion as pf

rng = np.random.default_rng(2)


def patient(name, arm, weeks, usual):
    base, own = rng.normal(usual, 10), rng.normal(0, 7)
    for week in [0, *weeks]:
        trend = -3 - 0.4 * (base - 155) - 6 * (arm == "Drug") * min(week / 8, 1)
        change = rng.normal(trend + own, 6) if week else 0
        row = {"USUBJID": name, "TRTP": arm, "AVISIT": f"Week {week}" if week else "Baseline"}
        for code, share in {"SYSBP": 1, "DIABP": 0.6}.items():
            first, now = round(share * base), round(share * (base + change))
            yield row | {"PARAMCD": code, "AVAL": now, "BASE": first, "CHG": now - first}
        if week and rng.random() < (0.2 if change > 0 else 0.04):
            return


def study(name, arms, weeks, usual):
    each = (patient(f"{name}-{k:03}", arm, weeks, usual) for k, arm in enumerate(arms))
    return pd.DataFrame(row for rows in each for row in rows)


advs = study("NEW", ["Drug"] * 100 + ["Placebo"] * 50, [2, 4, 8, 12], usual=155)
earlier = study("OLD", ["Placebo"] * 200, [4, 12, 24], usual=159)
advs.head(6)

# %% [markdown]
# ## One parameter, after baseline
#
# The analysis needs one row for each patient at each visit. We keep the systolic rows, and leave
# out the baseline visit, whose value is already in `BASE`. `eligible` records what each
# rule removed.

# %%
rules = {"systolic": "PARAMCD == 'SYSBP'", "after baseline": "AVISIT != 'Baseline'"}
trial, external = (pf.prepare.eligible(rows, rules) for rows in (advs, earlier))
pd.crosstab(trial["TRTP"], trial["AVISIT"])[["Week 2", "Week 4", "Week 8", "Week 12"]]

# %% [markdown]
# ## The model
#
# `patient=` and `visit=` make this a [mixed model for repeated measures](../docs/visits.md), which
# assumes that dropout is missing at random. Adjusting for `BASE` also allows for the earlier
# patients' higher pressures.

# %%
model = pf.FrugalModel(
    "CHG ~ TRTP",
    "TRTP",
    control="Placebo",
    adjust=["BASE"],
    patient="USUBJID",
    visit="AVISIT",
    horizon="Week 12",
    by_arm=True,
)

# %% [markdown]
# ## Fuse
#
# A fall in pressure is good. Placebo responses differ between studies, so we ask for an interval
# that holds even if the earlier study's is off by up to 1 mmHg.

# %%
result = pf.fuse(model, trial, external, better="lower", max_bias=1)
print(result)

# %% alt="Each arm's mean change over the visits, in the trial and in the earlier study"
figure = result.plot_outcomes()

# %% [markdown]
# The earlier patients' pressures fell further, because they began higher. The model allows for it.
#
# Only the placebo mean at week 12 is borrowed. The other visits help to estimate it, because they
# say how the patients who left were doing. The effect can be read at any of the trial's visits.

# %%
visits = ["Week 2", "Week 4", "Week 8", "Week 12"]
pd.concat({visit: result.effect(at=visit) for visit in visits}).droplevel(1)

# %% [markdown]
# ## If those who left did worse
#
# The data cannot show that dropout was missing at random. This analysis raises the pressures that
# the drug arm's dropouts missed, until the conclusion changes.

# %% alt="The effect as the missed outcomes of the drug arm's dropouts are shifted"
dropouts = result.sensitivity(dropouts="treated")
figure = dropouts.plot()
print(textwrap.fill(dropouts.verdict, 100))

# %% [markdown]
# ## The report

# %%
path = result.report("visits_report.html", title="Systolic pressure at week 12, simulated")

# %% [markdown]
# [Open the report](visits_report.html).
