"""The accuracy figures of the manual: python -m benchmarks.accuracy [REFERENCE_FOLDER]

The reference folder holds captures/, measured/ and flux-maps/; without it those parts are left out.
"""

import math
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.vectors import wrap_angles
from ipmsm_bench import Bench, commission_capture, replay

SKIP_S = 0.8
#: Pole pairs, R, L_d, L_q, magnet flux, rated current, bus voltage, sample rate, carrier and its amplitude.
OTHER_SIZES = (
    (2, 2.2, 18e-3, 35e-3, 0.35, 5, 560, 4000, 330, 30),
    (5, 0.08, 0.7e-3, 1.2e-3, 0.05, 40, 300, 8000, 600, 12),
    (4, 0.012, 0.22e-3, 0.48e-3, 0.065, 200, 400, 10000, 1000, 25),
)
CONSTANTS = ("resistance_ohm", "l_d_h", "l_q_h", "pm_flux_wb")
#: Each map's nameplate, injection and limit, and the currents at which it is judged.
MAPPED_MOTORS = {
    "baldor_400rpm_map.npz": ((2, 0.63, 0.026, 0.14, 0.44), 20, 20, (2j, 12j, -8 + 8j)),
    "LUT_BRUSA_jax_grad.mat": ((3, 0.018, 0.37e-3, 1.2e-3, 0.066), 20, 280, (80j, -100 + 100j, -165 + 170j)),
    "RAWP.mat": ((3, 0.44, 0.05, 0.01, 0.0), 30, 18, (2 + 2j, 5 - 5j, 8 + 10j)),
}


def rms(values: NDArray[Any]) -> float:
    return math.sqrt(np.mean(np.square(values))) if len(values) else math.nan


def in_words(error: NDArray[Any], uncertainty: NDArray[Any]) -> str:
    valid = np.isfinite(error)
    error, uncertainty = np.abs(error[valid]), uncertainty[valid]
    if not valid.any():
        return "not valid"
    return (
        f"RMSD {rms(error):.4f}  peak {error.max():.4f}  valid {100 * valid.mean():5.1f} %"
        f"  within 3σ {100 * np.mean(error < 3 * uncertainty):5.1f} %  σ/RMSD {rms(uncertainty) / rms(error):.1f}"
    )


def captures(folder: Path) -> None:
    print(f"Captures from {SKIP_S} s, modulo π, against the true angle: fused; then the RMSD of the others")
    for rig in sorted(folder.glob("*/rig.toml")):
        files = {path.stem: path for path in sorted(rig.parent.iterdir()) if path != rig}
        truth, started = files.pop("truth", None), time.process_time()
        calibration = commission_capture(files.pop("commissioning"), rig)
        print(f"  {rig.parent.name}, commissioned in {time.process_time() - started:.1f} s of CPU")
        for name, path in files.items():
            found = replay(path, rig, calibration)
            true, late = np.load(truth)[name] if truth else found["theta"], found.t >= found.t[0] + SKIP_S
            errors = {
                each: wrap_angles(found[f"theta_{each}"] - true, math.pi)[late] for each in found.layout.estimators
            }
            fused = in_words(errors.pop("fused"), found["uncertainty_fused"][late])
            print(f"    {name:18}{fused}", *(f" {each} {rms(e[np.isfinite(e)]):.3f}" for each, e in errors.items()))


def real_logs(folder: Path) -> None:
    print("Logs of a real motor: fused against the encoder less its errors, and as read less its offset")
    rig = folder / "rig.toml"
    calibration = commission_capture(folder / "steps-and-reversals.csv", rig)
    print("  ", calibration.motor, calibration.encoder, sep="\n  ")
    offset_only = calibration.encoder.model_copy(update={"lag_s": 0.0, "eccentricity_rad": [0.0] * 4})
    for name in ("steps-and-reversals", "with-propeller"):
        for known in (calibration, calibration.model_copy(update={"encoder": offset_only})):
            found = replay(folder / f"{name}.csv", rig, known)
            error, scores = found["error_fused"], found.result.estimators
            fast = np.abs(np.gradient(np.unwrap(found["theta"]))) * found.layout.sample_rate_hz > 200
            print(
                f"  {name:20}RMSD {scores['fused'].rmsd_rad:.3f}  valid above 200 rad/s"
                f" {100 * np.isfinite(error[fast]).mean():.1f} %  valid yet 0.7 rad off"
                f" {100 * np.mean(np.abs(error) > 0.7):.3f} %  active_flux {scores['active_flux'].rmsd_rad:.3f}"
            )


