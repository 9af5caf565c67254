import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pycausl_fusion as pf
from pycausl_fusion.prepare import balance, plot_balance

TRIAL = pd.DataFrame({"x": [1.0, 2, 3, 6], "b": [1, 0, 0, 0], "g": list("aabc")})
EXTERNAL = pd.DataFrame({"x": [0.0, 2, np.nan], "b": [True, True, False], "g": list("add")})


def test_differences_by_hand():
    table = balance(TRIAL, EXTERNAL, ["x", "b", "g"], EXTERNAL.iloc[:1])
    assert list(table.index) == ["x", "x (missing)", "b", "g[a]", "g[b]", "g[c]", "g[d]"]
    sd = np.sqrt(14 / 3)
    assert table.loc["x"].tolist() == pytest.approx([3, 1, 2 / sd, 0, 3 / sd])
    assert table.loc["b", "before"] == pytest.approx((1 / 4 - 2 / 3) / np.sqrt(3 / 16))
    # The trial has no such level, so the pooled deviation stands in.
    assert table.loc["g[d]", "before"] == pytest.approx(-2 / 3 / np.sqrt(1 / 9))
    pooled = balance(TRIAL, EXTERNAL, "x", sd="pooled")
    assert list(pooled) == ["trial", "external", "before"]
    assert pooled.loc["x", "before"] == pytest.approx(2 / np.sqrt((14 / 3 + 2) / 2))


def test_constant_columns():
    ours, theirs = pd.DataFrame({"a": [0.1] * 3, "b": 2}), pd.DataFrame({"a": [0.1] * 7, "b": 3})
    table = balance(ours, theirs, ["a", "b"])
    assert table["before"].tolist() == [0, -np.inf]
    labels = [label.get_text() for label in plot_balance(table).axes[0].get_yticklabels()]
    assert labels == ["a", "b (no overlap)"]


@given(st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_units_do_not_matter(scale, shift):
    moved = [frame.assign(x=(frame["x"] + shift) * scale) for frame in (TRIAL, EXTERNAL)]
    assert balance(*moved, "x").loc["x", "before"] == pytest.approx(2 / np.sqrt(14 / 3))


def test_plot_shows_the_table():
    table = balance(TRIAL, EXTERNAL, ["x", "b"], EXTERNAL.iloc[:1]).rename({"x": "$\\x$"})
    figure = plot_balance(table)
    figure.canvas.draw()
    lines = {line.get_label(): line.get_xdata() for line in figure.axes[0].lines}
    shown = table.loc[table["before"].abs().sort_values().index]
    assert lines["before matching"] == pytest.approx(shown["before"].to_numpy())
    assert lines["after matching"] == pytest.approx(shown["after"].to_numpy())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: balance(TRIAL, EXTERNAL, ["X"]), "Did you mean 'x'"),
        (lambda: balance(TRIAL, EXTERNAL, []), "on must list columns"),
        (lambda: balance(TRIAL, EXTERNAL[:0], "x"), "external data has no rows"),
        (lambda: balance(TRIAL, EXTERNAL.assign(x=np.nan), "x"), "external data has no values"),
        (lambda: balance(TRIAL, EXTERNAL.assign(x=["1", "<5", "2"]), "x"), "'<5'"),
        (lambda: plot_balance(TRIAL), "prepare.balance"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pf.InputError, match=message):
        call()
