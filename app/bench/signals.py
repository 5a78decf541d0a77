"""Ctrl+C and requests to terminate: each stops the rig, and none cuts a shutdown short."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_stops: list[Callable[[], None]] = []


@contextmanager
def uninterrupted(deliver: bool = True) -> Iterator[None]:
    """Holds signals back. With `deliver` the first takes effect afterwards, unless the block raises."""
    handlers: dict[int, Any] = {}
    held: list[int] = []
    try:
        for number in (signal.SIGINT, *TERMINATING) if _on_main_thread() else ():
            if callable(handler := signal.getsignal(number)):
                handlers[number] = handler
                signal.signal(number, lambda number, _frame: held.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if held and deliver:
        handlers[held[0]](held[0], None)


def stop_on_termination(stop: Callable[[], None]) -> None:
    """Left alone, Python dies of SIGTERM without unwinding. A handler that the program has set is left in charge."""
    _stops.append(stop)
    _swap(signal.SIG_DFL, _terminate)


def forget_stop(stop: Callable[[], None]) -> None:
    if stop in _stops:
        _stops.remove(stop)
    if not _stops:
        _swap(_terminate, signal.SIG_DFL)


def _terminate(number: int, _frame: FrameType | None) -> None:
    # Another thread may be the one that runs a rig, and the exit would wait for it.
    for stop in _stops.copy():
        stop()
    raise SystemExit(128 + number)


def _swap(old: Any, new: Any) -> None:
    for number in TERMINATING if _on_main_thread() else ():
        if signal.getsignal(number) == old:
            signal.signal(number, new)


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
