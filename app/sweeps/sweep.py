"""Running a sequence over a grid of parameters and rig keys."""

import itertools
import json
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from app.bench.automatic_calibration import automatic_calibration
from app.bench.backend import Backend
from app.bench.bench import Bench
from app.bench.energising import Energising
from app.bench.operations import require_confirmation
from app.bench.sequencing.plan import Plan
from app.errors import InputError, StoppedError
from app.estimation.config import EstimatorConfig
from app.messages import Message
from app.records.writer import new_run_folder
from app.rigs.calibration_files import CalibrationLike, calibration_for
from app.rigs.given_estimators import EstimatorsLike, with_estimators
from app.rigs.rig import DEFAULT_RIG, Rig, RigLike, load_rig
from app.sequences.sequence import SequenceLike, split_settings
from app.sweeps.fingerprint import code_fingerprint
from app.sweeps.grid import checked_axes
from app.sweeps.running import Task, run_real, run_simulated
from app.sweeps.sweep_files import SweepFolder, SweepPoint, SweepResult

#: A point that changes only these keeps the commissioned motor and inverter, and refits the paper's corrections.
CORRECTED_KEYS = ("injection.", "estimators.")


def sweep(
    sequence: SequenceLike,
    grid: Mapping[str, Sequence[float]],
    rig: RigLike = DEFAULT_RIG,
    calibration: CalibrationLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    estimators: EstimatorsLike = (),
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    confirm: bool = False,
    progress: Callable[[float], None] | None = None,
    cancel: threading.Event | None = None,
    watch: Callable[[Bench], object] | None = None,
) -> SweepResult:
    """`grid` and `overrides` (or `settings`, its other name) take sequence parameters and dotted rig keys.

    The same `out` again resumes; if an estimator's code has changed since, every point runs again.

    Simulated points go to `executor`, by default a process for each core. Real ones run one at a time, and a trip
    ends the sweep. Setting `cancel` stops it, and raises `StoppedError`. `watch` is given each real point's bench.
    """
    if twice := sorted(set(settings or {}) & set(overrides or {})):
        raise InputError(f"{twice[0]} is given in both overrides and settings; give it once")
    base, axes, points, tasks, plans = _planned(
        sequence, grid, rig, calibration, {**(settings or {}), **(overrides or {})}, estimators, seed
    )
    given, cancel = tasks[0].calibration, cancel or threading.Event()
    require_confirmation(base.simulated, confirm)
    about = {
        "grid": axes,
        "seed": int(seed),
        "sequence": plans[0].sequence.document,
        "rig": base.document(),
        "calibration": given.model_dump() if given else None,
    }
    rate_hz = Backend(base, seed, paced=False).devices.inverter.sample_rate_hz
    code = code_fingerprint(EstimatorConfig.of(base, given, rate_hz).kinds.values())
    with SweepFolder(Path(out) if out else new_run_folder(f"sweep-{plans[0].name}"), about, code) as folder:
        results = {index: result for index in range(len(points)) if (result := folder.finished(index))}
        waiting = {
            index: replace(task, out=folder.new_run(index)) for index, task in enumerate(tasks) if index not in results
        }
        if waiting and base.simulated:
            finished = run_simulated(_share_commissioning(waiting, base, axes), executor, cancel)
        else:
            finished = run_real(waiting, cancel, watch)
        with closing(finished):
            for index, result in finished:
                results[index] = result
                if progress:
                    progress(len(results) / len(points))
        done = [SweepPoint(point, results[index]) for index, point in enumerate(points) if index in results]
        outcome = folder.summarise(plans[0].name, axes, done)
    if cancel.is_set() and len(done) < len(points):
        raise StoppedError(f"the sweep was stopped; it resumes in {folder.path}")
    return outcome


def worst_case(
    sequence: SequenceLike,
    grid: Mapping[str, Sequence[float]],
    rig: RigLike,
    calibration: CalibrationLike | None,
    settings: Mapping[str, Any],
) -> Energising:
    """Over all the points, each of which is checked. Nothing moves."""
    *_, tasks, plans = _planned(sequence, grid, rig, calibration, settings)
    return Energising.worst_of(plan.energising(task.rig) for task, plan in zip(tasks, plans, strict=True))


def _planned(
    sequence: SequenceLike,
    grid: Mapping[str, Sequence[float]],
    rig: RigLike,
    calibration: CalibrationLike | None,
    settings: Mapping[str, Any],
    estimators: EstimatorsLike = (),
    seed: int = 0,
) -> tuple[Rig, dict[str, list[float]], list[dict[str, float]], list[Task], list[Plan]]:
    parameters, rig_keys = split_settings(settings)
    base = load_rig(rig, with_estimators(rig_keys, estimators))
    axes, given = checked_axes(grid), calibration_for(base, calibration)
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    tasks, plans = [], []
    for point in points:
        own_parameters, own_overrides = split_settings(point)
        try:
            tasks.append(Task(sequence, base.changed(own_overrides), parameters | own_parameters, given, None, seed))
            plans.append(Bench(tasks[-1].rig, given, seed=seed).plan(sequence, tasks[-1].parameters))
        except InputError as error:
            raise InputError(Message(f"at {json.dumps(point)}: ", error)) from None
    return base, axes, points, tasks, plans


def _share_commissioning(tasks: dict[int, Task], base: Rig, axes: Mapping[str, object]) -> dict[int, Task]:
    """Commission once where the points have the same motor and inverter."""
    first, keys = next(iter(tasks.values())), [key for key in axes if "." in key]
    if (
        first.calibration
        or not base.file.commissioning.automatic
        or not all(key.startswith(CORRECTED_KEYS) for key in keys)
    ):
        return tasks
    found = automatic_calibration(base)
    return {
        index: replace(task, model=found) if keys else replace(task, calibration=found) for index, task in tasks.items()
    }
