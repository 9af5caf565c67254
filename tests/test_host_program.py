"""Calls from several threads leave the program that made them as they found it."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import sklearn.linear_model
from matplotlib import pyplot
from sklearn.exceptions import ConvergenceWarning
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import pycausl_fusion as pf
from pycausl_fusion import _threads
from pycausl_fusion._plots.style import panels
from pycausl_fusion._report import page
from tests.files.saved import cases

PATIENCE = 60  # seconds, after which a thread is taken to be stuck


def settings():
    return {
        "rcParams": {k: v for k, v in dict.items(matplotlib.rcParams) if k != "backend"},
        "figures": pyplot.get_fignums(),
        "filters": list(warnings.filters),
        "limits": {each["filepath"]: each["num_threads"] for each in threadpool_info()},
        "errors": np.geterr(),
        "environment": dict(os.environ),
        "streams": (sys.stdout, sys.stderr),
    }


@contextmanager
def paused(work):
    """Run `work(pause)` in another thread, which stays in `pause()` for the length of the block."""
    reached, resume = threading.Event(), threading.Event()

    def pause():
        reached.set()
        assert resume.wait(PATIENCE)

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work, pause)
        try:
            assert reached.wait(PATIENCE)
            yield
        finally:
            resume.set()
        running.result()


def drawing(pause):
    def draw():
        figure, _ = panels(1, 2, 2)
        pause()
        return figure

    return page.page("", [page.Chapter("", [page.Picture(draw, "")])])


def test_reports_from_several_threads_are_identical_and_leave_nothing_behind(tmp_path):
    result = cases.result("no covariates")
    alone = result.report(tmp_path / "alone").read_bytes()
    with matplotlib.rc_context({"font.size": 20}), ThreadPoolExecutor(3) as pool:
        before = settings()
        written = list(pool.map(result.report, [tmp_path / name for name in "abc"]))
        assert settings() == before
    assert {path.read_bytes() for path in written} == {alone}


def test_the_host_keeps_its_current_figure_while_a_report_is_drawn():
    own = pyplot.figure()
    with paused(drawing):
        assert pyplot.gcf() is own
    pyplot.close(own)


def test_what_the_host_sets_while_a_report_is_drawn_is_kept():
    with matplotlib.rc_context({"font.size": 20, "axes.grid": True}), warnings.catch_warnings():
        with paused(drawing):
            matplotlib.rcParams.update({"font.size": 15, "lines.linewidth": 7})
            warnings.filterwarnings("ignore", "the disk")
        kept = [matplotlib.rcParams[key] for key in ("font.size", "lines.linewidth", "axes.grid")]
        assert kept == [15, 7, True]
        assert warnings.filters[0][1].pattern == "the disk"


def test_a_plot_made_beside_a_report_has_the_hosts_style():
    result = cases.result("no covariates")
    with matplotlib.rc_context({"figure.facecolor": "red"}), ThreadPoolExecutor(1) as pool:
        with paused(drawing):
            plotting = pool.submit(result.plot)
            with pytest.raises(TimeoutError):
                plotting.result(0.5)
        figure = plotting.result()
    pyplot.close(figure)
    assert figure.get_facecolor() == (1, 0, 0, 1)


def test_matching_ignores_its_own_warnings_and_not_the_hosts(monkeypatch):
    def matching(pause):
        fit = sklearn.linear_model.LogisticRegression.fit

        def unconverged(*arguments):
            pause()
            warnings.warn("ours", ConvergenceWarning, stacklevel=1)
            return fit(*arguments)

        monkeypatch.setattr(sklearn.linear_model.LogisticRegression, "fit", unconverged)
        return match("propensity")

    before = list(warnings.filters)
    with paused(matching), pytest.raises(ConvergenceWarning):  # the tests' filter is "error"
        warnings.warn("the host's", ConvergenceWarning, stacklevel=1)
    assert warnings.filters == before


def test_a_report_drops_its_own_harmless_warnings_and_no_others():
    def warning(text):
        return lambda: warnings.warn(text, stacklevel=1)

    glyph = warning("Glyph 1 missing")
    drawing(glyph)
    with pytest.raises(UserWarning, match="Another"):
        drawing(warning("Another"))
    with paused(drawing), pytest.raises(UserWarning, match="Glyph"):
        glyph()


def match(method):
    rng = np.random.default_rng(0)
    trial, external = (pd.DataFrame(rng.normal(size=(n, 20))).add_prefix("x") for n in (300, 3000))
    return pf.prepare.match(trial, external, list(trial), method=method, threshold=1)


def test_scikit_learn_is_fitted_by_one_thread_at_a_time():
    """It swaps the warning filters, and two threads would leave one's filters behind."""
    match("propensity")
    before = settings()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(match, ["propensity"] * 24))
    assert settings() == before


LIMITS = """
from concurrent.futures import ThreadPoolExecutor
import sklearn.ensemble
from threadpoolctl import threadpool_info
from pycausl_fusion import _threads

def limits():
    return {each["num_threads"] for each in threadpool_info()}

with ThreadPoolExecutor(1) as other:
    def there(function, *arguments):
        return other.submit(function, *arguments).result()

    before, first, second = limits(), _threads.one_blas_thread(), _threads.one_blas_thread()
    first.__enter__()
    there(second.__enter__)
    first.__exit__(None, None, None)
    during = there(limits)
    there(second.__exit__, None, None, None)
    assert (during, limits(), there(limits)) == ({1}, before, before), (during, limits())
"""


def test_blas_and_openmp_get_their_threads_back_when_the_first_caller_leaves_first():
    """In a new process, where OpenMP is loaded before our first call and nothing is limited."""
    two = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "2")
    root = Path(__file__).parents[1]
    subprocess.run([sys.executable, "-c", LIMITS], env=os.environ | two, cwd=root, check=True)


def test_a_search_for_neighbours_does_not_put_back_another_calls_limit(monkeypatch):
    def matching(pause):
        search = NearestNeighbors.kneighbors

        def limited(*arguments, **options):
            with threadpool_limits(1, "blas"):  # as scikit-learn does
                pause()
                return search(*arguments, **options)

        monkeypatch.setattr(NearestNeighbors, "kneighbors", limited)
        return match("mahalanobis")

    with ExitStack() as stack:
        stack.callback(set_blas, set_blas(2))
        before, fitting = settings(), stack.enter_context(ExitStack())
        fitting.enter_context(_threads.one_blas_thread())
        with paused(matching):
            fitting.close()
        assert settings() == before


def set_blas(limits):
    """Return the limits that there were, and leave other threads free to change them."""
    with ThreadpoolController().select(user_api="openmp").limit():
        before = [each for each in threadpool_info() if each["user_api"] == "blas"]
        threadpool_limits(limits, "blas")
    return before
