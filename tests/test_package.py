"""The package's shape: its public names, its layers, and what importing it loads."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pycausl_fusion as pf

ROOT = Path(__file__).parents[1]
# A folder imports only from those before it. docs/architecture.md draws the same order.
LAYERS = """_version _mends _errors _caught _checks _declarations
_linalg _progress _threads _autodiff _elpd
_data _formula _distributions _model _likelihood _fitting _simulation _backends
_posterior _effects _goodness_of_fit _risk _fusion _datasets _prepare _compare
_sensitivity _design _study _files _plots _report _validation _mirror _api families
copulas datasets scenarios prepare causl __init__ _cli __main__""".split()  # noqa: SIM905


def imported(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("pycausl_fusion"):
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_imports_run_one_way():
    package = ROOT / "pycausl_fusion"
    backwards = [
        (str(file.relative_to(package)), other)
        for file in package.rglob("*.py")
        for other in imported(file)
        if LAYERS.index(other)
        > LAYERS.index(file.relative_to(package).parts[0].removesuffix(".py"))
    ]
    assert not backwards


def test_no_folder_reaches_into_the_private_members_of_another():
    package = ROOT / "pycausl_fusion"
    # These belong to the standard library and to pandas.
    foreign = {"_replace", "_fields", "_asdict", "_exit", "_option_string_actions", "_repr_html_"}
    reached = []
    for part in package.iterdir():
        files = [part] if part.suffix == ".py" else part.rglob("*.py")
        nodes = [n for file in files for n in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
        own = {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)}
        own |= {n.arg for n in nodes if isinstance(n, ast.keyword)}
        stored = [n for n in nodes if isinstance(getattr(n, "ctx", None), ast.Store)]
        own |= {getattr(n, "id", None) or getattr(n, "attr", None) for n in stored}
        used = {n.attr for n in nodes if isinstance(n, ast.Attribute)}
        reached += [(part.name, name) for name in used - own - foreign if re.match("_[^_]", name)]
    assert not reached


def test_importing_loads_no_heavy_library():
    code = "import sys, pycausl_fusion; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).split()
    assert "pycausl_fusion" in loaded
    assert not {"arviz", "matplotlib", "sklearn", "rpy2", "joblib", "xarray"} & set(loaded)


def test_the_public_names_are_those_of_the_reference():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"^::: pycausl_fusion\.(\w+)$", page, re.MULTILINE))
    assert {name for name in vars(pf) if not name.startswith("_")} == documented
    assert set(pf.__all__) == documented | {"__version__"}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {pf.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
