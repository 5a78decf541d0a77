"""What a report says about one run, apart from its figures."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from app import finding_text
from app.errors import InputError
from app.findings.findings import Findings
from app.records.events import Event
from app.records.reader import Run
from app.records.result import WindowResult
from app.records.scores import ScoreKeeper
from app.reports.selection import WHOLE, Framing
from app.rigs.calibration_files import parse_calibration

MAX_EVENTS_SHOWN = 300
WHOLE_RUN = "Whole run"

_VERDICTS = {
    "pass": "Passed",
    "unchecked": "Unchecked",
    "fail": "Failed",
    "tripped": "Tripped",
    "error": "Error",
    "aborted": "Aborted",
    "stopped": "Recorded",
    "incomplete": "Incomplete",
}
_EVENT_PRIORITY = {"trip": 0, "alarm": 0, "note": 1, "mark": 1, "gap": 2}


class Summary:
    def __init__(self, run: Run, letter: str = "", framing: Framing = WHOLE) -> None:
        self.run, self.letter, self.units = run, letter, framing.units
        self.findings: Findings | None = None
        with suppress(InputError):  # the page then lists whatever the run holds
            self.findings = Findings(parse_calibration(run.manifest.calibration or {}, str(run.folder)))
        result = run.result
        self.outcome = result.verdict if result else "incomplete"
        self.verdict = _VERDICTS[self.outcome]
        self.checks = result.checks if result else []
        self.range_s = framing.range_of(run)
        self.windows = ([] if framing.is_whole else [_scored(run, *self.range_s)]) + (result.windows if result else [])
        # The result's own scores may cover only one window, so the whole run's come from its samples.
        stated = result.estimators if result else {}
        self.scores = run.scores() | {name: score for name, score in stated.items() if score.unavailable}
        gaps = sum(event.details.get("lost_samples", 0) for event in run.events if event.kind == "gap")
        self.lost_samples = result.lost_samples if result else gaps
        logged_alarms = [event.text for event in run.events if event.kind == "alarm"]
        self.alarms = result.alarms if result and result.alarms else logged_alarms
        self.faults = [finding_text.sentence(found) for found in (result.findings if result else ())]

        seen = Counter([WHOLE_RUN])
        self.window_scores = {}
        for window in self.windows:
            seen[window.name] += 1
            repeat = f" ({seen[window.name]})" if seen[window.name] > 1 else ""
            self.window_scores[window.name + repeat] = window.estimators

    @property
    def explanation(self) -> str:
        result = self.run.result
        if result is None:
            trips = [f" It logged a trip: {event.text}" for event in self.run.events if event.kind == "trip"]
            text = "This run has no verdict: it was killed or cut short, or is still being recorded."
            return f"{text} The figures below come from the samples on disk.{''.join(trips[:1])}"
        if result.cause or not self.checks:
            return result.cause or "No limits were checked."
        met = sum(check.passed for check in self.checks)
        return f"{met} of {len(self.checks)} limits met."

    @property
    def events(self) -> list[Event]:
        """In order of time. Of a long log, those that matter most."""
        ranked = sorted(enumerate(self.run.events), key=lambda item: _EVENT_PRIORITY.get(item[1].kind, 3))
        return [event for _, event in sorted(ranked[:MAX_EVENTS_SHOWN], key=lambda item: (item[1].sample, item[0]))]


def _scored(run: Run, start_s: float, stop_s: float) -> WindowResult:
    keeper = ScoreKeeper(run.layout.estimators)
    for frame in run.frames(None, start_s, stop_s):
        keeper.add(frame)
    return WindowResult(name="Range of the plots", start_s=start_s, stop_s=stop_s, estimators=keeper.scores())


def flatten(document: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each value in nested tables, as text, with its dotted key."""
    if isinstance(document, dict):
        for name, value in document.items():
            yield from flatten(value, f"{key}.{name}" if key else name)
    elif isinstance(document, list) and any(isinstance(item, dict) for item in document):
        for number, item in enumerate(document, 1):
            yield from flatten(item, f"{key}[{number}]")
    elif document is not None:
        yield key, document if isinstance(document, str) else json.dumps(document, ensure_ascii=False)
