"""R's life beside Python's: errors, crashes, threads, forks and workers."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pycausl_fusion as pf
from pycausl_fusion._backends.r import session
from tests.r_switch import needs_r

LOGLIK = np.random.default_rng(0).normal(-1, 0.2, (400, 12))


def python(code, **environment):
    """What a fresh interpreter prints. It must end well, and with nothing on stderr."""
    head = "import sys, numpy as np, pycausl_fusion as pf\n"
    run = subprocess.run(
        [sys.executable, "-W", "error::ResourceWarning", "-c", head + textwrap.dedent(code)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (run.returncode, run.stderr) == (0, "")
    return " ".join(run.stdout.split())


def test_errors_and_warnings_arrive_as_ours(rpy2):
    with pytest.raises(pf.FusionError, match="non-numeric argument"):
        session.call("sqrt", x="text")
    assert session.call("sqrt", x=-1.0).warnings == ("R warned: NaNs produced",)


def test_printing_in_r_does_not_disturb_the_replies(rpy2, capfd):
    assert session.call("print", x=7.0).value == [7]
    assert capfd.readouterr() == ("", "")


def test_r_can_die_and_is_started_again(rpy2):
    with pytest.raises(pf.FusionError, match="R stopped with status 3"):
        session.call("quit", save="no", status=3)
    assert session.call("sqrt", x=4.0).value == [2]


def test_an_interrupted_call_leaves_no_stale_reply(rpy2, monkeypatch):
    def interrupt(pipe):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(session.worker, "receive", interrupt)
        session.call("sqrt", x=9.0)
    assert session.call("sqrt", x=4.0).value == [2]


def test_threads_each_get_their_own_answer(loo):
    session.restart()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda k: pf.waic(LOGLIK - k, backend="r").elpd, range(8)))
    np.testing.assert_allclose(found, pf.waic(LOGLIK).elpd - 12 * np.arange(8))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_and_a_joblib_worker_have_their_own_r(rpy2):
    printed = python("""
        import os, joblib
        from pycausl_fusion._backends.r import session
        def pid():
            return int(session.call("Sys.getpid").value[0])
        before, environment = pid(), dict(os.environ)
        if os.fork() == 0:
            own = pid() != before
            session.stop()
            os._exit(0 if own else 1)
        print(os.wait()[1] == 0, dict(os.environ) == environment, "rpy2" not in sys.modules)
        print(joblib.Parallel(2)([joblib.delayed(pid)()]) != [before], pid() == before)
    """, PYTHONWARNINGS="ignore::DeprecationWarning")  # fmt: skip
    assert printed == "True True True True True"


REPORT = """
    found = pf.doctor()
    print(found.ok, found.can_score, found)
    simulator = pf.Simulator([pf.Variable("Z ~ 1", beta=[0], phi=1)])
    print(pf.simulate(simulator, 5, backend="auto").attrs)
    try:
        pf.waic(np.zeros((5, 2)), backend="r")
    except pf.FusionError as error:
        print(error)
"""


def test_a_bad_r_home_is_reported(tmp_path):
    printed = python(REPORT, R_HOME=str(tmp_path))
    assert printed.startswith("False False")
    assert "R RHOME" in printed and "'backend': 'python'" in printed
    assert "The R back end is not available: R_HOME is" in printed


def test_a_missing_r_is_reported(tmp_path):
    printed = python(REPORT, R_HOME="", PATH=str(tmp_path))
    assert "cran.r-project.org" in printed and "not available: R is not on the PATH" in printed


def test_an_rpy2_that_aborts_does_not_end_python(tmp_path):
    needs_r()
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2" / "__init__.py").write_text(
        "import os\nos.write(2, b'undefined symbol: R_getVar')\nos._exit(127)"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    printed = python(REPORT, PYTHONPATH=path)
    assert printed.startswith("False False") and "'backend': 'python'" in printed
    assert "undefined symbol: R_getVar" in printed and 'pip install "pycausl_fusion[r' in printed


def test_a_missing_rpy2_names_the_extra_for_this_r(monkeypatch):
    needs_r()
    monkeypatch.setitem(sys.modules, "rpy2", None)
    found = pf.doctor()
    old = tuple(map(int, found.versions["R"].split("."))) < (4, 5)
    assert not found.ok and found.versions["rpy2"] is None
    assert f"[{'r-legacy' if old else 'r'}]" in found.problems[0]


def test_a_missing_package_is_named(rpy2):
    assert session.call("package_problem", name="absent.package").value == ["is not installed"]


def test_doctor_finds_loo_and_reports_a_bad_default(loo, monkeypatch):
    monkeypatch.setenv("PYCAUSL_FUSION_BACKEND", "julia")
    found = pf.doctor()
    assert found.can_score and found.ok == (found.versions["causl"] is not None)
    assert found.versions["loo"] in str(found) and found.versions["R"] in found._repr_html_()
    assert "julia" in found.problems[-1]
