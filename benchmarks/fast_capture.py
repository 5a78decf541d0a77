"""Time and memory to load an oscilloscope capture: four channels every 300 ns, PWM ripple and all.

python benchmarks/fast_capture.py [ROWS...]
"""

import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import NDArray

from app.captures.measurement import load_measurement

STEP_S, CARRIER_HZ, PWM_HZ = 300e-9, 400.06, 5000.0
TARGET_ROWS, TARGET_S, TARGET_BYTES = 10_000_000, 30.0, 1e9


def true_current(t: NDArray[np.float64]) -> NDArray[np.complex128]:
    turning = np.exp(19j * t)
    return 1j * turning - (0.196 + 0.039 * turning**2) * np.cos(2 * np.pi * CARRIER_HZ * t)


def write_capture(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("Time(s),CH1(A),CH2(A),CH3(V),CH4(deg)\n")
        for start in range(0, rows, 100_000):
            t = np.arange(start, min(start + 100_000, rows), dtype=np.float64)
            t *= STEP_S
            ripple = np.abs(2 * (t * PWM_HZ % 1) - 1) - 0.5
            current = true_current(t) + ripple + 0.01 * random.normal(size=len(t))
            voltage = 2 * np.sin(2 * np.pi * CARRIER_HZ * t) + 100 * ripple
            table = np.column_stack(
                [t, current.real, (current * np.exp(-2j * np.pi / 3)).real, voltage, np.degrees(19 * t) % 360]
            )
            file.write("%.6e,%.5e,%.5e,%.5e,%.5e\n" * len(t) % tuple(table.ravel().tolist()))


def peak_bytes() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(path: Path) -> tuple[float, float, int, float, float]:
    began, busy = time.perf_counter(), time.process_time()
    mapping = ["i_a=CH1", "i_b=CH2", "u_alpha=CH3", "theta=CH4"]
    found = load_measurement([path], pole_pairs=3, injection_hz=400, mapping=mapping)
    seconds, cpu_s = time.perf_counter() - began, time.process_time() - busy
    t = found.start_s + np.arange(len(found.current)) / found.sample_rate_hz
    current_error = np.sqrt(np.mean(np.abs(found.current - true_current(t)) ** 2))
    phase_error = np.abs(np.angle(np.exp(1j * (found.carrier_phase - 2 * np.pi * CARRIER_HZ * t)))).max()
    return seconds, cpu_s, peak_bytes(), current_error, phase_error


def main() -> int:
    met = True
    for rows in [int(argument) for argument in sys.argv[1:]] or [TARGET_ROWS // 4, TARGET_ROWS]:
        # A new process for each size, so that its peak is its own.
        with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1) as pool:
            path = Path(folder, "capture.csv")
            write_capture(path, rows)
            seconds, cpu_s, peak, current_error, phase_error = pool.apply(measure, [path])
            print(
                f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB: {seconds:.1f} s ({cpu_s:.1f} s of CPU), "
                f"peak {peak / 1e6:.0f} MB, current error {current_error * 1e3:.2f} mA rms, "
                f"carrier phase error {phase_error * 1e3:.2f} mrad"
            )
        met &= seconds < TARGET_S * max(rows / TARGET_ROWS, 1) and peak < TARGET_BYTES
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
