import numpy as np
import pytest

from app.records.frame import Frame, Layout
from app.records.reader import open_run
from app.records.result import EstimatorScore
from app.records.scores import ScoreKeeper
from tests.app.records.synthetic import record, turning

NAN = float("nan")


def score(*blocks):
    """Each block is (theta, error, status)."""
    keeper = ScoreKeeper(["x"])
    for block in blocks:
        keeper.add(Frame(Layout({"theta_x": "", "error_x": "", "status_x": ""}, 1.0), 0, np.array(block, np.float32)))
    return keeper.scores()["x"]


def test_only_valid_samples_are_scored():
    result = score(([0, NAN, 0], [9, NAN, 3], [0, NAN, 1]), ([], [], []), ([0], [-4], [2]))
    assert result == EstimatorScore(rmsd_rad=12.5**0.5, peak_rad=4, valid_fraction=0.5, polarity_known=False)


def test_polarity_is_known_if_every_valid_sample_knew_it():
    assert score(([0, 0], [1, 1], [0, 2])).polarity_known


def test_no_valid_samples_give_no_score():
    assert score() == score(([0], [1], [0])) == score(([NAN], [NAN], [2])) == EstimatorScore()


def test_without_an_encoder_there_is_only_a_valid_fraction():
    assert score(([0, 0], [NAN, NAN], [0, 1])) == EstimatorScore(valid_fraction=0.5)


def test_a_run_is_scored_from_its_samples(tmp_path):
    frame = turning(60_000)
    error = frame["error_lti"][500:].astype(float)
    result = open_run(record(tmp_path, frame)).scores()["lti"]
    assert (result.rmsd_rad, result.peak_rad) == pytest.approx((np.sqrt(np.mean(error**2)), np.abs(error).max()))