def judge_at(bench: Bench, points: list[tuple[float, complex]]) -> None:
    bench.start()
    for speed_rpm, current in points:
        bench.set(speed_rpm=speed_rpm, i_d_a=current.real, i_q_a=current.imag)
        bench.hold(SKIP_S)
        samples = bench.hold(1.5)
        print(
            f"    {speed_rpm:4g} RPM {current:12g} A  {in_words(samples['error_fused'], samples['uncertainty_fused'])}"
        )


def mapped_rig(folder: Path, name: str) -> dict[str, Any]:
    motor, volts, limit_a, _ = MAPPED_MOTORS[name]
    return {
        "motor": dict(zip(("pole_pairs", *CONSTANTS), motor, strict=True)),
        "injection": {"frequency_hz": 500, "amplitude_v": volts},
        "bus": {"voltage_v": 521},
        "limits": {"current_a": limit_a},
        "simulation": {"motor": {"flux_map": str((folder / name).resolve())}, "inverter": {"sample_rate_hz": 1e4}},
    }


def mapped_motors(folder: Path) -> None:
    print("Motors simulated from flux maps that the estimators are not given")
    for name, (*_, currents) in MAPPED_MOTORS.items():
        rig = mapped_rig(folder, name)
        for waveform in ("alpha-sine", "rotating"):
            print(f"  {name}, {waveform}")
            with Bench(rig, overrides={"injection.waveform": waveform}, fast=True) as bench:
                judge_at(bench, [(20, current) for current in currents])


def other_sizes() -> None:
    print("The faults of realistic-bench on motors of other sizes, from a nameplate 10 % off")
    for pole_pairs, *constants, rated_a, bus_v, rate_hz, carrier_hz, carrier_v in OTHER_SIZES:
        share, inertia = rated_a / 6, max(pole_pairs * constants[3] * rated_a / 240, 0.01)
        keys: dict[str, Any] = {
            "motor.pole_pairs": pole_pairs,
            "injection.frequency_hz": carrier_hz,
            "injection.amplitude_v": carrier_v,
            "bus.voltage_v": bus_v,
            "limits.current_a": 1.5 * rated_a,
            "simulation.motor.rated_current_a": rated_a,
            "simulation.inverter.sample_rate_hz": rate_hz,
            "simulation.sensors.current_noise_a": 0.008 * share,
            "simulation.sensors.current_step_a": 0.01 * share,
            "simulation.shaft.inertia_kg_m2": inertia,
            "simulation.shaft.load_inertia_kg_m2": inertia,
            "simulation.bus.stiff": True,
        }
        for key, value, off in zip(CONSTANTS, constants, (0.9, 1.1, 0.9, 1.1), strict=True):
            keys |= {f"simulation.motor.{key}": value, f"motor.{key}": off * value}
        with Bench("realistic-bench", overrides=keys, fast=True) as bench:
            found = bench.calibration.motor  # type: ignore[union-attr]
            errors = (100 * (getattr(found, key) / value - 1) for key, value in zip(CONSTANTS, constants, strict=True))
            print(f"  {rated_a} A; R, L_d, L_q and flux are off by", *(f"{error:+.1f} %" for error in errors))
            judge_at(bench, [(0, 0j), (0, 1j * rated_a), (20, 1j * rated_a), (-60, (-0.5 - 0.8j) * rated_a)])


def sensorless_reversals() -> None:
    print("Reversals with fused in the loop")
    for rig, speed_rpm, current_a in (
        ("realistic-bench", 20, 6),
        ("realistic-bench", 1000, 6),
        ("paper-bench", 1000, 2),
    ):
        with Bench(rig, fast=True) as bench:
            bench.start()
            bench.set(speed_rpm=-speed_rpm, i_q_a=current_a, acceleration_rpm_s=speed_rpm)
            bench.hold(1.2)
            bench.set(control="fused", speed_rpm=speed_rpm)
            samples = bench.hold(2.3)
        print(
            f"  {rig}, ±{speed_rpm} RPM in 2 s, {current_a} A: ",
            in_words(samples["error_fused"], samples["uncertainty_fused"]),
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        os.environ["IPMSM_BENCH_HOME"] = home
        for folder in map(Path, sys.argv[1:2]):
            captures(folder / "captures")
            real_logs(folder / "measured")
            mapped_motors(folder / "flux-maps")
        other_sizes()
        sensorless_reversals()


if __name__ == "__main__":
    main()
