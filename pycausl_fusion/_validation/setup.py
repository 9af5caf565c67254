"""What is installed of R, rpy2, loo and causl, and how to mend what is not."""

from __future__ import annotations

import os
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata

from pycausl_fusion import _progress
from pycausl_fusion._backends import choice
from pycausl_fusion._backends.r import probe
from pycausl_fusion._errors import InputError
from pycausl_fusion._report import sections
from pycausl_fusion._version import __version__

_MENDS = {
    "loo": 'In R, run install.packages("loo").',
    "causl": "Install it as https://github.com/rje42/causl describes.",
}


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What `doctor` found. Print it for the report.

    Attributes:
        ok: Whether the whole R back end is usable. The Python back end always is.
        can_score: Whether ``loo(..., backend="r")`` is usable, which does not need causl.
        versions: The version of ``"R"``, ``"rpy2"``, ``"loo"`` and ``"causl"``, or ``None``.
        rscript: The path of Rscript, or ``None``.
        default_backend: What ``PYCAUSL_FUSION_BACKEND`` asks for, or else ``"auto"``.
        problems: Each thing that is wrong, with its mend.
    """

    ok: bool
    can_score: bool
    versions: Mapping[str, str | None]
    rscript: str | None
    default_backend: str
    problems: tuple[str, ...]

    def _sections(self) -> list[sections.Section]:
        versions = {name: version or "not found" for name, version in self.versions.items()}
        versions["R"] += f" ({self.rscript})" if self.rscript else ""
        partly = "loo and waic only" if self.can_score else "not usable"
        meaning = "R where causl can handle the model" if self.ok else "Python fits and simulates"
        default = self.default_backend + (f": {meaning}" if self.default_backend == "auto" else "")
        installed = [("pycausl_fusion", __version__), ("Python", platform.python_version())]
        usable = [("python", "usable"), ("r", "usable" if self.ok else partly)]
        parts = [
            sections.Section("Installed", [sections.Facts([*installed, *versions.items()])]),
            sections.Section("Back ends", [sections.Facts([*usable, ("default", default)])]),
        ]
        if self.problems:
            optional = "R is optional: the Python back end gives the same answers without it."
            parts.append(sections.Section("To mend", [sections.Bullets(self.problems), optional]))
        return parts

    def __repr__(self) -> str:
        return sections.as_text(self._sections())

    def _repr_html_(self) -> str:
        return sections.as_html(self._sections())


@_progress.steps("looking for R")
def examine() -> Diagnosis:
    probe.forget()
    rscript = probe.rscript()
    versions = {"R": None, "rpy2": _rpy2_version(), "loo": None, "causl": None}
    problems = []
    if rscript is None:
        mend = (
            "Unset it, or set it to what the command 'R RHOME' prints."
            if os.environ.get("R_HOME")
            else "Install it from https://cran.r-project.org, or set R_HOME."
        )
        problems.append(f"{probe.r_problem()}. {mend}")
    else:
        versions.update(probe.versions(rscript))
        if versions["R"] is None:
            problems.append(f"{rscript} does not run. Reinstall R, or set R_HOME to another.")
    starts = False
    if not probe.has_rpy2():
        problems.append(f"rpy2 is not installed. {_rpy2_mend(versions['R'])}")
    elif versions["R"] is not None:
        starts = (failure := probe.start_problem()) is None
        if not starts:
            problems.append(f"{failure}. rpy2 must suit this R. {_rpy2_mend(versions['R'])}")
    usable = {}
    for name, mend in _MENDS.items():
        absent = versions["R"] is not None and versions[name] is None
        fault = f"the R package {name} is not installed" if absent else None
        fault = fault or (probe.package_problem(name) if starts else None)
        usable[name] = starts and fault is None
        problems += [f"T{fault[1:]}. {mend}"] if fault else []
    try:
        default = choice.requested(None)
    except InputError as error:
        default = os.environ[choice.VARIABLE]
        problems.append(str(error))
    return Diagnosis(
        all(usable.values()), usable["loo"], versions, rscript, default, tuple(problems)
    )


def _rpy2_version() -> str | None:
    try:
        return metadata.version("rpy2") if probe.has_rpy2() else None
    except metadata.PackageNotFoundError:
        return "of unknown version"


def _rpy2_mend(r_version: str | None) -> str:
    if r_version is None:
        return 'Run pip install "pycausl_fusion[r]", or "pycausl_fusion[r-legacy]" before R 4.5.'
    old = tuple(map(int, r_version.split(".")[:2])) < (4, 5)
    return f'For R {r_version}, run pip install "pycausl_fusion[{"r-legacy" if old else "r"}]".'
