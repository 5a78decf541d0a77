"""One of the paper's claims beside our result."""

from dataclasses import dataclass

from app.records.frame import Frame
from app.records.result import EstimatorScore
from app.records.scores import ScoreKeeper


@dataclass(frozen=True)
class Claim:
    topic: str
    paper: str
    ours: str
    agrees: bool


def scores_of(frame: Frame) -> dict[str, EstimatorScore]:
    keeper = ScoreKeeper(frame.layout.estimators)
    keeper.add(frame)
    return keeper.scores()


def rmsd(scores: dict[str, EstimatorScore], name: str) -> float:
    """Infinite for an estimator that was mostly not valid."""
    score = scores.get(name)
    return score.rmsd_rad if score and score.rmsd_rad is not None and score.valid_fraction > 0.9 else float("inf")


def compare(scores: dict[str, EstimatorScore]) -> str:
    return "RMSD " + ", ".join(f"{name} {rmsd(scores, name):.4f}" for name in scores) + " rad"
