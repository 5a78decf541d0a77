"""The bench in one's own tests. Run with: pytest examples/test_reversal.py"""

from pathlib import Path

import numpy as np

from ipmsm_bench import Bench


def test_fused_follows_a_sensorless_reversal() -> None:
    with Bench("paper-bench", fast=True) as bench:
        bench.start()
        bench.set(speed_rpm=20, i_q_a=1.8)
        bench.hold(0.5)
        bench.set(control="fused", speed_rpm=-20, acceleration_rpm_s=40)
        samples = bench.hold(1.5)
    assert samples["speed_rpm"][-1] < -19
    assert np.abs(samples["error_fused"]).max() < 0.015


def test_the_load_steps_pass(tmp_path: Path) -> None:
    with Bench("paper-bench", fast=True) as bench:
        result = bench.run("load-steps", {"speed_rpm": 30}, out=tmp_path / "run")
    assert result.outcome == "pass", result.cause
