"""The Sweep view: one sequence over a grid of one or two keys."""

import math
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QLineEdit, QWidget

from app.bench.energising import Energising
from app.errors import InputError
from app.gui.fields import Choice
from app.gui.pages.parts import Placeholder, lay_out, title
from app.gui.pages.picker import SequencePicker
from app.gui.pages.sweep_view import SweepView
from app.gui.session import Notice, Session
from app.gui.tasks import Task
from app.gui.widgets import STRETCH, allow, button, column, label, row, say, sentence, set_hint
from app.labels import key_label, keys_in_words
from app.messages import Message
from app.records.reader import list_runs
from app.records.run_folder import new_run_folder
from app.rigs.rig import Rig
from app.sweeps.grid import parse_values
from app.sweeps.results import SweepResult
from app.sweeps.sweep import sweep, worst_case

NOTHING = "(nothing)"
RIG_KEYS = ("injection.frequency_hz", "injection.amplitude_v", "estimators.gradient.gamma")
#: The grid on offer, as multiples of the rig's own frequency, which may be the drive's fastest, and amplitude.
FIRST_GRID = ((0.5, 0.75, 1), (0.5, 1, 1.5))


def _grid_for(rig: Rig) -> list[str]:
    injection = rig.file.injection
    own = injection.frequency_hz, injection.amplitude_v
    return [
        "; ".join(dict.fromkeys(f"{factor * value:.8g}" for factor in factors))
        for value, factors in zip(own, FIRST_GRID, strict=True)
    ]


def _as_read(grid: dict[str, list[float]]) -> str:
    """So that nobody runs 1 and 5 who meant 1,5."""
    listed = {
        key: "; ".join(f"{value:g}" for value in values[:12]) + "…" * (len(values) > 12) for key, values in grid.items()
    }
    return "\n".join(f"{key_label(key)}: {values}" for key, values in listed.items())


