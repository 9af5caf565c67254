# %% [markdown]
# # Planning a trial that borrows
#
# Borrowing buys power with type I error. How much of each depends on a bias that you will never
# see, so the time to look is before the trial. All that `pf.design` needs is the external data and
# the effect that you hope for.
#
# Here a simulated registry offers 800 controls. The outcome has an SD of 1, and we hope to raise it
# by 0.3.

# %%
import numpy as np
import pandas as pd

import pycausl_fusion as pf

rng = np.random.default_rng(0)
baseline, noise = rng.normal(size=(2, 800))
registry = pd.DataFrame({"Y": 0.5 * baseline + 0.87 * noise, "T": 0, "baseline": baseline})
model = pf.FrugalModel("Y ~ T", treatment="T", adjust=["baseline"])

# %% [markdown]
# ## With no protection
#
# A negative bias lowers the registry's outcomes, and so flatters the treatment.

# %% alt="Power along the trial's size, and type I error along the bias"
biases = [-0.4, -0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4]
free = pf.design(model, registry, effect=0.3, n=[100, 150, 200, 250, 300], bias=biases)
figure = free.plot()

# %% [markdown]
# ## Three rules
#
# A design takes the options of `fuse`. We think that the registry is within 0.05 of the truth, and
# compare a bound at that with a cap that holds at any bias. The trial has 200 patients.

# %%
rules = {"none": {}, "max_bias": {"max_bias": 0.05}, "cap": {"max_type_1_error": 0.1}}
plans = {
    name: pf.design(model, registry, 0.3, n=200, bias=np.arange(-12, 13) / 20, **options)
    for name, options in rules.items()
}


def summary(plan):
    rows = plan.set_index("bias")
    return {
        "power": rows.loc[0, "power"],
        "power alone": rows.loc[0, "power_alone"],
        "type I, bias to 0.05": rows.loc[-0.05:0.05, "type_1_error"].max(),
        "type I, any bias": rows["type_1_error"].max(),
    }


pd.DataFrame({name: summary(plan) for name, plan in plans.items()}).T.round(3)

# %% [markdown]
# The bound keeps 5% for the biases that we think possible, and promises nothing past them. The cap
# needs no such belief, and gives less power.
#
# ## The sample size
#
# A registry that understates the effect takes power back, so size the trial for that side too.

# %%
plan = pf.design(model, registry, 0.3, n=200, bias=[-0.05, 0, 0.05], max_bias=0.05)
plan.sample_size(power=0.8)

# %% [markdown]
# ## Confirm it
#
# Those figures come from a normal limit. One call turns the design into a simulation that runs the
# whole analysis on each replicate. Use 2,000 replicates or more for a protocol; 200 keep this
# notebook quick, and the three rows share their Monte Carlo error.

# %%
study = pf.study(plan.scenarios(), replicates=200, jobs=2, **plan.settings).table()
fused = study.query("method == 'power likelihood'").set_index("drift")
fused[["power", "power_mcse", "coverage"]].assign(predicted=plan["power"].to_numpy())

# %% [markdown]
# Put the model, the bound and these curves in the protocol, and fix them in a
# [plan file](../docs/cli.md). If no rule gains enough,
# [do not borrow](../docs/choosing.md#when-not-to-borrow).
