"""Catching warnings leaves every other thread, and the host's settings, alone."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pycausl_fusion as pf
from pycausl_fusion._caught import caught
from tests.study import toy


def elsewhere(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def test_a_study_keeps_its_own_warnings_and_no_other_threads():
    def generate(seed):
        elsewhere(warnings.warn, "the disk is nearly full")
        warnings.warn("balance is poor", stacklevel=1)
        np.log(np.zeros(1))
        return toy.draw(seed)

    with warnings.catch_warnings(record=True, action="always") as shown:
        study = toy.study([toy.scenario(generate=generate)], 3)
    counts = study.doubts()["warning"].value_counts()
    assert counts["balance is poor"] == counts["divide by zero encountered in log"] == 3
    assert not counts.index.str.contains("disk").any()
    others = [str(each.message) for each in shown if each.category is not pf.FusionWarning]
    assert others == ["the disk is nearly full"] * 3


def test_the_hosts_filters_hold_during_a_study_and_its_changes_last():
    refused = []

    def host():
        try:
            warnings.warn("the disk is nearly full", stacklevel=1)
        except UserWarning as error:
            refused.append(error)
        warnings.filterwarnings("ignore", "set by the host")

    def generate(seed):
        elsewhere(host)
        return toy.draw(seed)

    warnings.simplefilter("error", UserWarning)
    warnings.simplefilter("ignore", pf.FusionWarning)
    filters, show = list(warnings.filters), warnings.showwarning
    toy.study([toy.scenario(generate=generate)], 2)
    assert len(refused) == 2 and warnings.showwarning is show
    assert warnings.filters[0][1].pattern == "set by the host" and warnings.filters[1:] == filters


def test_catches_may_end_in_any_order():
    filters, show = list(warnings.filters), warnings.showwarning
    theirs = caught(UserWarning)
    with ThreadPoolExecutor(1) as other:
        with caught(UserWarning) as ours:
            raised = other.submit(theirs.__enter__).result()
            warnings.warn("ours", stacklevel=1)
        other.submit(warnings.warn, "theirs").result()
        other.submit(theirs.__exit__, None, None, None).result()
    assert (list(map(str, ours)), list(map(str, raised))) == (["ours"], ["theirs"])
    assert warnings.filters == filters and warnings.showwarning is show


def test_other_kinds_go_outwards():
    with (
        pytest.warns(FutureWarning, match="neither"),
        caught(UserWarning) as outer,
        caught(pf.FusionWarning) as inner,
    ):
        for text, kind in [("a", pf.FusionWarning), ("b", UserWarning), ("neither", FutureWarning)]:
            warnings.warn(text, kind, stacklevel=1)
    assert (list(map(str, inner)), list(map(str, outer))) == (["a"], ["b"])
