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
# so that is no obstacle. The standard errors are robust, which matters for earnings.

# %%
people = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
model = pf.FrugalModel("re78 ~ treat", treatment="treat", adjust=people)
raw = pf.fuse(model, trial, survey)
print(f"eta = {raw.eta}")

# %% [markdown]
# The survey is a sample of all working men, and the trial's men were mostly unemployed. A
# regression on the survey says little about them, and the first two warnings say so. The last is
# about one man who earned $60,000, whom a Gaussian model finds very surprising.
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
# The warnings about the regression have gone, and another appears: the top earner alone decides η.

# %%
print(f"eta = {pf.fuse(model, trial, weighted, weights='weight').eta}")

# %% [markdown]
# A bound limits what any one row can do, since it limits η.
# The survey measured earnings in another way, and in other towns. We allow its controls to be off
# by up to $500 a year.

# %%
result = pf.fuse(model, trial, weighted, weights="weight", max_bias=500)
print(result)

# %% alt="A forest plot of the effect by each method"
figure = result.compare().plot()

# %% [markdown]
# ## What borrowing gains
#
# Nothing: η is 0, and the answer is the trial's own ANCOVA. Weighting has brought the survey's
# controls within chance of the trial's, so test-then-pool pools them, and cuts the estimate by a
# third. The power likelihood stays with the experiment.
