"""A small made-up table, and ways to write it."""

import pandas as pd

import pycausl_fusion as pf

CLEAN = pd.DataFrame(
    {
        "y": [1.5, -0.25, 3.125, 2.0, 0.75, 5.0],
        "arm": [0, 1, 0, 1, 0, 1],
        "site": ["Zürich", "Oslo", "Oslo", "Zürich", "Oslo", "Zürich"],
        "age": [40, 50, 35, 45, 60, 40],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")


def read(folder, content, **options):
    path = folder / "data.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return pf.read(path, **options)
