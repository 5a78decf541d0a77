"""The accuracy figures of the manual: python benchmarks/accuracy.py [REFERENCE_FOLDER]

The reference folder holds captures/ and flux-maps/; without it those two parts are left out.
"""

import math
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ipmsm_bench import Bench, BenchError, commission_capture, replay

RANDOM_RIGS = 40
MEASURED_MOTOR = {
    "motor.pole_pairs": 2,
    "motor.resistance_ohm": 0.63,
    "motor.l_d_h": 0.026,
    "motor.l_q_h": 0.14,
    "motor.pm_flux_wb": 0.44,
    "injection.amplitude_v": 20,
    "limits.current_a": 20,
    "commissioning.current_a": 2,
}
HARD_RIGS: dict[str, dict[str, Any]] = {
    "Lq/Ld 1.1": {"motor.l_q_h": 0.00338 * 1.1},
    "tanh dead time, knee 0.1 A": {
        "simulation.inverter.dead_time_shape": "tanh",
        "simulation.inverter.dead_time_knee_a": 0.1,
    },
    "linear dead time of 2 µs": {
        "simulation.inverter.dead_time_shape": "linear",
        "simulation.inverter.dead_time_s": 2e-6,
    },
}


def captures(folder: Path) -> None:
    print("Captures from 0.8 s: RMSD of lti, gradient and fused; peak of fused")
    for rig in sorted(folder.glob("*/rig.toml")):
        calibration = commission_capture(rig.parent / "commissioning.csv", rig)
        for path in sorted(rig.parent.glob("*.csv")):
            scores = replay(path, rig, calibration, skip_s=0.8).result.estimators
            figures = [*(score.rmsd_rad for score in scores.values()), scores["fused"].peak_rad]
            print(f"  {rig.parent.name:26}{path.stem:18}", *(f"{figure:.4f}" for figure in figures))


def commissioning() -> None:
    print("Commissioning from a nameplate 20 % off: error in % of R, Ld, Lq and flux")
    for ratio in (1.1, 1.5, 5):
        true = {"resistance_ohm": 0.47, "l_d_h": 0.00338, "l_q_h": 0.00338 * ratio, "pm_flux_wb": 0.1323}
        keys = {f"simulation.motor.{key}": value for key, value in true.items()}
        keys |= {f"motor.{key}": off * true[key] for key, off in zip(true, (1.2, 0.8, 1.2, 0.8), strict=True)}
        found = Bench(overrides=keys | {"commissioning.automatic": False}, fast=True)
        with found:
            motor = found.commission().motor
        print(f"  Lq/Ld {ratio}:", *(f"{100 * (getattr(motor, key) / value - 1):+.2f}" for key, value in true.items()))


def full_reversal() -> None:
    with Bench(fast=True) as bench:
        bench.start()
        bench.set(speed_rpm=-1000, i_q_a=2, acceleration_rpm_s=1000)
        bench.hold(1.2)
        bench.set(control="fused", speed_rpm=1000)
        peak = np.abs(bench.hold(2.3)["error_fused"]).max()
    print(f"Sensorless from -1000 to +1000 RPM in 2 s at 2 A: peak {peak:.4f} rad")


def saturation(flux_map: Path) -> None:
    print("The measured motor at 12 A and 20 RPM: RMSD in degrees of lti, gradient and fused")
    for label, key in (("without its map", "simulation.motor.flux_map"), ("with it", "motor.flux_map")):
        with Bench(overrides=MEASURED_MOTOR | {key: str(flux_map.resolve())}, fast=True) as bench:
            scores = bench.run("constant-speed", {"speed_rpm": 20, "i_q_a": 12}).estimators.values()
        print(f"  {label:16}", *(f"{math.degrees(score.rmsd_rad or math.nan):.2f}" for score in scores))


def random_rig(seed: int) -> dict[str, Any]:
    generator = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return math.exp(generator.uniform(math.log(low), math.log(high)))

    l_d, ratio, rate = between(1e-3, 3e-2), between(1.3, 3), int(generator.choice([4000, 5000, 8000, 10000, 16000]))
    carrier_hz = rate / between(8, 20)
    return {
        "motor.pole_pairs": int(generator.integers(2, 7)),
        "motor.resistance_ohm": l_d * between(50, 200),
        "motor.l_d_h": l_d,
        "motor.l_q_h": l_d * ratio,
        "motor.pm_flux_wb": between(0.06, 0.4),
        "injection.frequency_hz": carrier_hz,
        "injection.amplitude_v": between(0.15, 0.4) * math.pi * carrier_hz * l_d * (1 + ratio),
        "limits.injection_v": 250,
        "simulation.inverter.sample_rate_hz": rate,
        "simulation.inverter.dead_time_s": between(0.3e-6, 1.5e-6),
        "simulation.inverter.dead_time_shape": str(generator.choice(["atan", "tanh", "linear"])),
        "simulation.inverter.dead_time_knee_a": between(0.15, 0.6),
        "simulation.shaft.inertia_kg_m2": 0.05,
        "simulation.shaft.load_inertia_kg_m2": 0.05,
    }


def random_rigs() -> None:
    print(f"fused on {RANDOM_RIGS} random rigs, the worst of the four built-in sequences; misses are listed")
    worst = []
    for seed in range(RANDOM_RIGS):
        try:
            with Bench(overrides=random_rig(seed), fast=True, seed=seed) as bench:
                names = ("constant-speed", "load-steps", "speed-reversal", "standstill")
                scores = [bench.run(name).estimators["fused"] for name in names]
        except BenchError as error:
            print(f"  seed {seed}: {error}")
            continue
        worst.append(np.max([(score.rmsd_rad or math.inf, score.peak_rad or math.inf) for score in scores], axis=0))
        if worst[-1][0] > 0.004 or worst[-1][1] > 0.015:
            print(f"  seed {seed}: RMSD {worst[-1][0]:.4f}, peak {worst[-1][1]:.4f}")
    met = sum(rmsd <= 0.004 and peak <= 0.015 for rmsd, peak in worst)
    print(f"  {met} are within 0.004 rad RMSD and 0.015 peak; median RMSD {np.median(worst, axis=0)[0]:.4f}")


def hard_rigs() -> None:
    print("fused at standstill on hard rigs: the worst RMSD of five seeds at 0 A and 1 A with 2 V, then with 6 V")
    for label, keys in HARD_RIGS.items():
        figures = []
        for volts in (2, 6):
            rounds = []
            for seed in range(5):
                with Bench(overrides=keys | {"injection.amplitude_v": volts}, fast=True, seed=seed) as bench:
                    scores = [bench.run("standstill", {"i_q_a": amperes}).estimators["fused"] for amperes in (0, 1)]
                rounds.append([score.rmsd_rad or math.inf for score in scores])
            figures += list(np.max(rounds, axis=0))
        print(f"  {label:28}", *(f"{figure:.4f}" for figure in figures))


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        os.environ["IPMSM_BENCH_HOME"] = home
        if len(sys.argv) > 1:
            captures(Path(sys.argv[1]) / "captures")
            saturation(Path(sys.argv[1]) / "flux-maps" / "baldor_400rpm_map.npz")
        commissioning()
        full_reversal()
        random_rigs()
        hard_rigs()


if __name__ == "__main__":
    main()
