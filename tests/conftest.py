"""Fixtures and settings for every test."""

import json
import os
import sys
from pathlib import Path

# Tests that need R ask for it by name. One thread each suits parallel test workers.
os.environ["PYCAUSL_FUSION_BACKEND"] = "python"
os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import pycausl_fusion as pf  # noqa: E402
from tests import mend_guards  # noqa: E402

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

mend_guards.refuse_formatting()

REFERENCE = Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def paper_model():
    return pf.FrugalModel("Y ~ C * T", "T", covariates=["Z ~ C"], copula="~ T")


@pytest.fixture
def trial():
    """500 simulated rows of the paper's design."""
    return pd.read_csv(REFERENCE / "paper_trial.csv")


@pytest.fixture
def external():
    """1,000 simulated, confounded rows of the paper's design."""
    return pd.read_csv(REFERENCE / "paper_external.csv")


@pytest.fixture(scope="session")
def paper_answers():
    """causl's fits, the authors' ATE path and loo's ELPD path for `trial` and `external`."""
    return json.loads((REFERENCE / "paper.json").read_text())


@pytest.fixture(scope="session")
def paper_result(paper_model):
    frames = [pd.read_csv(REFERENCE / f"paper_{name}.csv") for name in ("trial", "external")]
    return pf.fuse(paper_model, *frames)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
