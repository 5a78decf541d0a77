"""How well the window keeps up on this PC: `python -m app.gui.benchmark` prints one JSON object."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does, before NumPy is loaded

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QEvent, QEventLoop, QObject, QTimer

from app.bench.bench import Bench
from app.gui.application import open_window
from app.gui.bands import compile_drawing
from app.gui.display import has_display
from app.gui.window import MainWindow
from app.records.frame import Frame

SPAN_S, MEASURED_S, FROZEN_S = 10.0, 10.0, 2.0
WINDOW_SIZE = (1366, 768)
TWELVE_TRACES = [
    ["theta", "theta_lti", "theta_gradient", "theta_fused"],
    ["error_lti", "error_gradient", "error_fused"],
    ["speed_ref_rpm", "speed_rpm", "speed_fused_rpm"],
    ["i_d", "i_q"],
]
_LAUNCH = """
import os, app.cli.main, app.cli.gui
from app.bench.bench import Bench
from app.gui.application import open_window
open_window(Bench()).repaint()
os._exit(0)
"""


class PaintCounter(QObject):
    """Counts the frames that each plot really paints."""

    def __init__(self, window: MainWindow) -> None:
        super().__init__(window)
        self._counts: dict[QObject, int] = {strip.plot.viewport(): 0 for strip in window.live.scope.traces.strips}
        self._since = time.perf_counter()
        for viewport in self._counts:
            viewport.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Paint:
            self._counts[watched] += 1
        return False

    def take_fps(self) -> float:
        """Of the slowest plot, since the last call."""
        frames, since = min(self._counts.values()), self._since
        self._counts, self._since = dict.fromkeys(self._counts, 0), time.perf_counter()
        return frames / (self._since - since)


def run_events(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def time_blocks(bench: Bench, seconds: float) -> NDArray[np.float64]:
    """For each block, from when it was due to its estimates: a late waking of the acquisition thread counts.

    The simulator's clock is steady, so the earliest arrival shows when blocks are due.
    """
    pipeline, rows = bench._connected().pipeline, []

    def note(frame: Frame) -> None:
        rows.append((time.perf_counter() - frame.end_sample / frame.layout.sample_rate_hz, pipeline.latencies[-1]))

    pipeline.listeners.append(note)
    run_events(seconds)
    pipeline.listeners.remove(note)
    estimated, working = np.array(rows).T
    return np.asarray(estimated - (estimated - working).min())


@contextmanager
def turning_window(overrides: Mapping[str, Any] | None = None) -> Iterator[MainWindow]:
    """The real window on the paced simulator, with twelve traces, in a home of its own."""
    if not has_display():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        os.environ["IPMSM_BENCH_HOME"] = home
        bench = Bench(overrides=overrides)
        compile_drawing()
        bench.connect()
        window = open_window(bench)
        try:
            window.resize(*WINDOW_SIZE)
            window.live.scope.traces.arrange(TWELVE_TRACES, bench.history.layout)
            window.live.scope.set_span(SPAN_S)
            bench.start()
            bench.set(speed_rpm=40, i_q_a=1.8)
            yield window
        finally:
            window.release()


def measure(fill_s: float = SPAN_S, measured_s: float = MEASURED_S, frozen_s: float = FROZEN_S) -> dict[str, Any]:
    with turning_window() as window:
        bench, counter = window.session.bench, PaintCounter(window)
        run_events(fill_s)
        counter.take_fps()
        latencies = time_blocks(bench, measured_s)
        fps, lost = counter.take_fps(), bench.snapshot().lost_samples
        thaw = time.perf_counter() + frozen_s
        while time.perf_counter() < thaw:  # busy, not asleep, so that it fights for the GIL
            pass
        run_events(0.5)
        last = bench.snapshot()
        if last.trip:
            print(f"The rig tripped during the benchmark: {last.trip}", file=sys.stderr)
        figures = {
            "gui_fps": round(fps, 1),
            "block_latency_p99_ms": round(1000 * float(np.percentile(latencies, 99)), 2),
            "lost_samples": lost,
            "frozen_window_lost_samples": last.lost_samples - lost,
        }
        window.release()
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", _LAUNCH], check=True, timeout=120, stdout=subprocess.DEVNULL)
        return figures | {"launch_s": round(time.perf_counter() - started, 2)}


if __name__ == "__main__":
    print(json.dumps(measure()))
