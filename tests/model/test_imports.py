"""No module of the package needs itself, however far round, even for its type annotations."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def imported(source):
    """Each dotted name that an import could mean, at any depth and under any condition."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ([alias.name] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([f"{node.module}.{alias.name}", node.module] for alias in node.names)


def circle(sources):
    needs = {
        module: {
            next((name for name in names if name in sources), None) for names in imported(text)
        }
        for module, text in sources.items()
    }
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_no_modules_import_each_other():
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in (ROOT / "pycausl_fusion").rglob("*.py")
    }
    assert "pycausl_fusion._model.sample" in files
    assert circle({name: file.read_text(encoding="utf-8") for name, file in files.items()}) is None


@pytest.mark.parametrize(
    "back", ["if TYPE_CHECKING:\n from p.a import A", "def f():\n from p import a", "import p.a"]
)
def test_an_import_that_is_put_off_still_counts(back):
    assert set(circle({"p": "", "p.a": "from p.b import B", "p.b": back})) == {"p.a", "p.b"}
