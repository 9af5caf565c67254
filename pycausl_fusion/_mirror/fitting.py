"""`fit_causl`'s arguments, and its result in causl's layout."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._mirror import arguments
from pycausl_fusion._mirror.margins import sample_of
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._report import sections as report


@dataclass(frozen=True, eq=False, repr=False)
class CopFit:
    """A fit made by `fit_causl`. ``fit$par`` in R is ``fit.par`` or ``fit["par"]``.

    Attributes:
        par: The estimates in causl's order: each margin's coefficients, with binary variables
            last, then each copula pair's, then each phi. `table` names them.
        se: Their standard errors from the observed information.
        OI: The observed information.
        sandwich: The sandwich covariance, unless ``control`` turned it off.
        sandwich_se: Its standard errors.
        pars: For each variable, ``beta`` and ``phi``, with ``_se`` and ``_sandwich`` of each;
            and for the copula, ``beta`` as terms × pairs.
        ll: The maximised log-likelihood.
        convergence: 0 if a finite maximum was found, and otherwise 1.
        backend: ``"python"`` or ``"r"``: the one that ran.
        backend_reason: Why it ran.
    """

    par: Array
    se: Array
    OI: Array
    sandwich: Array | None
    sandwich_se: Array | None
    pars: dict[str, dict[str, Any]]
    ll: float
    convergence: int
    backend: str
    backend_reason: str
    _labels: tuple[tuple[str, str], ...]

    @property
    def value(self) -> float:
        """Minus the log-likelihood."""
        return -self.ll

    def __getitem__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self, name):
            raise KeyError(name)
        return getattr(self, name)

    def table(self) -> pd.DataFrame:
        """``estimate``, ``se`` and ``sandwich_se`` by (block, term), in the order of ``par``."""
        index = pd.MultiIndex.from_tuples(self._labels, names=["block", "term"])
        columns = {"estimate": self.par, "se": self.se, "sandwich_se": self.sandwich_se}
        return pd.DataFrame({k: v for k, v in columns.items() if v is not None}, index=index)

    def __repr__(self) -> str:
        table = self.table()
        rows = [
            [*label, *(report.number(value, row[1]) for value in row)]
            for label, row in zip(self._labels, table.to_numpy(), strict=True)
        ]
        facts = [
            ("log-likelihood", f"{self.ll:.4f}" + " (did not converge)" * self.convergence),
            ("back end", f"{self.backend} ({self.backend_reason})"),
        ]
        header = ["block", "term", *table.columns]
        parts: list[report.Part] = [report.Facts(facts), report.Table(header, rows, labels=2)]
        return report.as_text([report.Section("Copula regression fit", parts)])


def read(
    dat: pd.DataFrame, formulas: Any, family: Any, link: Any, cop_pars: Any, other_pars: Any
) -> tuple[Sample, list[str]]:
    """The sample, and its responses in causl's order."""
    texts = [text for part in arguments.as_list(formulas) for text in arguments.as_list(part)]
    codes = [code for part in arguments.as_list(family) for code in arguments.as_list(part)]
    codes = [1] * len(texts) if family is None else codes
    if len(texts) < 3 or len(codes) != len(texts):
        raise InputError(
            f"There are {len(texts)} formulas and {len(codes)} families. Give one of each for the "
            "outcome, for one covariate or more, and last for the copula."
        )
    margins = {str(f.response): f for f in map(arguments.margin_formula, texts[:-1])}
    if len(margins) < len(texts) - 1:
        raise InputError("A variable is the response of two formulas. Keep one.")
    links = arguments.links(link, [[name] for name in margins])
    others = arguments.mapping("other_pars", other_pars)
    arguments.only_names("other_pars", others, margins)
    families = {
        name: arguments.family(
            code, links.get(name), arguments.mapping(f"other_pars[{name!r}]", others.get(name))
        )
        for name, code in zip(margins, codes, strict=False)
    }
    copula = arguments.copula(codes[-1], cop_pars)
    sample = sample_of(dat, margins, families, arguments.copula_formula(texts[-1])[1], copula)
    return sample, sorted(margins, key=lambda name: families[name].discrete)


def result(fit: Estimate, names: list[str], kwd: str, reason: str, *, sandwich: bool) -> CopFit:
    coding, layout = fit.coding, fit.coding.layout
    place = {margin.name: i for i, margin in enumerate(layout.margins)}
    margins = [layout.margins[place[name]] for name in names]
    pairs = {
        f"{kwd}_{a}_{b}": layout.pairs.get((min(place[a], place[b]), max(place[a], place[b])))
        for a, b in arguments.pairs_of(names)
    }
    columns = {"": fit.values, "_se": np.sqrt(np.abs(np.diag(fit.covariance)))}
    if sandwich:
        columns["_sandwich"] = np.sqrt(np.abs(np.diag(fit.sandwich)))
    terms = [arguments.INTERCEPT if term == "Intercept" else term for _, term in layout.labels]

    def series(values: Array, k: int) -> pd.Series:
        at = layout.predictors[k].at
        return pd.Series(values[at], index=terms[at], name=layout.predictors[k].block)

    pars: dict[str, dict[str, Any]] = {name: {} for name in [*names, kwd]}
    for suffix, values in columns.items():
        for m in margins:
            betas = [series(values, k) for k in m.locations]
            pars[m.name]["beta" + suffix] = pd.concat(betas, axis=1) if betas[1:] else betas[0]
            if m.phi is not None:
                pars[m.name]["phi" + suffix] = float(series(values, m.phi).iloc[0])
        each = {name: 0.0 if k is None else series(values, k) for name, k in pairs.items()}
        pars[kwd]["beta" + suffix] = pd.DataFrame(each)

    # causl orders coefficients as in one formula of all the terms, main effects first.
    seen = [term for i in [*(place[name] for name in names), -1] for term in coding.terms[i]]
    merged = sorted(dict.fromkeys(["Intercept", *seen]), key=lambda term: term.count(":"))
    rank = {term: i for i, term in enumerate(merged)}
    blocks = [*(k for m in margins for k in m.locations), *pairs.values()]
    order = [
        i
        for k in [*blocks, *(m.phi for m in margins)]
        if k is not None
        for i in sorted(
            range(layout.size)[layout.predictors[k].at],
            key=lambda i: rank.get(layout.labels[i][1], 0),
        )
    ]
    renamed = {layout.predictors[k].block: name for name, k in pairs.items() if k is not None}
    square = np.ix_(order, order)
    return CopFit(
        fit.values[order],
        columns["_se"][order],
        fit.information[square],
        fit.sandwich[square] if sandwich else None,
        columns["_sandwich"][order] if sandwich else None,
        pars,
        fit.loglik,
        int(not fit.converged),
        fit.backend,
        reason,
        tuple((renamed.get(layout.labels[i][0], layout.labels[i][0]), terms[i]) for i in order),
    )
