"""Scoring estimators against the encoder, a frame at a time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from app.records.frame import POLARITY_KNOWN, POLARITY_UNKNOWN, Frame
from app.records.result import EstimatorScore


class ScoreKeeper:
    """Lost samples count as not valid. With no encoder there is a valid fraction, but no error."""

    def __init__(self, estimator_names: Iterable[str]) -> None:
        self._tallies = {name: _Tally() for name in estimator_names}

    def add(self, frame: Frame) -> None:
        if len(frame):
            for name, tally in self._tallies.items():
                tally.add(frame, name)

    def scores(self) -> dict[str, EstimatorScore]:
        return {name: tally.score() for name, tally in self._tallies.items()}


@dataclass
class _Tally:
    samples: int = 0
    valid: int = 0
    compared: int = 0
    sum_of_squares: float = 0.0
    peak: float = 0.0
    least_status: float = math.inf

    def add(self, frame: Frame, name: str) -> None:
        error, status = frame[f"error_{name}"], frame[f"status_{name}"]
        self.samples += len(frame)
        least_status, peak = float(status.min()), float(np.abs(error).max())
        if not (least_status >= POLARITY_UNKNOWN and math.isfinite(peak)):
            valid = status >= POLARITY_UNKNOWN
            if f"theta_{name}" in frame.layout.units:  # an estimate that is not a number is not valid
                valid &= np.isfinite(frame[f"theta_{name}"])
            error, status = error[valid & np.isfinite(error)], status[valid]
            least_status, peak = float(status.min(initial=np.inf)), float(np.abs(error).max(initial=0))
        self.valid += len(status)
        self.compared += len(error)
        self.sum_of_squares += float(np.square(error, dtype=np.float64).sum())
        self.peak = max(self.peak, peak)
        self.least_status = min(self.least_status, least_status)

    def score(self) -> EstimatorScore:
        return EstimatorScore(
            rmsd_rad=math.sqrt(self.sum_of_squares / self.compared) if self.compared else None,
            peak_rad=self.peak if self.compared else None,
            valid_fraction=self.valid / self.samples if self.samples else 0.0,
            polarity_known=self.valid > 0 and self.least_status >= POLARITY_KNOWN,
        )
