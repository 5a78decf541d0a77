"""Running the estimators over a capture or a run."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.captures.model import part_of
from app.captures.prepare import Paths, as_paths
from app.captures.replay_sources import Source, capture_source, run_source
from app.errors import InputError
from app.finding_text import sentence
from app.messages import Action, Message
from app.records.channels import Channels
from app.records.frame import Frame
from app.records.output import new_file
from app.records.reader import is_run, open_run
from app.records.result import EstimatorScore, RunResult
from app.records.scores import ScoreKeeper
from app.rigs.calibration_files import CalibrationLike
from app.rigs.given_estimators import EstimatorsLike, with_estimators
from app.rigs.rig import RigLike
from estimators.parameters import Injection

DEFAULT_SKIP_S = 0.5
#: A replay up to this size is kept once a channel is asked for, so that the others come at once.
KEPT_BYTES = 512 * 1024**2


class Replay(Channels):
    """`replay["theta_fused"]` and `replay.t`. Samples are worked out when asked for, so any length fits."""

    def __init__(self, result: RunResult, source: Source) -> None:
        self.result, self.layout, self._source = result, source.layout, source

    def __repr__(self) -> str:
        return f"<Replay: {len(self)} samples of {', '.join(self)}>"

    def __len__(self) -> int:
        return self._source.samples

    def __getitem__(self, channel: str) -> NDArray[Any]:
        if channel == "t":
            return self.t
        row = self.layout.row(channel)
        if 4 * len(self) * len(self.channels) <= KEPT_BYTES:
            return self._whole[row].copy()
        return np.concatenate([frame[channel].copy() for frame in self.frames()])

    @cached_property
    def _whole(self) -> NDArray[np.float32]:
        return np.hstack([frame.data.copy() for frame in self.frames()])

    @property
    def injection(self) -> Injection:
        """As it was found in a capture, whatever the rig file said; or as a run started."""
        return self._source.injection

    @property
    def t(self) -> NDArray[np.float64]:
        """On the capture's own time axis."""
        return self._source.start_s + np.arange(self._source.samples) / self.layout.sample_rate_hz

    def frames(self) -> Iterator[Frame]:
        """Numbered from 0."""
        return self._source.frames()

    def write_csv(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """`t`, each estimator's angle, and then the uncertainties that there are. Both are nan where not valid."""
        wanted = [f"{kind}_{name}" for kind in ("theta", "uncertainty") for name in self.layout.estimators]
        names = [name for name in wanted if name in self.layout.units]
        line = "%.12g" + ",%.9g" * len(names) + "\n"
        with new_file(Path(path), overwrite) as file:
            file.write((",".join(["t", *names]) + "\n").encode())
            for frame in self.frames():
                rows = np.vstack([self._source.start_s + frame.t, *(frame[name] for name in names)]).T.tolist()
                file.write("".join([line % tuple(row) for row in rows]).encode())


def replay(
    source: Paths,
    rig: RigLike | None = None,
    calibration: CalibrationLike | None = None,
    *,
    mapping: Sequence[str] = (),
    skip_s: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    estimators: EstimatorsLike = (),
    progress: Callable[[float], None] | None = None,
) -> Replay:
    """A run needs no rig: left alone, it gives the estimates that were seen live.

    Scores leave out the first `skip_s`. By default that is 0.5 s, or a run's first window.
    """
    paths, overrides = as_paths(source), with_estimators(overrides, estimators)
    if is_run(paths[0]):
        if mapping or len(paths) > 1:
            raise InputError(f"{paths[0]}: is a run, which is replayed alone and needs no channel mapping")
        origin = run_source(open_run(paths[0]), rig, calibration, overrides)
    elif rig is None:
        needs = "a capture needs a rig file with its [motor] and [injection]"
        raise InputError(Message(f"{paths[0]}: {needs}; ", Action.GIVE_RIG))
    else:
        origin = capture_source(paths, rig, calibration, mapping, overrides, part_of(progress, 0.0, 0.8))
    rate, names = origin.layout.sample_rate_hz, origin.layout.estimators
    duration_s = origin.samples / rate
    if skip_s is not None and not 0 <= skip_s < duration_s:
        raise InputError(
            f"{paths[0]}: lasts {duration_s:g} s, so the time to skip must be from 0 to that, not {skip_s:g}"
        )
    default = origin.scored_s or (min(DEFAULT_SKIP_S, duration_s / 2), duration_s)
    first, end = (round(time_s * rate) for time_s in (default if skip_s is None else (skip_s, duration_s)))

    keeper = ScoreKeeper(names)
    for frame in origin.frames():
        keeper.add(frame.between(first, end))
        part_of(progress, 0.8, 1.0)(frame.end_sample / origin.samples)
    scores = keeper.scores() | {name: EstimatorScore(unavailable=why) for name, why in origin.unavailable.items()}
    any_valid = any(score.valid_fraction for score in scores.values())
    named = [sentence(found) for found in origin.findings]
    result = RunResult(
        outcome="pass" if any_valid else "fail",
        cause="" if any_valid else "no estimator gave a valid angle",
        duration_s=duration_s,
        samples=origin.samples,
        lost_samples=origin.lost_samples,
        estimators=scores,
        warnings=list(dict.fromkeys([*origin.warnings, *(named or _offset_warning(scores))])),
        findings=origin.findings,
    )
    return Replay(result, origin)


def _offset_warning(scores: Mapping[str, EstimatorScore]) -> list[str]:
    """An error whose peak is hardly above its RMSD is a constant. If any estimator is near, it is not the encoder's."""
    errors = [(score.rmsd_rad, score.peak_rad or 0.0, name) for name, score in scores.items() if score.rmsd_rad]
    if not errors or min(errors)[0] < 0.1:
        return []
    for rmsd_rad, peak_rad, name in errors:
        if 0.2 < rmsd_rad > 0.9 * peak_rad:
            return [
                f"{name} stays a constant {rmsd_rad:.2f} rad from the encoder, whose zero is probably not on the"
                " magnet's d axis. Commissioning from a capture of this set-up finds that offset."
            ]
    return []
