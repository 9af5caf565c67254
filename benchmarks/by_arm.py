"""by_arm=True on real outcomes, against borrowing one number.

    python benchmarks/by_arm.py [part ...] [--replicates 400]

Each replicate draws 200 treated patients and 100 controls from a real trial, and 400 more controls
as the external data. MSE is over that of a linear regression in each arm of the trial alone. The
reference borrows only the controls' standardised mean, with eta by that number's analytic ELPD.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from marks import main
from real_trials import outcomes

import pycausl_fusion as pf

GRID = np.arange(21) / 20


def fuse(model, trial, external, **options):
    return pf.fuse(model, trial, external, criterion="analytic", backend="python", **options)


def draws(outcome, replicates, selected=0.0):
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        trial = [outcome.draw(rng, arm, size) for arm, size in ((0, 100), (1, 200))]
        yield pd.concat(trial, ignore_index=True), outcome.draw(rng, 0, 400, selected)


def reference(outcome, trial, external):
    """The effect by the trial alone, and with the controls' mean borrowed."""

    def mean(rows):
        x = (rows[outcome.adjust] - trial[outcome.adjust].mean()).to_numpy()
        weights = np.linalg.pinv(np.column_stack([np.ones(len(x)), x]))
        y = outcome.values(rows)
        residuals = y - weights[0] @ y - x @ (weights[1:] @ y)
        return weights[0] @ y, np.sum((weights[0] * residuals) ** 2)

    (control, own), (treated, _) = (mean(trial[trial["T"] == arm]) for arm in (0, 1))
    outside, theirs = mean(external)
    shares = GRID * own / (GRID * own + theirs)
    share = shares[np.argmax(shares - (shares * (outside - control)) ** 2 / own / 2)]
    return treated - control, treated - control - share * (outside - control)


def replicated(outcome, replicates, selected=0.0):
    """Replicates × (searched, eta = 0, eta = 1) × effect's columns; the etas; the reference."""
    effects, etas, others = [], [], []
    for trial, external in draws(outcome, replicates, selected):
        result = fuse(outcome.model(by_arm=True), trial, external)
        effects.append([result.effect(eta=eta).to_numpy()[0] for eta in (None, 0, 1)])
        etas.append(result.eta)
        others.append(reference(outcome, trial, external))
    effects = np.array(effects)
    errors = effects[..., 0] - outcome.truth
    alone, borrowed = np.mean((np.array(others) - outcome.truth) ** 2, axis=0)
    return {
        "eta": np.mean(etas),
        "mse": np.mean(errors[:, 0] ** 2) / alone,
        "reference": borrowed / alone,
        "bias": errors.mean(axis=0) / errors.std(axis=0),
        "coverage": np.mean(
            (effects[..., 2] < outcome.truth) & (outcome.truth < effects[..., 3]), axis=0
        ),
    }


def sound(replicates, trials=None):
    covered = []
    for name, outcome in (trials or outcomes()).items():
        r = replicated(outcome, replicates)
        covered.append(r["coverage"][0])
        yield (
            f"{name}: mean eta {r['eta']:.2f}; MSE {r['mse']:.2f} (reference {r['reference']:.2f})"
            f"; bias at eta 0, 1: {r['bias'][1]:+.2f}, {r['bias'][2]:+.2f} SE; coverage searched, "
            "at 0, 1: " + ", ".join(f"{each:.1%}" for each in r["coverage"]),
            r["eta"] > 0.6
            and r["mse"] < r["reference"] + 0.1
            and np.abs(r["bias"][1:]).max() < 0.2
            and r["coverage"].min() >= (0.88 if name == "epil" else 0.9),
        )
    yield f"mean coverage {np.mean(covered):.1%}", np.mean(covered) >= 0.93


def selected(replicates, trials=None):
    """The external controls are half an SD higher on the first adjusted column."""
    for name, outcome in (trials or outcomes()).items():
        r = replicated(outcome, replicates, 0.5)
        yield (
            f"{name}, selected: MSE {r['mse']:.2f} (reference {r['reference']:.2f}); bias "
            f"searched, at eta 1: {r['bias'][0]:+.2f}, {r['bias'][2]:+.2f} SE; "
            f"coverage {r['coverage'][0]:.1%}",
            np.abs(r["bias"][[0, 2]]).max() < 0.25,
        )


