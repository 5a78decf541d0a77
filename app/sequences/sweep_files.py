"""A sweep's folder: what it is a sweep of, a run for each point, the table and the heat map."""

import itertools
import json
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from app.documents import check_version
from app.errors import InputError
from app.records.output import new_file
from app.records.reader import is_run
from app.records.result import RunResult
from app.records.run_documents import read_result
from app.records.tables import write_table

SWEEP_FORMAT_VERSION = 1
ABOUT, TABLE, HEAT_MAP = "sweep.json", "table.csv", "heat-map.png"


@dataclass(frozen=True)
class SweepPoint:
    values: dict[str, float]
    result: RunResult


@dataclass(frozen=True)
class SweepResult:
    folder: Path
    points: list[SweepPoint]
    table: Path
    heat_map: Path

    def best(self, estimator: str) -> SweepPoint | None:
        """The point with that estimator's least RMSD, of those that ran to their end with a valid angle."""
        scored = [
            (score.rmsd_rad, index)
            for index, point in enumerate(self.points)
            if point.result.outcome in ("pass", "fail")
            and (score := point.result.estimators.get(estimator))
            and score.rmsd_rad is not None
            and score.valid_fraction > 0.9
        ]
        return self.points[min(scored)[1]] if scored else None


class SweepFolder:
    """Opening the folder of the same sweep again resumes it; any other content is refused."""

    def __init__(self, path: Path, about: dict[str, Any]) -> None:
        self.path, self._held = path, ExitStack()
        self._about = json.loads(json.dumps({"format_version": SWEEP_FORMAT_VERSION} | about))

    def __enter__(self) -> Self:
        import filelock

        if (self.path / ABOUT).is_file():
            self._check_same()
        elif self.path.exists() and not (self.path.is_dir() and not any(self.path.iterdir())):
            raise InputError(f"{self.path}: already exists and is not a sweep; choose a new folder")
        else:
            with new_file(self.path / ABOUT) as file:
                file.write(json.dumps(self._about, indent=1).encode())
        try:
            self._held.enter_context(filelock.FileLock(self.path / ".lock", timeout=0))
        except filelock.Timeout:
            raise InputError(f"{self.path}: this sweep is running in another program") from None
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def finished(self, index: int) -> RunResult | None:
        """A simulated trip is a result. On a real rig the point is run again."""
        final = ("pass", "fail", "tripped") if self._about["rig"]["devices"] is None else ("pass", "fail")
        for folder in itertools.takewhile(Path.exists, self._attempts(index)):
            result = read_result(folder)[0] if is_run(folder) else None
            if result and result.outcome in final:
                return result.model_copy(update={"folder": str(folder)})
        return None

    def new_run(self, index: int) -> Path:
        return next(folder for folder in self._attempts(index) if not folder.exists()).absolute()

    def summarise(self, title: str, axes: dict[str, list[float]], points: list[SweepPoint]) -> SweepResult:
        """The table and the heat map are drawn from the runs, so they alone are ever replaced."""
        from app.reports.heat_map import draw_heat_map

        names = list(dict.fromkeys(name for point in points for name in point.result.estimators))
        scores = [(name, key) for name in names for key in ("rmsd_rad", "peak_rad", "valid_fraction")]
        rows = [
            [
                *point.values.values(),
                point.result.outcome,
                *(getattr(point.result.estimators.get(name), key, None) for name, key in scores),
                point.result.cause,
                Path(point.result.folder).name if point.result.folder else None,
            ]
            for point in points
        ]
        header = [*axes, "outcome", *(f"{name}_{key}" for name, key in scores), "cause", "run"]
        write_table(self.path / TABLE, header, rows, overwrite=True)
        draw_heat_map(title, axes, [(point.values, point.result) for point in points], self.path / HEAT_MAP)
        return SweepResult(self.path, points, self.path / TABLE, self.path / HEAT_MAP)

    def _attempts(self, index: int) -> Any:
        return (self.path / f"point-{index + 1:04d}{f'-{again}' if again > 1 else ''}" for again in itertools.count(1))

    def _check_same(self) -> None:
        try:
            before = dict(json.loads((self.path / ABOUT).read_bytes()))
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{self.path / ABOUT}: is damaged; choose a new folder") from None
        check_version(before, SWEEP_FORMAT_VERSION, str(self.path / ABOUT))
        # The order of the grid's keys numbers the points.
        differing = [key for key, value in self._about.items() if before.get(key) != value]
        if differing or list(before["grid"]) != list(self._about["grid"]):
            raise InputError(
                f"{self.path}: holds a sweep with another {(differing or ['grid'])[0]}; choose a new folder"
            )
