"""A message keeps its mend, and each front end spells it."""

import copy
import json
import pickle
import warnings

import pytest

import pycausl_fusion as pf
from pycausl_fusion._cli.advice import in_flags, in_r
from pycausl_fusion._errors import warn
from pycausl_fusion._mends import (
    Message,
    argument,
    joined,
    literal,
    model_argument,
    phrase,
    plain,
    preparation,
)

ROBUST = "Use " + argument("variance", "robust") + "."


@pytest.mark.parametrize(
    ("mend", "python", "shell", "r"),
    [
        (argument("covariates"), "covariates=", "--covariate", "covariates="),
        (argument("share", "causal"), 'share="causal"', "--share causal", 'share="causal"'),
        (argument("arm", "both", quote="'"), "arm='both'", "--arm both", "arm='both'"),
        (argument("weights", 'a"b'), "weights='a\"b'", "--weights 'a\"b'", "weights='a\"b'"),
        (argument("max_bias", shown="0.1"), "max_bias=0.1", "--max-bias 0.1", "max_bias=0.1"),
        (argument("phi", 2), "phi=2", "phi=2", "phi=2"),
        (
            argument("adjust", ["age", "log(x)"]),
            "adjust=['age', 'log(x)']",
            "--adjust age 'log(x)'",
            "adjust = c('age', 'log(x)')",
        ),
        (
            argument("families", {"Y": ...}),
            "families={'Y': ...}",
            "--family Y=NAME",
            "families = c('Y' = ...)",
        ),
        (
            model_argument("event"),
            "FrugalModel(..., event=...)",
            "--event VALUE",
            "fuse(..., event=...)",
        ),
        (literal([True, None]), "[True, None]", "[True, None]", "c(TRUE, NULL)"),
        (preparation("weigh"), "prepare.weigh", "Python's pf.prepare.weigh", "weigh_external()"),
        (phrase(" by pd.qcut", shell=""), " by pd.qcut", "", " by pd.qcut"),
    ],
)
def test_spellings(mend, python, shell, r):
    assert (mend, in_flags(mend), in_r(mend)) == (python, shell, r)


def test_a_message_is_text_to_its_user():
    assert json.dumps({ROBUST: 1}) == json.dumps({'Use variance="robust".': 1})
    assert repr(ROBUST) == repr(plain(ROBUST)) and type(plain(ROBUST)) is str


def test_the_mend_survives_its_journeys():
    error = pickle.loads(pickle.dumps(pf.InputError(ROBUST)))
    with warnings.catch_warnings(record=True, action="always") as raised:
        warn([ROBUST])
    for same in (str(error), str(raised[0].message), copy.deepcopy(ROBUST), Message(error)):
        assert in_flags(same) == "Use --variance robust."
    longer = joined(" ", ["Source 'x': " + ROBUST, ROBUST])
    assert in_flags(longer) == "Source 'x': Use --variance robust. Use --variance robust."
