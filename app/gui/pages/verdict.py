"""How a run ended: the outcome, the scores, and each limit beside what was measured."""

from PySide6.QtWidgets import QWidget

from app.gui.advice import name_controls
from app.gui.live.scores import Scores
from app.gui.pages.parts import outcome_colour, outcome_role
from app.gui.widgets import STRETCH, Table, column, label, pill, row, say, sentence
from app.records.result import RunResult
from app.reports import wording


def summary(result: RunResult) -> str:
    lost = f"{result.lost_samples} samples lost" if result.lost_samples else "no sample lost"
    return sentence(result.reason) if result.reason else f"{wording.duration(result.duration_s)}, {lost}."


class Verdict(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.outcome, self._name, self.text = pill(), label(role="heading"), label(wrap=True)
        self._warnings, self.scores = label(wrap=True), Scores()
        self.covered = label(wrap=True)
        self.checks = Table("Check", "Measured", "Limit", "Result")
        self._heading = column(
            row(self.outcome, self._name, STRETCH), self.text, self._warnings, self.scores, self.covered, STRETCH
        )
        self.setLayout(row(self._heading, self.checks, spacing=24))
        self.layout().setStretch(0, 2)  # type: ignore[union-attr]
        self.layout().setStretch(1, 3)  # type: ignore[union-attr]
        self.checks.setMaximumHeight(13 * self.fontMetrics().height())

    def show_result(self, name: str, result: RunResult | None) -> None:
        """None is a run that was cut short, or is still being written."""
        outcome = result.verdict if result else "incomplete"
        say(self.outcome, outcome.upper(), outcome_role(outcome))
        self._name.setText(name[:40])
        say(self.text, summary(result)[:300] if result else "It was cut short, or is still being written.", "muted")
        notes = [*result.alarms, *result.warnings] if result else []
        say(
            self._warnings,
            " ".join(map(name_controls, notes))[:400],
            "danger" if result and result.alarms else "warning",
        )
        self.scores.show_scores(result.estimators if result else {}, "Error")
        say(
            self.covered,
            f"The scores cover {wording.scored_over(result)}." if result and result.estimators else "",
            "muted",
        )
        self.scores.setVisible(bool(result and result.estimators))
        checks = result.checks if result else []
        self.checks.setVisible(bool(checks))
        rows = [
            (
                f"{check.window}: {wording.quantity(check)}",
                wording.measured(check),
                wording.limits(check),
                check.reason or "pass",
            )
            for check in checks
        ]
        for item, check in zip(self.checks.fill(rows), checks, strict=True):
            item.setForeground(3, outcome_colour("pass" if check.passed else "fail"))
