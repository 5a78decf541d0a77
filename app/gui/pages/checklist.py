"""Commissioning's stages: what each has found, what was corrected, and what there is to do."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QScrollArea, QWidget

from app.bench.checklist import STAGES, Stage
from app.gui.widgets import label, pill, say
from app.labels import keys_in_words

ROLES = {"found": "good", "corrected": "info", "to do": "danger", "under way": "warning"}


class ChecklistView(QScrollArea):
    def __init__(self) -> None:
        super().__init__()
        self.stages: Sequence[Stage] = ()
        self.rows = [(pill(), label(title, "heading"), label(wrap=True)) for title, *_ in STAGES.values()]
        content, grid = QWidget(), QGridLayout()
        for line, (status, title, text) in enumerate(self.rows):
            status.setAlignment(Qt.AlignmentFlag.AlignCenter)
            grid.addWidget(status, line, 0, Qt.AlignmentFlag.AlignVCenter)
            grid.addWidget(title, line, 1)
            grid.addWidget(text, line, 2)
        grid.setColumnStretch(2, 1)
        grid.setRowStretch(len(self.rows), 1)
        grid.setContentsMargins(16, 16, 16, 16)
        grid.setSpacing(14)
        content.setLayout(grid)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)

    def show_stages(self, stages: Sequence[Stage]) -> None:
        if stages != self.stages:
            self.stages = stages
            for stage, (status, _, text) in zip(stages, self.rows, strict=True):
                say(status, stage.status, ROLES.get(stage.status, "muted"))
                say(text, keys_in_words(stage.text), "")
