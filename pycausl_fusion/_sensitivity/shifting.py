"""One analysis's posterior at another eta, or with the external outcomes shifted.

A shift is added to the outcome's linear predictor in one external arm, or both. The external rows
are then modelled with an offset of minus the shift, which suits any family. For a location family
with the identity link, that is the same as adding the shift to the outcomes themselves.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import FusionError
from pycausl_fusion._fitting import mle
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import identify
from pycausl_fusion._fusion.analysis import CompleteDataAnalysis, analyse, posteriors_at
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior.posterior import Posterior

ARMS = {"treated": (0, 1), "control": (1, 0), "both": (1, 1)}  # is each arm shifted?


@dataclass(frozen=True, eq=False)
class Shifter:
    analysis: CompleteDataAnalysis
    arm: str

    @cached_property
    def direction(self) -> Array | None:
        """The change of parameters that adds 1 to the arm's predictor, if the formula has one."""
        designs = self.analysis.arm_means.designs[..., :-1]
        present = np.flatnonzero(self.analysis.external_fit.arms)
        matrix = np.vstack([*designs[present]])
        wanted = np.repeat(np.array(ARMS[self.arm], dtype=float)[present], designs.shape[1])
        norms = np.linalg.norm(matrix, axis=0)
        norms[norms == 0] = 1
        change = np.linalg.lstsq(matrix / norms, wanted, rcond=None)[0] / norms
        if np.abs(matrix @ change - wanted).max() > 1e-7:
            return None
        return np.pad(change, (0, self.analysis.trial.coding.layout.size - len(change)))

    @property
    def lacks_rows(self) -> bool:
        """Whether even another eta is out of reach."""
        return self.analysis.external is None and self.analysis.options.posterior != "normal"

    @property
    def obstacle(self) -> str | None:
        """Why no shift can be computed."""
        if self.lacks_rows:
            return (
                f"the {self.analysis.options.posterior} posterior needs the external rows, and "
                "this result was saved without them"
            )
        if self.analysis.external is None and self.direction is None:
            return (
                "the external source is a fit, and the outcome formula has no term for the level "
                "of that arm; keep the intercept and the treatment's main effect"
            )
        return None

    def posteriors(
        self, etas: Sequence[float], shift: float = 0.0, *, quick: bool = False
    ) -> list[Posterior | None]:
        """None where there is none. `quick` lets the Laplace posterior stand in for MCMC."""
        saved = self.analysis.posteriors
        found = {eta: saved[eta] for eta in etas if eta in saved and not (shift and eta)}
        if wanted := sorted(set(etas) - set(found)):
            with suppress(np.linalg.LinAlgError):  # under separation a mode has no curvature
                found.update(self._computed(wanted, shift, quick))
        return [found.get(eta) for eta in etas]

    def chosen(self, shift: float) -> tuple[float, Posterior | None]:
        """Eta and its posterior, from the result's own search run again."""
        analysis = self.analysis
        if not shift:
            return analysis.eta, analysis.posteriors[analysis.eta]
        source = self._fit(shift) if analysis.options.posterior == "normal" else self._rows(shift)
        try:
            again = analyse(analysis.trial, source, replace(analysis.options, backend="python"))
        except (FusionError, np.linalg.LinAlgError):
            return np.nan, None
        return again.eta, again.posteriors[again.eta]

    def _computed(self, etas: list[float], shift: float, quick: bool) -> dict[float, Posterior]:
        if self.lacks_rows:
            return {}
        options = self.analysis.options
        source = replace(self.analysis.sources[0], fit=self._fit(shift))
        if options.posterior != "normal":
            source = replace(source, rows=self._rows(shift))
        normal = replace(self.analysis.normal, sources=(source,))
        if quick and options.posterior == "mcmc":
            options = replace(options, posterior="laplace")
        return posteriors_at(etas, np.ones(1), self.analysis.trial, normal, options)

    def _fit(self, shift: float) -> Estimate:
        fit = self.analysis.external_fit
        if not shift:
            return fit
        if self.direction is None:
            return mle.fit(identify(self._rows(shift)))
        # The coefficients absorb the offset exactly, so the information does not change.
        return replace(fit, values=fit.values + shift * fit.lift @ self.direction)

    def _rows(self, shift: float) -> Sample:
        rows = self.analysis.external
        assert rows is not None
        if not shift:
            return rows
        model = rows.coding.model
        control, treated = (-float(shift) * moved for moved in ARMS[self.arm])
        offset = f"offset({control!r} + {treated - control!r} * `{model.treatment}`)"
        model = replace(model, outcome=f"{model.outcome} + {offset}")
        return replace(rows, coding=replace(rows.coding, model=model))
