"""The results do not depend on how the work is shared out."""

import os
import sys
import threading
from dataclasses import replace

import pandas as pd
import pytest
from joblib.externals.loky import get_reusable_executor

import pycausl_fusion as pf
from pycausl_fusion._study import workers
from tests.study import toy

# So few draws raise warnings, which must come back from the workers like the numbers.
pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")


def run(**options):
    scenarios = [pf.scenarios.paper(0.4), toy.scenario(drift=0.2)]
    methods = {"draws": {"criterion": "loo", "draws": 100}, "aipw": "trial AIPW"}
    return toy.study(scenarios, 4, methods, **options)


@pytest.fixture(scope="module", autouse=True)
def _stop_workers():
    yield
    get_reusable_executor().shutdown(wait=True)


def test_joblib_gives_the_same_bits_and_shares_a_checkpoint(tmp_path):
    expected = run()
    assert len(expected.doubts()) and expected.failures().empty
    toy.assert_same(run(jobs=2, checkpoint=tmp_path / "saved"), expected)
    toy.assert_same(run(checkpoint=tmp_path / "saved"), expected)


def test_scenarios_that_share_a_trial_give_what_each_gives_alone():
    first, second = pf.scenarios.paper([0, 0.5])
    scenarios = [first, second, *pf.scenarios.paper(0.2, n_trial=300)]
    scenarios += [*pf.scenarios.paper(0.2, null=True), replace(first, name="again")]
    scenarios.append(replace(first, name="by Z", by=(), truth=lambda trial: (0, trial["Z"])))
    together = pf.study(scenarios, 2).estimates().set_index("scenario")
    for each in scenarios:
        alone = pf.study(each, 2).estimates().set_index("scenario")
        pd.testing.assert_frame_equal(together.loc[each.name], alone, check_exact=True)


def test_a_dead_worker_is_an_error_and_not_a_failed_replicate():
    with pytest.raises(pf.FusionError, match="A worker died"):
        toy.study([toy.scenario(generate=lambda seed: os._exit(1))], jobs=2)


def test_a_function_that_cannot_be_sent_says_so():
    lock = threading.Lock()
    with pytest.raises(pf.InputError, match="cannot be sent"):
        toy.study([toy.scenario(generate=lambda seed: lock and toy.draw(seed))], jobs=2)


@pytest.mark.parametrize(("processes", "count", "threads"), [(True, 2, 1), (False, 1, 3)])
def test_dask_gives_the_same_bits(tmp_path, monkeypatch, processes, count, threads):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_QUEUED", 6)  # so that the queue is filled more than once
    cluster = distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        n_workers=count,
        threads_per_worker=threads,
        processes=processes,
        local_directory=str(tmp_path),
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        on_dask = run(client=client, checkpoint=tmp_path / "saved")
        again = run(client=client, checkpoint=tmp_path / "saved")
        with pytest.raises(pf.InputError, match="not both"):
            run(client=client, jobs=2)
        with pytest.raises(pf.InputError, match="must be a distributed.Client"):
            run(client=cluster)
    toy.assert_same(on_dask, run())
    toy.assert_same(again, on_dask)


def test_a_missing_dask_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pf.InputError, match=r"pycausl_fusion\[dask\]"):
        run(client=object())
