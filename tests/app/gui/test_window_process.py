"""The window as a process of its own: its display, and its ways out."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numpy._core import _multiarray_umath as ufuncs

from app.gui.display import why_qt_failed
from app.records.reader import list_runs, open_run

LINUX = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can be without a display")
#: The real command, with a hand that presses Start and Record and then does what it is told.
DRIVEN = """
import os, signal, sys
from app.cli.main import main
from app.gui import application
from PySide6.QtCore import Qt
from PySide6.QtGui import QGuiApplication
from PySide6.QtTest import QTest

ending, open_window = sys.argv.pop(), application.open_window

def script(window):
    session = window.session
    QTest.mouseClick(window.header.start, Qt.MouseButton.LeftButton)
    while not session.demonstration:
        yield
    QTest.mouseClick(window.header.record, Qt.MouseButton.LeftButton)
    scores = window.live.scores  # which has None for an estimator until there are samples to score
    while not (session.snapshot.recording and (fused := scores.scores.get("fused")) and fused.valid_fraction > 0.3):
        yield
    print(QGuiApplication.platformName(), flush=True)
    if ending.startswith("SIG"):
        os.kill(os.getpid(), getattr(signal, ending))
        return
    application.QTimer.singleShot(0, lambda: 1 / 0)
    while session.snapshot.recording or "internal error" not in window.banners.latest.text:
        yield
    while session.snapshot.state != "ready":
        yield
    window.close()

def driven(bench):
    window = open_window(bench)
    steps = script(window)
    window.session.timer.timeout.connect(lambda: next(steps, None))
    return window

application.open_window = driven
main()
"""


def drive(ending, prefix=(), **environment):
    command = [*prefix, sys.executable, "-c", DRIVEN, "gui", ending]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, env=os.environ | environment)
    runs = list_runs()
    assert len(runs) == 1, done.stderr
    run = open_run(runs[0].folder)
    assert run.complete and run.samples and run.result.outcome == "stopped"
    assert "stop" in [event.text for event in run.events]
    return done, run


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="Xvfb is not installed")
def test_the_real_window_under_xvfb_until_ctrl_c():
    done, _ = drive("SIGINT", ["xvfb-run", "--auto-servernum", "-s", "-screen 0 1366x768x24"], QT_QPA_PLATFORM="xcb")
    assert (done.returncode, done.stdout.strip()) == (130, "xcb")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send it to a process")
def test_sigterm_de_energises_and_saves():
    done, run = drive("SIGTERM")
    assert done.returncode == 130 and "Traceback" not in done.stderr
    assert "ready" in [event.text for event in run.events] and run["injection_v"][-1] == 0


def test_an_uncaught_exception_de_energises_and_saves():
    done, _ = drive("exception")
    assert done.stderr.count("ZeroDivisionError") == 1


@LINUX
@pytest.mark.parametrize("platform", [None, "no-such-platform"])
def test_without_a_display_it_points_to_run(cli, platform):
    environment = {key: value for key, value in os.environ.items() if "DISPLAY" not in key and "QT_QPA" not in key}
    done = cli("gui", env=environment | ({"QT_QPA_PLATFORM": platform} if platform else {}))
    assert done.returncode == 2 and "ipmsm-bench run" in done.stderr and "Traceback" not in done.stderr


@LINUX
def test_a_missing_library_is_told_from_a_missing_display(tmp_path, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.setenv("DISPLAY", ":7")
    (plugin := tmp_path / "platforms" / "libqxcb.so").parent.mkdir()
    plugin.write_bytes(Path(ufuncs.__file__).read_bytes().replace(b"libm.so.6\0", b"libq.so.6\0"))
    assert "missing (lib" in why_qt_failed(tmp_path) and "display" not in why_qt_failed(tmp_path)
    plugin.unlink()
    plugin.symlink_to(ufuncs.__file__)
    assert "the display :7 cannot be reached" in why_qt_failed(tmp_path)


def test_a_bad_rig_is_refused_before_a_window_opens(cli):
    done = cli("gui", "--rig", "paper-bnech")
    assert done.returncode == 2 and "did you mean 'paper-bench'" in done.stderr


@pytest.mark.slow
def test_the_benchmark_reports_its_figures():
    code = "import app.gui.benchmark as b; print(*(k for k, v in b.measure(0.1, 0.3, 0.1).items() if v >= 0))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=240)
    latencies = ["supervision_latency_p99_ms", "block_latency_p99_ms", "timer_jitter_p99_ms"]
    keys = ["gui_fps", *latencies, "lost_samples", "frozen_window_lost_samples", "launch_s"]
    assert done.stdout.split() == keys, done.stderr
