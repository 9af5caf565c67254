"""A study of several sources, summaries, weights and bounds gives what `fuse` gives."""

import numpy as np
import pytest

import pycausl_fusion as pf
from pycausl_fusion._study import fit_cache, replicate
from tests.study import toy

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
MODEL = pf.FrugalModel("Y ~ T", "T")


def source(level):
    outcome = pf.Variable("Y ~ T", beta=[level, 0.3], phi=1.0)
    return pf.Simulator([pf.Variable("T ~ 1", "binomial", [0.0]), outcome])


def summarised(rows):
    controls = rows.query("T == 0")["Y"]
    return pf.Published(n=len(controls), mean=controls.mean(), sd=controls.std())


def scenario(prepare=None, sizes=200):
    sources = {"sound": source(0), "biased": source(1)}
    return pf.scenarios.Scenario.from_simulators(
        "two", MODEL, source(0), sources, 100, sizes, prepare=prepare
    )


MIXED = scenario(lambda trial, s: {**s, "sound": summarised(s["sound"])})
WEIGHTED = scenario(lambda trial, s: s["sound"].assign(w=np.linspace(1, 5, 200)))


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (scenario(sizes={"sound": 80, "biased": 300}), {}),
        (scenario(), {"eta": {"biased": 0.1, "sound": 0.7}}),
        (scenario(), {"posterior": "laplace", "share": "effect"}),
        (MIXED, {}),
        (scenario(lambda trial, s: summarised(s["sound"])), {}),
        (WEIGHTED, {"weights": "w"}),
        (WEIGHTED, {"variance": "robust"}),
        (WEIGHTED, {"max_bias": 0.1}),
        (WEIGHTED, {"max_type_1_error": 0.06}),
        (MIXED, {"max_bias": 0.1}),
    ],
)
def test_a_replicate_is_a_call_of_fuse(case, options):
    row = pf.study(case, 1, {"other": {"eta": 0.5}, "this": options}).estimates().iloc[-1]
    seed = int(row["seed"])
    result = pf.fuse(MODEL, *case.generate(seed), criterion="analytic", seed=seed, **options)
    expected = result.effect().iloc[0]
    assert row[expected.index].tolist() == pytest.approx(expected.tolist())
    for name, eta in getattr(result.eta, "items", dict)():
        assert row[f"eta[{name}]"] == eta


def test_a_second_fusion_keeps_the_external_rows():
    (case,) = pf.scenarios.time_to_event(0, n_trial=100, n_external=100)
    rules = ("prognostic score", "weighted Kaplan-Meier")
    options = {"share": "causal", "eta": 0.5}
    estimates = pf.study(case, 1, {rule: {"method": rule, **options} for rule in rules}).estimates()
    seed = int(estimates["seed"].iloc[0])
    result = pf.fuse(case.model, *case.generate(seed), criterion="analytic", seed=seed, **options)
    assert estimates["estimate"][1:].tolist() == pytest.approx(result.compare(rules)["estimate"])


def test_eta_is_searched_for_only_where_a_method_reads_it(monkeypatch):
    searched, real = [], fit_cache.fuse

    def spy(model, frames, options, *others):
        searched.append(options.eta is None)
        return real(model, frames, options, *others)

    monkeypatch.setattr(replicate, "fuse", spy)
    others = ["naive pooling", "test-then-pool", "Oberst", "commensurate prior"]
    without = pf.study(scenario(), 1, others).estimates()
    beside = pf.study(scenario(), 1, [*others, "power likelihood"]).estimates()
    pf.study(scenario(), 1, {"effect": {"share": "effect"}})
    assert searched == [False, True, False, True]
    for column in ("eta", "estimate", "lower"):
        assert without[column].equals(beside[column][:-1])


def test_hyperparameters_reach_the_comparator():
    priors = [{"method": "robust MAP", "hyperparameters": {"tau_scale": s}} for s in (0.01, 2)]
    case = scenario(lambda trial, s: s["sound"].query("T == 0"))
    narrow, wide = pf.study(case, 1, dict(zip("ab", priors, strict=True))).table()["width"][1:]
    assert narrow < 0.95 * wide


def test_each_source_has_its_eta_in_tables_plots_and_checkpoints(tmp_path):
    pf.study(MIXED, 4, checkpoint=tmp_path / "study", path=True)
    study = pf.study(MIXED, 8, checkpoint=tmp_path / "study", path=True)
    toy.assert_same(study, pf.study(MIXED, 8))
    fused = study.table().iloc[-1]
    assert fused["eta[sound]"] > 0.5 > 0.06 > fused["eta[biased]"] and "eta[sound]" in repr(study)
    assert [axes.get_title() for axes in study.plot().axes[:2]] == ["eta[sound]", "eta[biased]"]
    assert len(study.plot_path().axes) == 2
    other = scenario(lambda trial, s: {**s, "sound": summarised(s["biased"])})
    with pytest.raises(pf.InputError, match="other data"):
        pf.study(other, 8, checkpoint=tmp_path / "study", path=True)


def test_wrong_names_are_reported():
    assert "eta names 'a'" in pf.study(MIXED, 1, eta={"a": 1}).warnings[0]
    with pytest.raises(pf.InputError, match="under each source's name"):
        scenario(sizes={"sound": 100})
