"""A published summary of one arm or of an effect, and its likelihood."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from numbers import Real

import numpy as np

from pycausl_fusion import _autodiff, _checks
from pycausl_fusion._autodiff import Array, Values
from pycausl_fusion._distributions.families.links import LINKS
from pycausl_fusion._errors import InputError
from pycausl_fusion._model.arms import CONTROL, TWO_ARMS
from pycausl_fusion._model.parameters import ParameterLayout

_KINDS = {
    ("n", "events"): "count",
    ("n", "mean", "sd"): "mean",
    ("events", "exposure"): "rate",
    ("n", "events", "exposure"): "rate",
    ("effect", "se"): "effect",
    ("n", "effect", "se"): "effect",
}
_STEP = 1e-4  # standard errors


@dataclass(frozen=True, kw_only=True, repr=False)
class Summary:
    n: int | None = None
    events: int | None = None
    mean: float | None = None
    sd: float | None = None
    exposure: float | None = None
    effect: float | None = None
    se: float | None = None
    arm: str = CONTROL

    def __post_init__(self) -> None:
        TWO_ARMS.code(self.arm)
        if tuple(self.given) not in _KINDS:
            raise InputError(
                f"A published summary cannot be made of {', '.join(self.given) or 'nothing'}. "
                "Give n and events; n, mean and sd; events and exposure; or effect and se."
            )
        for name, value in self.given.items():
            object.__setattr__(self, name, _checked(name, value))
        if self.kind == "effect" and self.arm != CONTROL:
            raise InputError("A published effect compares the two arms. Leave arm out.")
        if self.kind == "mean" and self.n == 1:
            raise InputError("n=1 cannot have a standard deviation. Give the number of patients.")

    @property
    def given(self) -> dict[str, float]:
        """The numbers that were given, by name."""
        return {k: v for k, v in asdict(self).items() if v is not None and k != "arm"}

    @property
    def kind(self) -> str:
        """``"count"``, ``"mean"``, ``"rate"`` or ``"effect"``."""
        return _KINDS[tuple(self.given)]

    def __repr__(self) -> str:
        arm = [] if self.arm == CONTROL else [f"arm={self.arm!r}"]
        return f"Published({', '.join([*(f'{k}={v:.10g}' for k, v in self.given.items()), *arm])})"


def _checked(name: str, value: object) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if name in ("n", "events"):  # a table's column of counts with gaps holds floats
        whole = int(number) if number.is_integer() else value
        return _checks.whole_number(name, whole, int(name == "n"), 10**12)
    signed = name in ("mean", "effect")
    if not (-1e100 if signed else 1e-100) < number < 1e100:
        need = "finite" if signed else "positive"
        raise InputError(f"{name}={value!r} cannot be used. Give a {need} number.")
    return number


@dataclass(frozen=True, eq=False)
class SummaryLikelihood:
    """Of the trial's parameters, through `offset + lift @ natural`.

    The first of those numbers is the arm's mean or rate under `link`, or the effect. A second is
    a Gaussian outcome's variance, when the published SD estimates it.
    """

    summary: Summary
    layout: ParameterLayout
    link: str
    lift: Array
    offset: Array
    binary: bool = False
    dispersion: float = 1.0  # the variance of a count, over a Poisson's
    discount: float = 1.0  # its information is divided by this, for the trial's chance case mix

    def density(self, quantities: list[Values]) -> Values:
        return self._density(quantities) / (self.dispersion * self.discount)

    def _density(self, quantities: list[Values]) -> Values:
        given, mu = self.summary.given, LINKS[self.link].inverse(quantities[0])
        if self.summary.kind == "effect":
            return -0.5 * np.square((mu - given["effect"]) / given["se"])
        if self.summary.kind == "mean":
            n, variance = given["n"], given["sd"] ** 2
            phi = quantities[1] if len(quantities) > 1 else variance
            squares = (n - 1) * variance + n * np.square(mu - given["mean"])
            return -0.5 * (n * np.log(phi) + squares / phi)
        events = given["events"]
        if self.binary:
            return events * np.log(mu) + (given["n"] - events) * np.log(1 - mu)
        return events * np.log(mu) - given.get("exposure", self.summary.n) * mu

    def slopes(self, quantities: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, slopes = _autodiff.gradient(self.density, list(quantities[:, None]))  # type: ignore[arg-type]
        return float(value[0]), np.concatenate(slopes)

    def curvature(self, quantities: Array) -> Array:
        """Minus the Hessian in the quantities."""
        given, steps = self.summary.given, np.abs(quantities) * _STEP / 10
        if self.summary.kind == "effect":
            steps[0] = given["se"]
        elif not LINKS[self.link].has_units:
            steps[0] = _STEP / 10
        elif self.summary.kind == "mean" and self.link == "identity":
            steps[0] = given["sd"] * _STEP
        changes = np.array(
            [
                self.slopes(quantities - s)[1] - self.slopes(quantities + s)[1]
                for s in np.diag(steps)
            ]
        ) / (2 * steps[:, None])
        return np.asarray((changes + changes.T) / 2)

    def totals(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.density(list(self._quantities(points).T)))

    def gradient(self, point: Array) -> tuple[float, Array]:
        value, slopes = self.slopes(self._quantities(point))
        return value, slopes @ self._jacobian(point)

    def information(self, point: Array) -> Array:
        jacobian = self._jacobian(point)
        bend = np.where(self.layout.is_phi, self.gradient(point)[1], 0.0)  # phi is exp(its log)
        return np.asarray(
            jacobian.T @ self.curvature(self._quantities(point)) @ jacobian - np.diag(bend)
        )

    def _quantities(self, points: Array) -> Array:
        return self.offset + self.layout.natural(points) @ self.lift.T

    def _jacobian(self, point: Array) -> Array:
        return self.lift * self.layout.stretch(self.layout.natural(point))
