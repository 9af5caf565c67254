# %% [markdown]
# # Real data: LaLonde with CPS controls
#
# The National Supported Work demonstration randomised a job-training programme. LaLonde (1986)
# showed that replacing its controls with survey respondents gives wildly wrong answers, and the
# data has been a test of observational methods since. We use Dehejia and Wahba's sample, with
# controls from the Current Population Survey (CPS). Both come with `pip install causaldata`.

# %%
from causaldata import cps_mixtape, nsw_mixtape

import pycausl_fusion as pf

trial, survey = nsw_mixtape.load_pandas().data, cps_mixtape.load_pandas().data
earnings = trial.groupby("treat")["re78"].mean()
print(f"trained - trial controls: {earnings[1] - earnings[0]:6.0f} dollars in 1978")
print(f"trained - CPS controls:   {earnings[1] - survey['re78'].mean():6.0f}")

# %% [markdown]
# ## Adjust
#
# The usual eight covariates are binary, skewed or piled up at zero. `adjust=` does not model them,
# so that is no obstacle. Earnings are skewed too, and training may change their spread as well as
# their mean. With [`by_arm=True`](../docs/by-arm.md) each arm has its own regression and its own
# spread, and the survey informs only the controls' mean.

# %%
people = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
model = pf.FrugalModel("re78 ~ treat", treatment="treat", adjust=people, by_arm=True)
raw = pf.fuse(model, trial, survey)
print(f"eta = {raw.eta}")
raw.effect().round()

# %% [markdown]
# The survey is a sample of all working men, and the trial's men were mostly unemployed. Few of its
# rows say anything about them, and the warning points that out.
#
# ## Weigh
#
# Entropy balancing gives the survey the trial's eight means exactly. It also shows how little of
# the survey is relevant: see the effective size. Matching cannot do as well
# here, and leaves a standardised difference of about 0.4.

# %% alt="Standardised differences before and after weighting"
weighted = pf.prepare.weigh(trial, survey, on=people)
figure = pf.prepare.plot_balance(pf.prepare.balance(trial, survey, people, weighted))

# %% [markdown]
# ## Fuse
#
# With the weights the warning goes. The answer is the same, because `by_arm` had already balanced
# these eight terms in the same way.

# %%
pf.fuse(model, trial, weighted, weights="weight").effect().round()

# %% [markdown]
# Balance does not rule out a bias. The survey measured earnings in another way, and in other towns.
# We allow its controls to be off by up to $500 a year.

# %%
result = pf.fuse(model, trial, weighted, weights="weight", max_bias=500)
print(result)

# %% alt="A forest plot of the effect by each method"
figure = result.compare().plot()

# %% [markdown]
# ## What borrowing gains
#
# It gains very little. Most of the uncertainty is in the trained arm, about which the survey says
# nothing. Under the bound, the interval is 2% narrower than that of the same model on the trial
# alone. It is still wider than the unadjusted one, since these covariates predict earnings too
# weakly to pay for eight slopes in each arm.
#
# Weighting has brought the survey's controls within chance of the trial's, so test-then-pool pools
# them. That cuts the estimate by a fifth, and its interval includes zero. The bounded power
# likelihood moves less than half as far, and keeps the experiment's conclusion.
