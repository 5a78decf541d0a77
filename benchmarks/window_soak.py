"""Lost samples and memory over a long time, with the window live and recording.

python benchmarks/window_soak.py --minutes 30
python benchmarks/window_soak.py --minutes 5 --sample-rate-hz 50000
"""

import argparse
import json
import sys
import time

import psutil

from app.gui.benchmark import PaintCounter, run_events, turning_window
from app.records.reader import open_run

READINGS = 30
#: The history's ring takes its memory as it fills, for up to a minute.
FILLING_S = 70.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--sample-rate-hz", type=float, default=5000)
    options = parser.parse_args()
    readings = []
    # A faster inverter has a shorter dead time: the same share of its period.
    inverter = {"sample_rate_hz": options.sample_rate_hz, "dead_time_s": 0.005 / options.sample_rate_hz}
    with turning_window({f"simulation.inverter.{key}": value for key, value in inverter.items()}) as window:
        bench, counter = window.session.bench, PaintCounter(window)
        folder, started = bench.begin_recording(name="soak"), time.perf_counter()
        for count in range(1, READINGS + 1):
            run_events(max(started + 60 * options.minutes * count / READINGS - time.perf_counter(), 0.01))
            now = bench.snapshot()
            reading = {
                "time_s": round(time.perf_counter() - started, 1),
                "lost_samples": now.lost_samples,
                "memory_mb": round(psutil.Process().memory_info().rss / 1e6, 1),
                "fps": round(counter.take_fps(), 1),
                "loop_load": round(now.loop_load, 2),
            }
            readings.append(reading)
            print(reading, file=sys.stderr)
            if now.trip:
                break
        bench.end_recording()
        recorded_s = open_run(folder).duration_s
    settled = [reading["memory_mb"] for reading in readings if reading["time_s"] > FILLING_S]
    summary = {
        "recorded_s": recorded_s,
        "lost_samples": now.lost_samples,
        "trip": now.trip and now.trip.cause,
        "peak_memory_mb": max(reading["memory_mb"] for reading in readings),
        "memory_growth_mb": round(settled[-1] - settled[0], 1) if settled[1:] else None,
        "least_fps": min(reading["fps"] for reading in readings),
    }
    print(json.dumps(summary))
    sys.exit(bool(now.lost_samples or now.trip))


if __name__ == "__main__":
    main()
