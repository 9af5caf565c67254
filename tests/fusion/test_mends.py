"""A mend stays data on its way from the step that gives it to the result."""

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from pycausl_fusion._mends import for_r, for_shell

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
MODEL = pf.FrugalModel("Y ~ T", "T")
FLAGS = {name: f"--{name}" for name in ("posterior", "share", "adjust", "families")}
QUICK = {"backend": "python", "criterion": "analytic"}


def rows(control_events, treated_events):
    y = np.arange(60) < np.array([[control_events], [treated_events]])
    return pd.DataFrame({"Y": y.ravel() * 1, "T": np.repeat([0, 1], 60)})


def in_shell(messages):
    return " ".join(for_shell(message, FLAGS) for message in messages)


def test_a_warning_about_one_imputed_set_of_a_named_source():
    external = {"registry": [rows(20, 20), rows(3, 20)]}
    warnings = pf.fuse(MODEL, rows(20, 25), external, **QUICK).warnings
    assert "Imputed set 2: Source 'registry': The normal posterior" in in_shell(warnings)
    assert "Use --posterior laplace or --posterior mcmc." in in_shell(warnings)


def test_the_advice_to_use_a_prior():
    warnings = pf.fuse(MODEL, rows(0, 25), rows(20, 20), **QUICK).warnings
    assert "--posterior mcmc with --prior normal." in in_shell(warnings)
    assert any("prior = c(sd = 10)" in for_r(warning) for warning in warnings)


def test_an_error_about_a_named_source():
    with pytest.raises(pf.InputError) as raised:
        pf.fuse(MODEL, rows(20, 25), {"old": rows(20, 20)[:60]}, share="effect", **QUICK)
    assert in_shell([raised.value]).startswith("Source 'old': --share effect needs both arms")


def test_the_note_of_a_comparator_that_cannot_apply():
    table = pf.fuse(MODEL, rows(20, 25), rows(20, 20), **QUICK).compare("prognostic score")
    assert "Name them with --adjust." in in_shell(table["note"])


def test_the_advice_of_a_check():
    skewed = rows(0, 0).assign(Y=np.exp(1.5 * np.random.default_rng(0).normal(size=120)))
    table = pf.fit(MODEL, skewed, backend="python").check()
    assert "Use --families Y=lognormal." in in_shell(table["advice"])
