"""What stands in the scope's place until there are samples: one thing to press."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QProgressBar

from app.gui.session import Session
from app.gui.theme import scaled_font
from app.gui.widgets import STRETCH, Card, allow, button, column, label, row

SIMULATED = (
    "Watch the rotor's angle being estimated",
    "Start powers up the simulated rig and takes it through a speed reversal, with the estimates drawn over the"
    " encoder. Then the set-points on the left are yours. Esc stops the rig from anywhere.",
)
REAL = (
    "This rig is real hardware",
    "Connect identifies the devices and energises nothing. Start asks before it switches the bus on."
    " Stop and Esc do not replace the wired emergency stop.",
)


class Welcome(Card):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.heading, self._text = label(), label(role="muted", wrap=True)
        self._hint = label(role="muted")
        self.heading.setFont(scaled_font(1.7, bold=True))
        self._text.setFont(scaled_font(1.1))
        self._text.setFixedWidth(self.fontMetrics().horizontalAdvance("0") * 62)
        for text in (self.heading, self._text, self._hint):
            text.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.start = button("Start", session.start, role="start")
        self.start.setMinimumSize(180, 46)
        self._progress = QProgressBar(textVisible=False, maximum=1000)
        self._progress.setFixedWidth(180)
        policy = self._progress.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self._progress.setSizePolicy(policy)
        centred = [row(STRETCH, part, STRETCH) for part in (self._text, self.start, self._progress)]
        self.setLayout(column(STRETCH, self.heading, *centred, self._hint, STRETCH, margin=12, spacing=16))
        session.updated.connect(self._update)

    def _update(self) -> None:
        session, task = self._session, self._session.rig_task
        heading, text = SIMULATED if session.bench.rig.simulated else REAL
        self.heading.setText(heading)
        self._text.setText(text)
        self._hint.setText(f"{task.label}…" if task else "Or drop an oscilloscope capture on this window.")
        self._progress.setVisible(bool(task))
        self._progress.setValue(round(1000 * (task.fraction or 0)) if task else 0)
        allow(self.start, session.cannot_move())
