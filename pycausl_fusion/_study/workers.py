"""Running replicates in this process, on joblib, or on a Dask cluster."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from pickle import PicklingError
from typing import Any, TypeAlias

from pycausl_fusion import _checks, _progress
from pycausl_fusion._errors import FusionError, InputError
from pycausl_fusion._study.checkpoint import opened
from pycausl_fusion._study.fit_cache import forget
from pycausl_fusion._study.plan import StudyPlan
from pycausl_fusion._study.replicate import replicate
from pycausl_fusion._study.replicate_result import ReplicateResult
from pycausl_fusion._study.tables import Results

Task: TypeAlias = tuple[int, int]  # a scenario's place, and a replicate's number
Finished: TypeAlias = Generator[ReplicateResult, None, None]

MOST_REPLICATES = 1_000_000
_QUEUED = 2_000
_BATCH_SECONDS = 2.0  # progress and the checkpoint wait for a whole batch
_DIED = "A worker died, perhaps for lack of memory. Run again, with a checkpoint and fewer workers."


def run(
    plan: StudyPlan,
    replicates: int,
    jobs: int,
    client: Any,
    path: Path | None,
    progress: bool | None,
) -> Results:
    """Each scenario's records, in order, however the work was shared out."""
    replicates = _checks.whole_number("replicates", replicates, 1, MOST_REPLICATES)
    _check_workers(jobs, client)
    with ExitStack() as stack:
        stack.callback(forget)
        saved = None if path is None else stack.enter_context(opened(path, plan))
        plan, done = (plan, {}) if saved is None else (saved.plan, dict(saved.records))
        tasks = [
            (place, number)
            for number in range(replicates)
            for place, scenario in enumerate(plan.scenarios)
            if (scenario.name, number) not in done
        ]
        total = replicates * len(plan.scenarios)
        step = stack.enter_context(
            _progress.steps("study", total, show=progress, done=total - len(tasks), at_once=True)
        )
        finished = (
            _on_joblib(plan, tasks, jobs) if client is None else _on_dask(plan, tasks, client)
        )
        for record in stack.enter_context(closing(finished)):
            done[record.scenario, record.replicate] = record
            if saved is not None:
                saved.add(record)
            step()
    records = [[done[each.name, number] for number in range(replicates)] for each in plan.scenarios]
    return Results(plan, records, () if saved is None else saved.warnings)


def _check_workers(jobs: int, client: Any) -> None:
    if _checks.whole_number("jobs", jobs, -1, 1024) == 0:
        raise InputError("jobs=0 cannot be used. Give 1 or more, or -1 for every core.")
    if client is None:
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('client= needs Dask: pip install "pycausl_fusion[dask]".') from None
    if not isinstance(client, Client):
        raise InputError(f"client must be a distributed.Client, not {type(client).__name__}.")
    if jobs != 1:
        raise InputError("Give jobs or client, not both: a Dask cluster has its own workers.")


def _unsendable(error: Exception) -> InputError:
    return InputError(
        f"A scenario or a method cannot be sent to the workers: {error} Keep open files and "
        "connections out of those functions, or use jobs=1."
    )


def _on_joblib(plan: StudyPlan, tasks: Sequence[Task], jobs: int) -> Finished:
    if jobs == 1 or not tasks:
        yield from (replicate(plan, *task) for task in tasks)
        return
    from joblib import Parallel, delayed

    parallel, pace = Parallel(n_jobs=jobs, return_as="generator_unordered"), float("inf")

    def batches() -> Iterator[list[Task]]:
        """Scenarios can share a replicate's trial, so quick ones go to one worker together."""
        for _, same in groupby(tasks, itemgetter(1)):
            group, quick = list(same), pace * len(plan.scenarios) < _BATCH_SECONDS
            yield from [group] if quick else [[task] for task in group]

    try:
        for records, seconds in parallel(delayed(_batch)(plan, each) for each in batches()):
            pace = seconds / len(records)
            yield from records
    except PicklingError as error:
        raise _unsendable(error) from error
    except BrokenExecutor as error:
        raise FusionError(_DIED) from error


def _batch(plan: StudyPlan, tasks: Sequence[Task]) -> tuple[list[ReplicateResult], float]:
    start = time.perf_counter()
    return [replicate(plan, *task) for task in tasks], time.perf_counter() - start


def _on_dask(plan: StudyPlan, tasks: Sequence[Task], client: Any) -> Finished:
    from distributed import KilledWorker, as_completed

    try:  # as a task's result, the plan is sent once, and is made again if its worker dies
        shared = client.submit(_same, plan, pure=False)
    except TypeError as error:
        raise _unsendable(error) from error
    waiting, running = iter(tasks), as_completed(loop=client.loop)
    try:
        while True:
            if running.count() <= _QUEUED // 2 and (more := list(islice(waiting, _QUEUED // 2))):
                running.update(client.map(_task, more, plan=shared, pure=False))
            if running.is_empty():
                return
            yield from client.gather(running.next_batch())
    except KilledWorker as error:
        raise FusionError(_DIED) from error
    finally:
        running.clear()


def _same(plan: StudyPlan) -> StudyPlan:
    return plan


def _task(task: Task, plan: StudyPlan) -> ReplicateResult:
    return replicate(plan, *task)
