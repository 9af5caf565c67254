"""Loading ArviZ."""

import subprocess
import sys

SCRIPT = """
import threading, warnings
from pycausl_fusion._posterior.mixing import arviz

before, threads = list(warnings.filters), [threading.Thread(target=arviz) for _ in range(4)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
assert warnings.filters == before, [each for each in warnings.filters if each not in before]
"""


def test_threads_that_load_arviz_leave_the_warning_filters_as_they_were():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "FutureWarning" not in run.stderr
