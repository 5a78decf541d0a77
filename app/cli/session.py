"""A bench at the terminal: the question before energising, the first compile, and the safe way out."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from app.bench.automatic_calibration import FIRST_START, commissions_itself
from app.bench.bench import Bench
from app.bench.energising import Energising, await_discharge, discharging
from app.bench.operations import shout
from app.bench.signals import uninterrupted
from app.bench.state import Trip
from app.cli.console import progress_bar, tell
from app.errors import InputError, RigError
from app.rigs import remarks
from app.rigs.rig import Rig
from ipmsm_kernels import compile_progress


def introduce(rig: Rig, motor_only: bool = False) -> None:
    """Before anything moves: what was derived or chosen for the rig, and what is doubtful."""
    for note in rig.derived if motor_only else remarks.notes(rig):
        tell(f"Note: {note}")
    for doubt in rig.doubts:
        tell(f"Warning: {doubt}")


def confirm_energising(rig: Rig, worst: Energising, yes: bool) -> bool:
    """How high a real rig will go is printed whether or not there is a question."""
    for line in filter(None, [worst.in_words() if worst.real else "", worst.notice]):
        tell(line)
    if not worst.real or yes:
        return True
    if not sys.stdin.isatty():
        raise InputError(f"{rig.source}: is real hardware; add --yes to energise it from a script")
    tell("Type yes to go on:")
    if sys.stdin.readline().strip().lower() != "yes":
        raise InputError("not confirmed, so nothing was energised")
    return True


@contextmanager
def _progress_if_any(announcement: str, label: str) -> Iterator[Callable[[float], None]]:
    """For work that is seldom needed: nothing is shown until it reports."""
    with ExitStack() as stack:
        bars: list[Callable[[float], None]] = []

        def report(fraction: float) -> None:
            if not bars:
                tell(announcement)
                bars.append(stack.enter_context(progress_bar(label)))
            bars[0](fraction)

        yield report


@contextmanager
def showing_compilation() -> Iterator[None]:
    with (
        _progress_if_any("Compiling the numerics, which happens once", "Compiling") as report,
        compile_progress(report),
    ):
        yield


@contextmanager
def connected(bench: Bench) -> Iterator[None]:
    """On the way out, shouts about an unconfirmed shutdown and says whether a real bus is still live."""
    with showing_compilation(), _progress_if_any(FIRST_START, "Commissioning") as progress:
        bench.connect(progress if commissions_itself(bench.rig, bench.calibration) else None)
    ended_with: BaseException | None = None
    try:
        yield
    except BaseException as error:
        ended_with = error
        raise
    finally:
        known, trip = bench.snapshot().trip, _come_down(bench)
        # Neither a late trip nor one that Ctrl+C overtook may end with the status of a clean stop.
        if trip and (not known or isinstance(ended_with, KeyboardInterrupt)):
            raise RigError(str(trip))


def _come_down(bench: Bench) -> Trip | None:
    """The command is ending anyway, so a further Ctrl+C can only cut short the wait for the discharge."""
    try:
        with uninterrupted(deliver=False):
            if not bench.snapshot().alarms:
                with suppress(RigError):  # shouted below
                    bench.stop()
            if alarms := bench.snapshot().alarms:
                tell("\a" + "\n".join(["!" * 78, shout(alarms), "!" * 78]))
        with suppress(KeyboardInterrupt):
            if discharging(bench.snapshot()):
                tell("The bus is still LIVE; waiting for it to discharge")
            await_discharge(bench.snapshot)
        if statement := bench.closing_statement():
            tell(statement)
        return bench.snapshot().trip
    finally:
        with uninterrupted(deliver=False), suppress(RigError):
            bench.close()  # which tries once more whatever was not confirmed
