"""What stands above and below every view: which rig this is, its state, Start and Stop, and work under way."""

import math
from collections.abc import Iterable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QProgressBar, QSizePolicy, QStatusBar, QTabBar

from app.bench.state import State
from app.gui.dialogs import stop_button
from app.gui.session import NOT_CONNECTED, Session
from app.gui.tasks import Task
from app.gui.widgets import STRETCH, allow, button, column, label, pill, row, say, set_hint, set_role

STATE_ROLES = {State.READY: "info", State.BUS_ON: "warning", State.RUNNING: "good", State.FAULTED: "danger"}


class Header(QFrame):
    def __init__(self, session: Session, views: Iterable[str]) -> None:
        super().__init__()
        self.setObjectName("header")
        self._session = session
        self.kind, self.rig_name, self.state, self.bus = pill(), label(role="muted"), pill(), pill()
        self.views = QTabBar()
        self.views.setObjectName("views")
        self.views.setExpanding(False)
        self.views.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        for name in views:
            self.views.addTab(name)
        self.record = button(
            "Record", session.toggle_recording, "Save every channel to a new run, until pressed again."
        )
        self.start = button("Start", session.start, "Connect, switch the bus on and enable the drives (F5).", "start")
        self.stop = stop_button(session)
        self.start.setMinimumSize(96, 38)
        self.record.setFixedSize(self.fontMetrics().horizontalAdvance("● Recording") + 22, 38)
        self.kind.setStyleSheet("padding: 1px 6px;")
        self.rig_name.setIndent(2)
        for each in (self.kind, self.state, self.bus):
            each.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        views_box = column(STRETCH, self.views, spacing=0)
        rig = column(STRETCH, self.kind, self.rig_name, STRETCH, spacing=1)
        parts = (rig, views_box, STRETCH, self.bus, self.state, self.record, self.start, self.stop)
        layout = row(*parts, spacing=8)
        layout.insertSpacing(1, 10)
        layout.setContentsMargins(12, 0, 12, 0)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        session.rig_changed.connect(self._show_rig)
        session.updated.connect(self._update)
        self._show_rig()

    def _show_rig(self) -> None:
        rig = self._session.bench.rig
        say(self.kind, *(("SIMULATED", "info") if rig.simulated else ("REAL HARDWARE", "hazard")))
        self.rig_name.setText(self.rig_name.fontMetrics().elidedText(rig.name, Qt.TextElideMode.ElideRight, 170))
        set_hint(self.rig_name, rig.source)

    def _update(self) -> None:
        session, now = self._session, self._session.snapshot
        stopping = now.activity == "stopping"
        state = "Sweeping" if session.lent else "Stopping" if stopping else now.state.capitalize()
        say(self.state, state, "good" if session.lent else STATE_ROLES.get(now.state, ""))
        volts = "" if math.isnan(now.bus_voltage_v) else f" {now.bus_voltage_v:.0f} V"
        role = "warning" if session.bench.rig.simulated else "hazard"
        live = now.bus_live or (session.lent and not session.bench.rig.simulated)
        say(self.bus, f"BUS LIVE{volts}" if live else "", role)
        allow(self.start, session.cannot_move() or ("the rig is running" if now.state == State.RUNNING else None))
        allow(self.record, NOT_CONNECTED if now.state == State.DISCONNECTED else session.busy())
        self.record.setText("● Recording" if now.recording else "Record")
        set_role(self.record, "recording" if now.recording else "")


class StatusBar(QStatusBar):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.setSizeGripEnabled(False)
        self.setContentsMargins(8, 0, 8, 0)
        self.doing, self.lost, self.load = label(role="muted"), label(), label()
        self.doing.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.progress = QProgressBar(textVisible=False)
        self.progress.setFixedWidth(180)
        self.abort = button("Abort", self._abort, "End this work. If it uses the rig, that is stopped.", "quiet")
        set_hint(self.lost, "Samples that the drive took and the PC never received, since connecting.")
        set_hint(self.load, "The share of its time that the acquisition thread works.")
        self.lost.setContentsMargins(12, 0, 12, 0)
        self.addWidget(self.progress)
        self.addWidget(self.abort)
        self.addWidget(self.doing, 1)
        self.addPermanentWidget(self.lost)
        self.addPermanentWidget(self.load)
        self.setFixedHeight(self.abort.sizeHint().height() + 8)
        session.updated.connect(self._update)

    def _task(self) -> Task | None:
        return self._session.rig_task or next((task for task in self._session.tasks.running if task.label), None)

    def _abort(self) -> None:
        if task := self._task():
            task.cancel.set()
            if task.uses_rig:
                self._session.stop()

    def _update(self) -> None:
        session, now, task = self._session, self._session.snapshot, self._task()
        self.progress.setVisible(bool(task))
        self.abort.setVisible(bool(task))
        if task:
            self.progress.setMaximum(0 if task.fraction is None else 1000)
            self.progress.setValue(round(1000 * (task.fraction or 0)))
            text = f"{task.label}…" + ("" if task.fraction is None else f" {task.fraction:.0%}")
        elif session.demonstration:
            text = f"Demonstrating {session.demonstration.caption}. Change a set-point to take over."
        elif now.recording:
            text = f"Recording to {now.recording}"
        else:
            text = "The rig follows your set-points. Esc stops it." if now.state == State.RUNNING else ""
        self.doing.setText(text)
        connected = now.state != State.DISCONNECTED
        say(self.lost, f"Lost samples {now.lost_samples}" * connected, "danger" if now.lost_samples else "muted")
        say(self.load, f"Loop load {now.loop_load:4.0%}" * connected, "warning" if now.loop_load > 0.7 else "muted")
