"""Run the vignettes, and write each with its output and figures as a Markdown page."""

from __future__ import annotations

import argparse
import base64
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import jupytext
from nbclient import NotebookClient

HERE = Path(__file__).parent
SET_UP = """
import pandas, textwrap, warnings
def _without_a_path(text, kind, *_):
    return textwrap.fill(f"{kind.__name__}: {text}", 88) + "\\n"
warnings.formatwarning = _without_a_path
pandas.set_option("display.width", 110, "display.max_columns", 20, "display.precision", 4)
from pycausl_fusion import _progress
_progress._PATIENCE = float("inf")  # a bar could share an output with a warning
%matplotlib inline
"""


def run(source: Path) -> list[Any]:
    """The vignette's cells with their outputs."""
    notebook = jupytext.read(source)
    notebook.cells.insert(0, jupytext.reads(SET_UP, "py:percent").cells[0])
    resources = {"metadata": {"path": str(HERE)}}
    client = NotebookClient(notebook, timeout=600, kernel_name="python3", resources=resources)
    with tempfile.TemporaryDirectory() as sockets:
        if os.name == "posix":  # opens no port
            client.km = client.create_kernel_manager()
            client.km.transport, client.km.ip = "ipc", f"{sockets}/kernel"
        client.execute()
    return list(notebook.cells[1:])


def page(source: Path, cells: list[Any], folder: Path) -> str:
    parts, figures = [], 0
    for cell in cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source.replace("](../docs/", "](../").replace(".py)", ".md)"))
            continue
        parts.append(f"```python\n{cell.source}\n```")
        text = ""
        pictures = []
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data:
                figures += 1
                name = f"{source.stem}_{figures}.png"
                (folder / name).write_bytes(base64.b64decode(data["image/png"]))
                pictures.append(f"![{cell.metadata.get('alt', 'Figure')}]({name})")
            elif "\r" not in output.get("text", ""):  # not a progress bar
                text += output.get("text") or data.get("text/plain", "") + "\n"
        if text.strip():
            parts.append(
                "```text\n" + "\n".join(map(str.rstrip, text.rstrip().split("\n"))) + "\n```"
            )
        parts += pictures
    parts.append(f"*This page is the output of `vignettes/{source.name}`.*")
    return "\n\n".join(parts) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", type=Path, default=sorted(HERE.glob("[0-9]*.py")))
    parser.add_argument("--output", type=Path, default=HERE.parent / "docs" / "vignettes")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    # The pages should read the same whether or not the machine has R.
    os.environ["PYCAUSL_FUSION_BACKEND"] = "python"
    for source in args.sources:
        cells = run(source)
        for report in HERE.glob("*.html"):
            shutil.move(report, args.output / report.name)
        for old in args.output.glob(f"{source.stem}_*.png"):
            old.unlink()
        text = page(source, cells, args.output)
        (args.output / f"{source.stem}.md").write_text(text, encoding="utf-8")
        print(f"ran {source.name}", flush=True)


if __name__ == "__main__":
    main()
