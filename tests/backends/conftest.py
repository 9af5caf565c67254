"""What the R tests need, and their data."""

import pandas as pd
import pytest

from tests.backends.recordings import FOLDER
from tests.r_switch import needs_r


@pytest.fixture
def rpy2():
    needs_r(rpy2=True)


@pytest.fixture
def loo():
    needs_r("loo", rpy2=True)


@pytest.fixture
def causl():
    needs_r("causl", "loo", rpy2=True)


@pytest.fixture
def data():
    """100 simulated rows with a column of every kind, made by r_scripts/record.R."""
    return pd.read_csv(FOLDER / "data.csv")
