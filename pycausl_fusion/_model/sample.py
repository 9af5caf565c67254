"""One source's rows under a coding, served in chunks so that memory stays bounded."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns, event_times, ordinal
from pycausl_fusion._data import visits as visit_data
from pycausl_fusion._data.columns import Column, Factor
from pycausl_fusion._data.follow_up_rows import FollowUpRows
from pycausl_fusion._data.weights import read_weights
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula import model_matrix
from pycausl_fusion._formula.model_matrix import Design
from pycausl_fusion._mends import argument
from pycausl_fusion._model import event_coding, learning
from pycausl_fusion._model.adjustment import without_treatment
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.memo import Memo
from pycausl_fusion._model.sampling_units import SamplingUnits
from pycausl_fusion._model.structure import structure
from pycausl_fusion._model.unseen_levels import UnseenLevels, unseen_levels

TRIAL, EXTERNAL = "trial", "external data"
COMPETING = "(competing)"  # among the columns: 1 for a competing event
_CHUNK_CELLS = 2**20
_CHUNK_ROWS = 2**15  # with fewer, threads wait for the GIL longer than NumPy works without it
_CACHE_CELLS = 2**24
_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Chunk:
    responses: tuple[Array, ...]  # for each margin
    designs: tuple[Design, ...]  # for each formula
    treatment: Array
    weights: Array | None = None
    window: tuple[Array, ...] = ()  # of an event time: each row's entry, and when it was last free

    @property
    def observed(self) -> tuple[Array, ...]:
        """What `log_density` takes."""
        return self.responses + self.window

    def __len__(self) -> int:
        return len(self.treatment)

    @property
    def ones(self) -> Array:
        """The design of a constant."""
        return _ones(len(self.treatment))

    @property
    def row_weights(self) -> Array:
        return self.ones[0] if self.weights is None else self.weights

    def weighted(self, values: Array) -> Array:
        """Rows run along the last axis."""
        return values if self.weights is None else values * self.weights

    def rows(self, index: Any) -> Chunk:
        return Chunk(
            tuple(y[index] for y in self.responses),
            tuple(d.rows(index) for d in self.designs),
            self.treatment[index],
            None if self.weights is None else self.weights[index],
            tuple(each[index] for each in self.window),
        )


@dataclass(frozen=True, eq=False)
class Sample:
    coding: Coding
    source: str
    given: pd.DataFrame  # every row that the user gave; with visits, one for each patient
    kept: NDArray[np.bool_] | None  # None when no row was dropped
    weights: str | None = None  # their column
    dropout_shifts: tuple[float, ...] = ()  # by arm: added to the outcomes at missed visits

    @classmethod
    def of(
        cls,
        model: FrugalModel,
        frame: pd.DataFrame,
        source: str,
        *,
        drop: bool = False,
        coding: Coding | None = None,
        weights: str | None = None,
    ) -> Sample:
        """Check the frame's columns, and learn the coding on it unless one is given.

        Rows of weight 0 are not part of the sample.
        """
        _checks.data_frame(source, frame)
        if weights is not None:  # such rows may hold what the coding cannot, as a new level
            counted = read_weights(frame, weights, None, source) > 0
            frame = frame if counted.all() else frame[counted]
        visits = None
        if structure(model).long_format is not None:
            frame, visits = _by_patient(model, frame, source, drop, coding, weights)
        # A copy keeps later edits by the user out of the result; huge frames are only read.
        frame = frame.copy() if frame.size <= _CACHE_CELLS or source == TRIAL else frame
        names = list(structure(model).columns)
        names += [
            name for name in (model.cluster, structure(model).entry) if name and name in frame
        ]
        data = {name: _checks.column(frame, name, source) for name in names}
        kept = _complete_rows(data, source, drop)
        rows = len(frame) if kept is None else int(kept.sum())
        if rows < 2:
            dropped = "" if kept is None else " once rows with missing values are dropped"
            raise InputError(f"The {source} has too few rows: {rows}{dropped}. Give it more.")
        if coding is None:
            complete = data if kept is None else {name: s[kept] for name, s in data.items()}
            coding = learning.learn(model, complete, source, visits)
        sample = cls(coding, source, frame, kept, weights)
        sample._series.update(data)
        _ = sample._weights
        return sample

    def once(self, work: Callable[..., _T], *arguments: Hashable) -> _T:
        """`work(self, *arguments)`, remembered: a study fuses one trial many times."""
        return self._memo((work, *arguments), work, self, *arguments)

    @cached_property
    def _memo(self) -> Memo:
        return Memo()

    @cached_property
    def _series(self) -> dict[str, pd.Series]:
        """The columns looked up so far, since pandas is slow to do that."""
        return {}

    @cached_property
    def _weights(self) -> Array | None:
        if self.weights is None:
            return None
        return read_weights(self.given, self.weights, self.kept, self.source)

    @property
    def row_weights(self) -> Array:
        """Of the analysed rows; 1 each if there are none."""
        if self._weights is None:
            return np.ones(self.size)
        return self._weights if self.kept is None else self._weights[self.kept]

    @cached_property
    def total_weight(self) -> float:
        return float(self.size if self.weights is None else self.row_weights.sum())

    @property
    def unit(self) -> str | None:
        """The column of clusters, if this source has it."""
        cluster = self.coding.model.cluster
        return cluster if cluster is not None and cluster in self.given else None

    @cached_property
    def visit_labels(self) -> list[str]:
        """This source's own."""
        known = self.coding.structure.long_format
        return [] if known is None else known.labels(self.given)

    @cached_property
    def at_visits(self) -> Array:
        """Patients × `visit_labels`, with NaN for a visit that was missed."""
        known = self.coding.structure.long_format
        return np.zeros((self.size, 0)) if known is None else known.outcomes(self.frame)

    @property
    def treatment(self) -> Array:
        return np.concatenate([chunk.treatment for chunk in self.chunks()])

    @cached_property
    def units(self) -> SamplingUnits:
        if self.unit is None:
            return SamplingUnits(self.size)
        codes, labels = self.frame[self.unit].factorize()
        return SamplingUnits(len(labels), codes)

    @property
    def unit_labels(self) -> pd.Index:
        """What a user knows each unit by."""
        return self.frame.index if self.unit is None else pd.Index(self.frame[self.unit].unique())

    @property
    def effective_size(self) -> float:
        """The number of units, less what unequal weights cost."""
        return self.total_weight / self.units.rows_per_unit

    @property
    def outcome(self) -> Array:
        return np.concatenate([chunk.responses[0] for chunk in self.chunks()])

    @cached_property
    def size(self) -> int:
        return len(self.given) if self.kept is None else int(self.kept.sum())

    @property
    def dropped(self) -> int:
        lost = self.given.attrs.get(visit_data.DROPPED, 0) if self.coding.visits else 0
        return len(self.given) - self.size + int(lost)

    @property
    def frame(self) -> pd.DataFrame:
        """The rows that are analysed, with all their columns."""
        return self.given if self.kept is None else self.given[self.kept]

    def columns(self, rows: slice = slice(None)) -> dict[str, Column]:
        """The model's columns as the coding reads them, for a slice of the given rows."""
        whole = rows.indices(len(self.given))[:2] == (0, len(self.given))
        if whole and len(self.given) * len(self.coding.types) <= _CHUNK_CELLS:
            return dict(self._columns)
        return self._read(rows)

    @cached_property
    def _columns(self) -> dict[str, Column]:
        return self._read(slice(None))

    @cached_property
    def unseen(self) -> tuple[UnseenLevels, ...]:
        if self.source != EXTERNAL:
            return ()
        return tuple(unseen_levels(self.coding, self.given, self.kept, self.source))

    @cached_property
    def _readable(self) -> dict[str, pd.Series]:
        return {each.column: each.readable(self.given[each.column]) for each in self.unseen}

    def _read(self, rows: slice) -> dict[str, Column]:
        read: dict[str, Column] = {}
        times = {
            name: each[rows if self.kept is None else self._among_kept(rows)]
            for name, each in self.times.items()
        }
        for name, kind in self.coding.types.items():
            if name in times:
                read[name] = times[name]
                continue
            if (series := self._series.get(name)) is None:
                series = self._series[name] = self.given[name]
            series = self._readable.get(name, series)
            if rows.indices(len(series))[:2] != (0, len(series)):
                series = series.iloc[rows]
            if self.kept is not None:
                series = series[self.kept[rows]]
            if name == self.coding.model.treatment and self.coding.model.control is not None:
                _check_arms(series, kind.levels, self.source)
            if kind.kind == "ordinal":
                read[name] = ordinal.read(series, kind.levels, self.source)
            else:
                read[name] = columns.read(series, kind, self.source)
        for other in self.causes[1:]:
            read[COMPETING] = other.columns(rows)[self.coding.structure.event_column]
        return read | times

    def _among_kept(self, rows: slice) -> slice:
        assert self.kept is not None
        return slice(*(int(self.kept[:end].sum()) for end in rows.indices(len(self.kept))[:2]))

    @cached_property
    def times(self) -> dict[str, Array]:
        """With `Surv`: the analysed rows' exits and any entries, by column."""
        coding, shape = self.coding, self.coding.structure
        if coding.follow_up is None:
            return {}
        names = [name for name in (shape.response, shape.entry) if name and name in self.given]
        data = {n: self.given[n] if self.kept is None else self.given[n][self.kept] for n in names}
        return event_coding.times(shape, data, coding.types[names[0]], coding.anchors, self.source)

    @property
    def entry(self) -> Array | None:
        """When each row came under observation, if the source says."""
        return self.times.get(self.coding.structure.entry or "")

    @cached_property
    def visit_times(self) -> Array:
        """The times at which this source's events heap."""
        follow_up, status = self.coding.follow_up, self.coding.structure.event_column
        if follow_up is None or follow_up.visits is None:
            return np.zeros(0)
        given = self.given[status] if self.kept is None else self.given[status][self.kept]
        event = columns.as_numbers(columns.read(given, self.coding.types[status], self.source)) > 0
        return event_times.visit_times(
            follow_up.positive(self.times[self.coding.structure.response]), event
        )

    @cached_property
    def causes(self) -> tuple[Sample, ...]:
        """As in `Coding`."""
        return tuple(replace(self, coding=each) for each in self.coding.causes)

    def outcome_design(self, arm: float) -> Design:
        """The outcome's design had every row been in the arm of that code."""
        model = self.coding.model
        given = self.coding.types[model.treatment].column(np.full(self.size, int(arm)))
        values = {**self.columns(), model.treatment: given}
        return model_matrix.build(
            structure(model).formulas[0], values, self.size, self.coding.states, self.source
        )

    def chunks(self, most: int | None = None) -> Iterator[Chunk]:
        """The rows in order, at most `most` at a time."""
        cached = self.size * self._width <= _CACHE_CELLS
        for chunk in self._cache if cached else self._build():
            if most is None or len(chunk) <= most:
                yield chunk
            else:
                yield from (chunk.rows(slice(i, i + most)) for i in range(0, len(chunk), most))

    def thinned(self, most: int) -> Iterator[Chunk]:
        """About `most` rows, taken evenly from all."""
        stride = -(-self.size // most)
        for chunk in self.chunks():
            yield chunk if stride == 1 else chunk.rows(np.arange(0, len(chunk), stride))

    @cached_property
    def _width(self) -> int:
        return sum(map(len, self.coding.terms)) + len(self.coding.families) + 1

    @cached_property
    def _cache(self) -> tuple[Chunk, ...]:
        return tuple(self._build())

    def _build(self) -> Iterator[Chunk]:
        coding, states = self.coding, self.coding.states
        step = min(max(_CHUNK_CELLS // self._width, 1024), _CHUNK_ROWS)
        for start in range(0, len(self.given), step):
            part = slice(start, start + step)
            values = self.columns(part)
            treatment = columns.as_numbers(values[coding.model.treatment])
            if not (rows := len(treatment)):
                continue
            responses = [self._response(name, values) for name in coding.structure.margins]
            designs = [
                model_matrix.build(f, values, rows, states, self.source)
                for f in coding.structure.formulas
            ]
            if coding.adjustment is not None:
                modifiers = without_treatment(designs[0], coding.with_treatment[0])
                designs[1] = coding.adjustment.standardised(designs[1], modifiers)
            for each in self.unseen:  # a standardised term of 0 is the trial's average
                average = (
                    each.left_out
                    | each.rows[part][slice(None) if self.kept is None else self.kept[part]]
                )
                using = np.array([each.column in used for used in designs[1].uses])
                designs[1].matrix[np.ix_(using, average)] = 0.0
            terms = compress(designs[0].matrix, coding.with_treatment[0])
            treatment = next((x for x in terms if (x == treatment).all()), treatment)  # held once
            weights = None if self._weights is None else self._weights[part]
            if weights is not None and self.kept is not None:
                weights = weights[self.kept[part]]
            window = self._window(responses[0], values)
            yield Chunk(tuple(responses), tuple(designs), treatment, weights, window)

    def _window(self, outcome: Array, read: Mapping[str, Column]) -> tuple[Array, ...]:
        if self.entry is None and not len(self.visit_times):
            return ()
        time, event = event_times.unpack(outcome)
        entry = 0 * time if self.entry is None else read[str(self.coding.structure.entry)]
        entry = np.minimum(columns.as_numbers(entry), time)  # follow-up may have been cut short
        return entry, np.maximum(event_times.since_last_visit(time, event, self.visit_times), entry)

    def _response(self, name: str, read: Mapping[str, Column]) -> Array:
        values, follow_up = read[name], self.coding.follow_up
        if isinstance(values, Factor):
            return values.codes.astype(float)
        family = self.coding.families[name]
        if follow_up is not None and name == self.coding.structure.response:
            event = columns.as_numbers(read[self.coding.structure.event_column]) > 0
            time, end = follow_up.positive(values), getattr(family, "end", None) or np.inf
            return event_times.pack(np.minimum(time, end), event & (time <= end))
        allowed = family.in_support(values)
        if not np.all(allowed):
            raise InputError(
                f"Column {name!r} of the {self.source} has "
                f"{listed(np.unique(values[~allowed]), 4)}, but the {family.name} family allows "
                f"only {family.support}. Correct those values, or choose another family with "
                + argument("families", {name: ...})
                + "."
            )
        return values


def _by_patient(
    model: FrugalModel,
    rows: pd.DataFrame,
    source: str,
    drop: bool,
    coding: Coding | None,
    weights: str | None,
) -> tuple[pd.DataFrame, visit_data.Visits | None]:
    """One row for each patient; and without a coding, the visits that it is to have."""
    known = structure(model).long_format
    assert known is not None
    if coding and coding.visits and known.visit not in rows and not known.labels(rows):
        numbered = {} if known.patient in rows else {known.patient: np.arange(len(rows))}
        rows = rows.assign(**numbered, **{known.visit: coding.visits.horizon})
        rows.attrs[visit_data.UNDATED] = True
    fixed = [name for name in structure(model).columns if name != known.outcome]
    fixed += [name for name in (model.cluster, weights) if name is not None and name in rows]
    patients = known.by_patient(rows, fixed, source, drop=drop)
    if coding is not None:
        return patients, None
    declared = known.visit not in rows or getattr(rows[known.visit].dtype, "ordered", False)
    return patients, learning.learn_visits(model, known.labels(patients), declared=bool(declared))


def _check_arms(series: pd.Series, arms: tuple[str, ...], source: str) -> None:
    if others := [arm for arm in columns.as_factor(series, source).levels if arm not in arms]:
        raise InputError(
            f"Column {series.name!r} of the {source} has the arm(s) {listed(others)}, which the "
            f"trial lacks; its arms are {listed(arms, 12)}. Remove those rows, or give them the "
            "label of the trial's arm that they are."
        )


@lru_cache(maxsize=4)
def _ones(rows: int) -> Array:
    ones = np.ones((1, rows))
    ones.flags.writeable = False
    return ones


def _complete_rows(
    data: Mapping[str, pd.Series], source: str, drop: bool
) -> NDArray[np.bool_] | None:
    kept = None
    for name, series in data.items():
        starts = range(0, len(series), _CHUNK_CELLS // 4)
        pieces = [series.iloc[i : i + starts.step] for i in starts] if starts[1:] else [series]
        each = zip(starts, (columns.absent(piece, source) for piece in pieces), strict=False)
        if not (gaps := [(start, missing) for start, missing in each if missing.any()]):
            continue
        absent = np.zeros(len(series), dtype=bool)
        for start, missing in gaps:
            absent[start : start + len(missing)] = missing
        if not drop:
            first = int(np.argmax(absent))
            raise InputError(
                f"Column {name!r} of the {source} has {absent.sum():,} missing or infinite "
                f"value(s), first {listed([series.iloc[first]])} in row "
                f"{listed([series.index[first]])}. Mend them, or pass "
                + argument("missing", "drop")
                + " to drop and count those rows, or "
                + argument("missing", "impute")
                + " to fuse."
            )
        kept = ~absent if kept is None else kept & ~absent
    return kept


def follow_up_rows(samples: Sequence[Sample], powers: Sequence[float] = (1.0,)) -> FollowUpRows:
    """Stacked, at their powers. The times are as given, with no change to zeros or long ones."""
    pairs = [(each, eta) for each, eta in zip(samples, powers, strict=True) if eta]
    shape, read = samples[0].coding.structure, [each.columns() for each, _ in pairs]

    def stacked(name: str | None) -> Array:
        each = (r.get(name or "", 0 * np.asarray(r[shape.response])) for r in read)
        return np.concatenate(list(map(columns.as_numbers, each)))

    time, entry = np.split(
        event_times.merged(np.append(stacked(shape.response), stacked(shape.entry))), 2
    )
    return FollowUpRows(
        time,
        stacked(shape.status) > 0,
        entry,
        stacked(shape.model.treatment).astype(np.intp),
        np.concatenate([eta * each.row_weights for each, eta in pairs]),
        stacked(COMPETING) > 0 if COMPETING in read[0] else None,
    )
