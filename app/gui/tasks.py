"""Long work, on threads that never touch Qt. The window polls for progress and results."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from app.errors import BenchError, StoppedError
from app.messages import Message
from hal.errors import DeviceError


@dataclass(eq=False)
class Task:
    label: str  # a task without one is too short to show
    uses_rig: bool
    done: Callable[[Any], object] | None
    failed: Callable[[str], object]
    fraction: float | None = None
    superseded: bool = False  # newer work has taken its place, so nobody asks what became of it
    cancel: threading.Event = field(default_factory=threading.Event)
    ended: threading.Event = field(default_factory=threading.Event)
    result: Any = None
    error: BaseException | None = None

    def progress(self, fraction: float) -> None:
        self.fraction = fraction

    def progress_or_stop(self, fraction: float) -> None:
        """For work on files, which may be left at any point."""
        self.fraction = fraction
        self.check()

    def check(self) -> None:
        if self.cancel.is_set():
            raise StoppedError("stopped")


class Tasks:
    def __init__(self, failed: Callable[[str], object], stopped: Callable[[Task], object]) -> None:
        self._failed, self._stopped = failed, stopped
        self.running: list[Task] = []

    def run(
        self,
        label: str,
        work: Callable[[Task], Any],
        done: Callable[[Any], object] | None = None,
        failed: Callable[[str], object] | None = None,
        uses_rig: bool = False,
    ) -> Task:
        """`done` takes the result and `failed` the message of a refusal, both on the window's thread."""
        task = Task(label, uses_rig, done, failed or self._failed)

        def serve() -> None:
            try:
                task.result = work(task)
            except BaseException as error:
                task.error = error
            task.ended.set()

        self.running.append(task)
        threading.Thread(target=serve, name=label or "task", daemon=True).start()
        return task

    def deliver(self) -> None:
        """An error that nobody foresaw is raised here, where the window's handler sees it."""
        for task in [task for task in self.running if task.ended.is_set()]:
            self.running.remove(task)
            if isinstance(task.error, StoppedError):
                if task.label and not task.superseded:
                    self._stopped(task)
            elif isinstance(task.error, BenchError | DeviceError | OSError):
                task.failed(Message(task.error))
            elif task.error:
                raise task.error
            elif task.done:
                task.done(task.result)

    def wait(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        for task in list(self.running):
            task.ended.wait(max(deadline - time.monotonic(), 0))