class Page(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._task: Task | None = None
        self._unfinished: dict[str, Path] = {}  # each sweep that was stopped, and its folder
        self.picker, self.problem = SequencePicker(session, "constant-speed"), label(wrap=True)
        self.axes = [(Choice(), QLineEdit()) for _ in FIRST_GRID]
        for (key, values), first in zip(self.axes, RIG_KEYS, strict=False):
            key.setEditable(True)
            key.setEditText(key_label(first))
            set_hint(key, "A parameter of the sequence, or any dotted key of the rig file.")
            set_hint(
                values, "Such as 100, 200, 400, or 1,5; 2,5 with decimal commas, or FIRST:LAST:COUNT for even steps."
            )
            key.editTextChanged.connect(self._check)
            values.textChanged.connect(self._check)
        self.run_button = button("Run the sweep", self._run, "A sweep that was aborted resumes.", "primary")
        self.abort_button = button("Abort", self._abort, "The points that are done are kept.")
        self.view = SweepView(session)
        self._results = Placeholder("Heat maps of the error and the current ripple appear here.", self.view)
        across, up = (
            column(label(name, "heading"), *axis) for name, axis in zip(("Vary", "and"), self.axes, strict=True)
        )
        buttons = row(self.run_button, self.abort_button, grow=0)
        side = column(title("Sweep"), self.picker, across, up, buttons, self.problem, STRETCH, spacing=12)
        lay_out(self, side, self._results)
        self._request: tuple[dict[str, list[float]], dict[str, float]] | None = None
        self.picker.changed.connect(self._offer_keys)
        session.updated.connect(self._update)
        session.rig_changed.connect(self._offer_grid)
        self._offered = ["", ""]
        self._offer_grid()
        self._offer_keys()

    @property
    def _keys(self) -> dict[str, str]:
        """By their labels."""
        return {key_label(key): key for key in (*RIG_KEYS, *self.picker.fields)}

    def _offer_grid(self) -> None:
        """What was typed stays."""
        earlier, self._offered = self._offered, _grid_for(self._session.bench.rig)
        for (key, values), first, old, new in zip(self.axes, RIG_KEYS, earlier, self._offered, strict=False):
            if values.text() == old and key.currentText() == key_label(first):
                values.setText(new)

    def _offer_keys(self) -> None:
        for (key, _), extra in zip(self.axes, ([], [NOTHING]), strict=True):
            typed = key.currentText()
            key.offer([*extra, *self._keys])
            key.setEditText(typed)
        self._check()

    def _check(self) -> None:
        typed = [(key.currentText().strip(), values.text()) for key, values in self.axes]
        chosen = [(self._keys.get(key, key), text) for key, text in typed if key not in ("", NOTHING) and text.strip()]
        for name, field in self.picker.fields.items():
            allow(field, "the sweep varies this" if name in dict(chosen) else None)
        self._request = None
        try:
            grid = {key: parse_values(values, key_label(key)) for key, values in chosen}
            if not 0 < len(grid) == len(chosen):
                raise InputError("vary one key, or two different ones")
            self._request = grid, self.picker.parameters()
        except InputError as error:
            say(self.problem, sentence(Message(error)), "danger")
        else:
            say(self.problem, f"{math.prod(map(len, grid.values()))} points.\n{_as_read(grid)}", "muted")

    def _update(self) -> None:
        session, running = self._session, self._task in self._session.tasks.running
        # A sweep drives a real rig by itself. A simulated one takes every core, and would starve a live rig.
        reason = session.cannot_move() or session.cannot_disconnect()
        allow(self.run_button, reason or (None if self._request else "the grid is not complete"))
        allow(self.abort_button, None if running else "no sweep is running")

    def _abort(self) -> None:
        self._session.stop()

    def _run(self) -> None:
        assert self._request
        session, bench, sequence, (grid, settings) = (
            self._session,
            self._session.bench,
            self.picker.sequence,
            self._request,
        )
        wanted, real = session.snapshot.setpoints, not bench.rig.simulated
        rig = bench.rig.changed(
            {"injection.frequency_hz": wanted.injection_hz, "injection.amplitude_v": wanted.injection_v}
        )
        calibration = bench.calibration if real else None  # a simulated point commissions itself
        identity = repr((sequence, grid, settings, rig.document(), calibration))

        def work(task: Task) -> SweepResult:
            if real:
                bench.close()
            task.check()
            if identity not in self._unfinished:
                self._unfinished[identity] = new_run_folder(f"sweep-{Path(sequence).stem}")
            out = self._unfinished[identity]
            more: dict[str, Any] = {"settings": settings, "progress": task.progress, "cancel": task.cancel}
            try:
                return sweep(sequence, grid, rig, calibration, out=out, confirm=True, watch=session.watch, **more)
            finally:
                if not any(out.iterdir()):  # it was refused
                    self._unfinished.pop(identity).rmdir()
                elif real:
                    newest = [run.result for run in list_runs(out)[:1] if run.result]
                    session.other_alarms += tuple(alarm for result in newest for alarm in result.alarms)

        def failed(message: str) -> None:
            say(self.problem, sentence(keys_in_words(message)), "danger")
            if not self.isVisible():
                session.complain(message)

        def done(result: SweepResult) -> None:
            if len(result.points) == math.prod(map(len, grid.values())):
                del self._unfinished[identity]
            self.view.show_sweep(result)
            self._results.fill()
            session.run_saved.emit(str(result.folder))
            bus = session.guest.closing_statement() if real and session.guest else ""
            if bus or not self.isVisible():
                show = {} if self.isVisible() else {"Show it": lambda: session.view_wanted.emit("Sweep")}
                text = f"The sweep has ended, after {len(result.points)} points." + f" {bus}." * bool(bus)
                session.noticed.emit(Notice(text, "info", show))

        def go() -> None:
            self._check()
            self._task = session.lend("Sweeping", work, done, failed)
            if real:
                session.view_wanted.emit("Live")

        def ask(worst: Energising | None = None) -> None:
            session.energise("Run the sweep", go, worst)

        if real:
            session.tasks.run(
                "Checking the sweep", lambda _: worst_case(sequence, grid, rig, calibration, settings), ask, failed
            )
        else:
            ask()
