"""The quick form of benchmarks/calibration.py. A cell fails exactly its known checks."""

import pytest

import pycausl_fusion as pf
from benchmarks.known_truths import cells, known
from tests.calibration import invariances, large_sample

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")


def failures(cell):
    for checks in (large_sample, invariances):
        try:
            yield from checks.failures(cell)
        except pf.FusionError as error:
            yield "refused" if checks is large_sample else "refused_when_changed", str(error)


@pytest.mark.parametrize("cell", cells.listed(), ids=lambda cell: cell.name)
def test_cell(cell):
    failed, expected = list(failures(cell)), known.checks(cell) - {"replicates"}
    new = [f"{check}: {detail}" for check, detail in failed if check not in expected]
    assert not new, "\n".join(new)
    mended = expected - {check for check, _ in failed}
    assert not mended, f"It now passes {sorted(mended)}. Take it out of known.toml."
