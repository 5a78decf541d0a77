"""Files that the second release wrote. They are never regenerated: every later release must open them."""

from pathlib import Path

import numpy as np
import pytest

from app.bench.checklist import stages_of
from ipmsm_bench import Bench, Findings, load_calibration, open_run, replay

V2 = Path(__file__).parent / "fixtures" / "v2"


def test_the_run_opens_whole_and_replays_as_it_was_seen():
    run = open_run(V2 / "run")
    assert (run.complete, run.manifest.format_version, run.result.findings) == (True, 2, [])
    assert np.nanmax(np.abs(replay(run.folder)["theta_gradient"] - run["theta_gradient"])) < 1e-4


@pytest.mark.parametrize("name", ["calibration.toml", "calibration-with-map.toml"])
def test_a_calibration_opens_and_claims_no_bring_up(name):
    calibration = load_calibration(V2 / name)
    assert calibration.flux and Findings(calibration).warnings == []
    assert {stage.status for stage in stages_of(calibration.bring_up, calibration.findings)} == {"unknown"}


def test_the_calibration_still_runs_its_rig():
    with Bench(V2 / "rig.toml", V2 / "calibration.toml", fast=True) as bench:
        result = bench.run("constant-speed", {"duration_s": 1})
    assert (result.outcome, result.findings) == ("pass", [])
