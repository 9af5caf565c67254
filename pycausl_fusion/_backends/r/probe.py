"""Is R usable here? The cheap questions come first, and R is asked only once."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from pycausl_fusion._backends.r import session


def has_rpy2() -> bool:
    try:
        return find_spec("rpy2") is not None
    except (ImportError, ValueError):
        return False


def rscript() -> str | None:
    """The Rscript of the R that rpy2 would embed."""
    if home := os.environ.get("R_HOME"):
        return shutil.which("Rscript", path=Path(home, "bin"))
    if on_path := shutil.which("Rscript"):
        return on_path
    return next(
        filter(None, (shutil.which("Rscript", path=Path(h, "bin")) for h in _registered())), None
    )


def _registered() -> Iterator[str]:
    """The homes that R's Windows installer recorded: the user's first, and the newest first."""
    try:
        registry = import_module("winreg")
    except ImportError:
        return
    for hive in (registry.HKEY_CURRENT_USER, registry.HKEY_LOCAL_MACHINE):
        with suppress(OSError), registry.OpenKey(hive, r"Software\R-core\R") as key:
            names = [registry.EnumKey(key, i) for i in range(registry.QueryInfoKey(key)[0])]
            names.sort(key=lambda name: list(map(int, re.findall(r"\d+", name))), reverse=True)
            for name in [*names, ""]:
                with suppress(OSError), registry.OpenKey(key, name) as version:
                    yield registry.QueryValueEx(version, "InstallPath")[0]


def r_problem() -> str | None:
    if rscript() is not None:
        return None
    home = os.environ.get("R_HOME")
    return f"R_HOME is {home!r}, which holds no R" if home else "R is not on the PATH"


@cache
def start_problem() -> str | None:
    try:
        session.call("package_problem", name="base")
    except session.RError as error:
        return f"rpy2 cannot start R ({error})"
    return None


@cache
def package_problem(name: str) -> str | None:
    try:
        fault = session.call("package_problem", name=name).value
    except session.RError as error:
        return f"the R package {name} does not load ({error})"
    return None if fault is None else f"the R package {name} {fault[0]}"


def absence() -> str | None:
    """What is plainly missing. This does not start R."""
    if not has_rpy2():
        return r_problem() or (
            'rpy2 is not installed (pip install "pycausl_fusion[r]", or [r-legacy] before R 4.5)'
        )
    return r_problem()


def problem(packages: Sequence[str]) -> str | None:
    """Why one of these packages cannot be used, if so."""
    return next(filter(None, (start_problem() or package_problem(name) for name in packages)), None)


def forget() -> None:
    """Ask afresh next time, since something may have been installed."""
    session.restart()
    start_problem.cache_clear()
    package_problem.cache_clear()


def versions(rscript: str) -> dict[str, str]:
    """By plain Rscript, which works where rpy2 does not."""
    command = [rscript, str(session.scripts() / "versions.R"), "loo", "causl"]
    try:
        run = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return {}
    printed = run.stdout.decode(errors="replace")
    return dict(re.findall(r"^(R|loo|causl) (\d+\.[\d.]+)\s*$", printed, flags=re.MULTILINE))
