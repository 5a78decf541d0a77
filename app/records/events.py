"""The entries of a run's event log."""

from dataclasses import dataclass, field
from typing import Any, Literal

EventKind = Literal["command", "state", "step", "mark", "gap", "trip", "alarm", "note", "estimators", "polarity"]


@dataclass(frozen=True)
class Event:
    """Something that happened just before sample number `sample`.

    A "gap" has `details["lost_samples"]`. An "alarm" is a shutdown step that could not be confirmed.
    "estimators" and "polarity" hold what a replay needs to give the estimates that were seen live.
    """

    sample: int
    kind: EventKind
    text: str
    details: dict[str, Any] = field(default_factory=dict)
