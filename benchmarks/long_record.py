"""Records an hour at 5 kHz as fast as the disk takes it, then opens and reports it as if it had been killed.

Run as `python benchmarks/long_record.py [--minutes M] [--folder DIR]`. An hour needs 2.5 GB of free disk.
The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

from app.records.frame import Frame, Layout
from app.records.manifest import Manifest
from app.records.reader import open_run
from app.records.result import RunResult
from app.records.run_folder import RESULT
from app.records.writer import RunWriter
from app.reports import write_report

RATE_HZ = 5000.0
BLOCK_SAMPLES = 10_000


def record(folder: Path, seconds: float) -> float:
    """Returns the most memory that the process held, in MB."""
    layout = Layout.of_bench(["lti", "gradient", "fused"], RATE_HZ)
    block = Frame(layout, 0, np.random.default_rng(0).standard_normal((len(layout.units), BLOCK_SAMPLES), np.float32))
    for name in layout.estimators:
        block[f"status_{name}"][:] = 1
        block[f"error_{name}"][:] *= 0.05
    writer = RunWriter(
        folder, Manifest(name="long", simulated=True, sample_rate_hz=RATE_HZ, channels=layout.units, rig={})
    )
    process, memory = psutil.Process(), 0
    for first in range(0, round(seconds * RATE_HZ), BLOCK_SAMPLES):
        while not writer.wait_for_room(1) and not writer.failure:
            pass
        writer.append(Frame(layout, first, block.data.copy()))
        memory = max(memory, process.memory_info().rss)
    result = writer.close(RunResult(outcome="stopped"))
    if result.outcome != "stopped":
        sys.exit(result.cause)
    return memory / 1e6


def time_from_disk(folder: Path, work: Callable[[], object]) -> float:
    """Where the system allows it, the run is first dropped from the file cache."""
    if hasattr(os, "posix_fadvise"):
        for path in folder.iterdir():
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--folder", help="where to put the run for the time being")
    options = parser.parse_args()
    seconds = 60 * options.minutes
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        folder = Path(scratch)
        wall, cpu = time.perf_counter(), time.process_time()
        memory_mb = record(folder, seconds)
        speed, cpu = seconds / (time.perf_counter() - wall), time.process_time() - cpu
        (folder / RESULT).unlink()
        overview_s = time_from_disk(folder, lambda: open_run(folder).overview())
        report_s = time_from_disk(folder, lambda: write_report([open_run(folder)]))
    print(f"recording speed     {speed:8.0f} x real time (target: over 100)")
    print(f"CPU at 100 x        {100 * cpu / (seconds / 100):8.1f} % of a core")
    print(f"memory              {memory_mb:8.0f} MB (target: under 500)")
    print(f"open and overview   {overview_s:8.2f} s (target: under 3)")
    print(f"report, with scores {report_s:8.2f} s")
    return int(speed < 100 or memory_mb > 500 or overview_s > 3)


if __name__ == "__main__":
    sys.exit(main())