def shifted(outcome, rows, bias, rng):
    """The rows, with about `bias` added to the link of their mean, or to their log hazard."""
    if outcome.horizon:
        return _more_events(rows, bias, rng)
    if outcome.is_binary:
        risk = outcome.means[0]
        raised = 1 / (1 + np.exp(-bias) * (1 - risk) / risk)
        return rows.assign(
            Y=np.maximum(rows["Y"], rng.random(len(rows)) < (raised - risk) / (1 - risk))
        )
    if outcome.family:
        return rows.assign(Y=rows["Y"] + rng.poisson(rows["Y"] * np.expm1(bias)))
    return rows.assign(Y=rows["Y"] + bias)


def _more_events(rows, bias, rng):
    """A second, independent cause of the event, with a multiple of the rows' own hazard."""
    times = np.unique(rows["time"][rows["status"] > 0])
    events = (rows["time"].to_numpy()[:, None] == times).T @ rows["status"]
    hazard = events / np.sum(rows["time"].to_numpy()[:, None] >= times, axis=0)
    hit = rng.random((len(rows), len(times))) > (1 - hazard) ** np.expm1(bias)
    other = np.where(hit.any(axis=1), times[hit.argmax(axis=1)], np.inf)
    status = np.maximum(rows["status"], other <= rows["time"])
    return rows.assign(time=np.minimum(rows["time"], other), status=status)


def biased(replicates, trials=None):
    """A bad bias is 0.75 of a control's SD, and the bound is 0.1 of it."""
    for name, outcome in (trials or outcomes()).items():
        model, etas, covered, rng = outcome.model(by_arm=True), [], [], np.random.default_rng(1)
        unit = outcome.unit
        for trial, external in draws(outcome, replicates):
            etas.append(fuse(model, trial, shifted(outcome, external, 0.75 * unit, rng)).eta)
            at_bound = shifted(outcome, external, 0.1 * unit, rng)
            _, _, lower, upper = fuse(model, trial, at_bound, max_bias=0.1 * unit).effect().iloc[0]
            covered.append(lower < outcome.truth < upper)
        error = 2 * np.sqrt(0.05 * 0.95 / replicates)
        yield (
            f"{name}, biased: mean eta {np.mean(etas):.3f}; coverage at the bound "
            f"{np.mean(covered):.1%}",
            np.mean(etas) < 0.1 and np.mean(covered) > 0.95 - error,
        )


def _simulated(kind, rng, size, share):
    """Rows for which the common model is true, and a delayed effect, for which it is not."""
    arm, x = (np.arange(size) < share * size) * 1, rng.normal(size=size)
    rows = pd.DataFrame({"T": arm, "x": x})
    if kind == "gaussian":
        return rows.assign(Y=0.3 * arm + 0.6 * x + rng.normal(size=size))
    if kind == "binary":
        return rows.assign(Y=1 * (0.3 * arm + 0.6 * x + rng.normal(size=size) > 0.7))
    if kind == "negative_binomial":
        return rows.assign(Y=rng.poisson(np.exp(1 + 0.3 * arm) * rng.gamma(2, 0.5, size)))
    event, lost = rng.exponential(12, size), rng.uniform(18, 36, size)
    start = 6 if kind == "delayed effect" else 0
    event = np.where((arm == 1) & (event > start), start + 2 * (event - start), event)
    return rows.assign(time=np.minimum(event, lost), status=1 * (event <= lost))


def warns(replicates):
    """How often the common model names by_arm."""

    def share(model, pairs):
        each = (fuse(model, trial, external).warnings for trial, external in pairs)
        return np.mean([any("by_arm=True" in warning for warning in said) for said in each])

    for name, outcome in outcomes().items():
        rate = share(outcome.model(), draws(outcome, replicates))
        needed = name in ("licorice", "opt", "veteran")
        yield f"{name}: the common model warns in {rate:.0%}", rate >= 0.75 if needed else None
    timed, plain = (
        pf.FrugalModel("Surv(time, status) ~ T", "T", horizon=12),
        pf.FrugalModel("Y ~ T", "T"),
    )
    models = {
        "delayed effect": timed,
        "proportional hazards": timed,
        "gaussian": replace(plain, adjust=["x"]),
        "binary": replace(plain, adjust=["x"]),
        "negative_binomial": replace(plain, families={"Y": "negative_binomial"}),
    }
    for kind, model in models.items():
        rng = np.random.default_rng(0)
        pairs = ([_simulated(kind, rng, 400, each) for each in (0.5, 0)] for _ in range(replicates))
        rate = share(model, pairs)
        met = rate >= 0.75 if kind == "delayed effect" else rate <= 0.1
        yield f"simulated, {kind}: the common model warns in {rate:.0%}", met


if __name__ == "__main__":
    main(__doc__, sound, selected, biased, warns)
