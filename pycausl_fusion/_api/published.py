"""`Published`: a paper's summary, as a source for `fuse`."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import fields
from typing import Any

import pandas as pd

from pycausl_fusion._api.read import read
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._mends import plain
from pycausl_fusion._posterior.summary_likelihood import Summary

_FIELDS = [field.name for field in fields(Summary)]
_NAMES = ("study", "name", "source")
_CONTROL = {"control", "controls", "placebo"}
_TREATED = {"treated", "treatment", "experimental", "intervention"}


class Published(Summary):
    """What a paper reports of one arm, or of the effect. `fuse` takes it in place of rows.

    It informs the outcome's causal margin, whatever the model adjusts for, and so is taken to be
    of patients like the trial's. Give ``n`` and ``events``; ``n``, ``mean`` and ``sd``; ``events``
    and ``exposure``; or ``effect`` and ``se``.

    Args:
        n: The number of patients.
        events: The number of events, which may be 0.
        mean: The outcome's mean.
        sd: Its standard deviation between patients, not the mean's standard error.
        exposure: The total time at risk, in the units of the model's offset or event times.
        effect: Treated against control, on the scale of the outcome's link: a difference, or the
            log of an odds, rate or hazard ratio. Under the lognormal and loglogistic event times
            it is the log of a time ratio.
        se: The standard error of ``effect``.
        arm: ``"control"`` or ``"treated"``.
    """

    @classmethod
    def read(
        cls, table: str | os.PathLike[str] | pd.DataFrame, **options: Any
    ) -> dict[str, Published]:
        """A table with a row for each study, as a mapping by name that `fuse` takes.

        The column ``study`` names the rows, and the others are named as the arguments are, in any
        letter case. Cells that do not apply are empty. A study with a row for each arm gives two
        sources, such as ``"Smith (control)"`` and ``"Smith (treated)"``.

        Args:
            table: A file, or a data frame.
            **options: For `read`.
        """
        frame = table if isinstance(table, pd.DataFrame) else read(table, **options)
        frame = frame.rename(columns=lambda column: str(column).strip().casefold())
        key = next((name for name in _NAMES if name in frame.columns), None)
        if key is None or frame.columns.has_duplicates or frame.empty:
            raise InputError(
                f"A table of studies needs rows, one column 'study', and one each of some of "
                f"{listed(_FIELDS)}. This has {len(frame)} rows, and {listed(frame.columns, 12)}."
            )
        unused = [c for c in frame.columns if c not in (key, *_FIELDS)]
        for column in () if "arm" in frame.columns else unused:
            values = set(frame[column].astype(str).str.strip().str.casefold())
            if values & _TREATED or (values & _CONTROL and values - _CONTROL):
                raise InputError(
                    f"Column {column!r} of the table seems to give the arms, but all rows would be "
                    "read as controls. Call it 'arm', with the values 'control' and 'treated'."
                )
        rows = []
        for place, row in enumerate(frame.to_dict("records"), start=1):
            given = {name: row[name] for name in _FIELDS if pd.notna(row.get(name))}
            if pd.isna(row[key]):
                raise InputError(f"Row {place} of the table has no {key!r}. Give it a name.")
            if "arm" in given:
                given["arm"] = str(given["arm"]).strip().casefold()
            try:
                rows.append((str(row[key]), cls(**given)))
            except InputError as error:
                hint = f" The column(s) {listed(unused)} are not used." if unused else ""
                # Its arguments are the table's columns here, and no flag stands for them.
                raise InputError(f"Study {row[key]!r}: {plain(error)}{hint}") from None
        counts = Counter(name for name, _ in rows)
        names = [name if counts[name] == 1 else f"{name} ({each.arm})" for name, each in rows]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"The table has several rows for {listed(twice)}. Keep one of each.")
        return {name: each for name, (_, each) in zip(names, rows, strict=True)}
