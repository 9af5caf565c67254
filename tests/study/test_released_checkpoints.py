"""A checkpoint of an earlier release resumes whole, and says what has changed since."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import pycausl_fusion as pf
from tests.study import toy
from tests.study.released_studies import STUDIES, run

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")


def copied(name, tmp_path):
    return Path(shutil.copy(Path(__file__).parent / "checkpoints" / f"{name}.jsonl", tmp_path))


@pytest.mark.parametrize("name", STUDIES)
def test_every_saved_number_comes_back_and_the_study_goes_on(name, tmp_path):
    file = copied(name, tmp_path)
    before = file.read_text()
    resumed = run(name, 4, file).estimates().set_index(["replicate", "method", "estimand"])
    _, *lines = map(json.loads, before.splitlines())
    saved = {
        (line["replicate"], method, estimand): row[0]
        for line in lines
        for method, outcome in line["methods"].items()
        for estimand, row in outcome["values"].items()
    }
    assert (
        len(saved) >= 6 and resumed.query("replicate < 3")["estimate"].dropna().to_dict() == saved
    )
    assert file.read_text().startswith(before) and file.read_text().count("\n") == 1 + 4
    assert (
        run(name, 4, file)
        .estimates()["estimate"]
        .equals(resumed["estimate"].reset_index(drop=True))
    )


def test_version_2_keeps_each_sources_eta(tmp_path):
    study = run("v2_sources", 3, copied("v2_sources", tmp_path))
    assert study.table().loc[1, ["eta[registry]", "eta[paper]"]].tolist() == pytest.approx(
        [0.3, 0.8]
    )


def test_a_corrected_method_is_named(tmp_path):
    assert (
        "answers for 'test' can differ"
        in run("v1_skewed", 3, copied("v1_skewed", tmp_path)).warnings[0]
    )


def test_another_study_is_still_refused(tmp_path):
    swapped = replace(toy.scenario(), model=replace(toy.MODEL, treated=0))
    for change in (
        {"scenarios": toy.scenario(drift=0.01)},
        {"scenarios": swapped},
        {"share": "effect"},
        {"methods": ["Oberst"]},
    ):
        with pytest.raises(pf.InputError, match="different study"):
            run("v1_all", 3, copied("v1_all", tmp_path), **change)
    with pytest.raises(pf.InputError, match="its methods are"):
        run("v1_offset", 3, copied("v1_offset", tmp_path), methods="all")
