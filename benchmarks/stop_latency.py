"""How long Stop takes to reach the inverter, through the real driver, with the emulator in its own process.

python benchmarks/stop_latency.py [--stops N] [--rate HZ]
"""

import argparse
import multiprocessing
import statistics
import sys
import threading
import time
from multiprocessing.connection import Connection
from typing import Any

from app.bench.bench import Bench
from app.errors import RigError
from app.lab.emulation import emulated

TARGET_MS = 20.0


def serve(pipe: Connection, rate_hz: float) -> None:
    """The monotonic clock is the same in both processes."""
    stopped_at: list[float] = []

    def on_change(_time_s: float, switches: Any) -> None:
        if switches.inverter:
            stopped_at.clear()
        else:
            stopped_at.append(time.monotonic())

    with emulated(overrides={"simulation.inverter.sample_rate_hz": rate_hz}, on_change=on_change) as (rig, emulator):
        pipe.send(rig)
        while (request := pipe.recv()) != "end":
            if request == "mend":
                emulator.mend()
            elif request != "when":
                emulator.inject(request)
            pipe.send(stopped_at[0] if stopped_at else None)


def spin(done: threading.Event) -> None:
    """A window that is stuck in Python code, and so competes for the interpreter."""
    while not done.is_set():
        sum(range(1000))


def one_stop(bench: Bench, pipe: Any, hang: str | None, frozen: bool) -> float:
    def ask(request: str) -> Any:
        pipe.send(request)
        return pipe.recv()

    done = threading.Event()
    bench.start(confirm=True)
    bench.set(speed_rpm=60, i_q_a=1)
    if frozen:
        threading.Thread(target=spin, args=(done,)).start()
    try:
        if hang:
            ask(hang)
        bench.hold(0.2)
        pressed = time.monotonic()
        bench.stop(wait=False)
        while (stopped := ask("when")) is None:
            time.sleep(0.02)
    finally:
        done.set()
    ask("mend")
    try:
        bench.stop()
    except RigError as error:
        print(error)
    bench.reset()
    return float(1e3 * (stopped - pressed))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stops", type=int, default=10)
    parser.add_argument("--rate", type=float, default=5000.0)
    arguments = parser.parse_args()
    context = multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe()
    server = context.Process(target=serve, args=(far_end, arguments.rate), daemon=True)
    server.start()
    cases = {
        "nothing wrong": (None, False),
        "the supply hangs": ("bus_silent", False),
        "the load drive hangs": ("load_silent", False),
        "the window is frozen": (None, True),
    }
    worst = 0.0
    with Bench(pipe.recv()) as bench:
        bench.start(confirm=True)
        cpu_s = time.process_time()
        bench.hold(5.0)
        share = (time.process_time() - cpu_s) / 5.0
        print(f"{arguments.rate:g} samples/s take {share:.0%} of a core; {bench.snapshot().lost_samples} were lost")
        for name, case in cases.items():
            times = [one_stop(bench, pipe, *case) for _ in range(arguments.stops)]
            print(f"{name:22} median {statistics.median(times):5.2f} ms, worst {max(times):5.2f} ms")
            worst = max(worst, *times)
    pipe.send("end")
    server.join()
    print(f"The target is {TARGET_MS:g} ms")
    return int(worst > TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
