import shutil
from pathlib import Path

import numpy as np
import pytest

from ipmsm_bench import Bench, InputError, open_run, replay

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_example_appears_in_runs_and_replay_and_can_take_control(calibration):
    rig = EXAMPLES / "boxcar-rig.toml"
    with Bench(rig, calibration, fast=True, overrides={"estimators.control": "boxcar"}) as bench:
        result = bench.run("speed-reversal")
    assert result.outcome == "pass" and result.estimators["boxcar"].rmsd_rad < 0.1
    assert np.allclose(
        replay(result.folder, rig)["theta_boxcar"], open_run(result.folder)["theta_boxcar"], equal_nan=True
    )
    alone = replay(result.folder).result
    assert "boxcar" not in alone.estimators and "never loads code" in alone.warnings[0]


@pytest.mark.parametrize(
    "broken",
    ["Estimate(theta=0 * output.real, valid=np.isfinite(output))", "Estimate(output.real[1:], output.real)", "1 / 0"],
)
def test_a_broken_estimator_fails_the_built_in_limits_and_harms_no_other(calibration, tmp_path, broken):
    source = (EXAMPLES / "boxcar.py").read_text()
    (tmp_path / "boxcar.py").write_text(source[: source.index("return Estimate")] + f"return {broken}\n")
    with Bench(shutil.copy(EXAMPLES / "boxcar-rig.toml", tmp_path), calibration, fast=True) as bench:
        result = bench.run("load-steps")
    assert result.outcome == "fail" and "boxcar" in result.cause and result.estimators["fused"].rmsd_rad < 0.002


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("class", "boxcar.py:Other", "no subclass of Estimator"),
        ("class", "none.py:X", "cannot be imported"),
        ("settings.period", 2, "did you mean 'periods'"),
    ],
)
def test_a_wrong_class_or_setting_is_named(key, value, cause):
    with pytest.raises(InputError, match=cause):
        Bench(EXAMPLES / "boxcar-rig.toml", overrides={f"estimators.custom.boxcar.{key}": value})
