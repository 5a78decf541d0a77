"""How a run ended. The summary, JUnit XML and reports are all drawn from this record."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, WrapValidator, computed_field

from app.messages import Message
from estimators.findings import Finding

#: "stopped" ends a recording that had no checks to pass.
Outcome = Literal["pass", "fail", "tripped", "error", "aborted", "stopped"]
UNCHECKED = "unchecked"
NOTHING_CHECKED = "it ran to its end, but no limit was checked"
#: A message keeps its typed parts, which pydantic would drop, until it is dumped.
_Text = Annotated[
    str,
    WrapValidator(lambda text, check: text if isinstance(text, Message) else check(text)),
    PlainSerializer(str, return_type=str),
]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class EstimatorScore(_Record):
    """Angle error against the encoder over the valid samples; None where there were none."""

    rmsd_rad: float | None = None
    peak_rad: float | None = None
    valid_fraction: float = 0.0
    #: True if every valid error was wrapped to ±π; otherwise some were wrapped to ±π/2.
    polarity_known: bool = False
    #: Why the estimator could not run at all.
    unavailable: str | None = None


class Check(_Record):
    """One declared limit beside what was measured."""

    window: str
    quantity: str  # such as "fused rmsd_rad" or "i_q mean"
    minimum: float | None = None
    maximum: float | None = None
    value: float | None = None
    passed: bool
    reason: str = ""  # why it did not pass


class WindowResult(_Record):
    name: str
    start_s: float
    stop_s: float
    estimators: dict[str, EstimatorScore] = Field(default_factory=dict)


class RunResult(_Record):
    outcome: Outcome
    cause: _Text = ""  # the first cause of anything but a pass
    duration_s: float = 0.0
    samples: int = 0
    lost_samples: int = 0
    estimators: dict[str, EstimatorScore] = Field(default_factory=dict)
    windows: list[WindowResult] = Field(default_factory=list)
    checks: list[Check] = Field(default_factory=list)
    #: Shutdown steps that could not be confirmed: the rig may still be energised.
    alarms: list[str] = Field(default_factory=list)
    #: What limits the trust in these figures, such as a stale calibration.
    warnings: list[_Text] = Field(default_factory=list)
    #: What was found out about the rig. `warnings` holds each in words.
    findings: list[Finding] = Field(default_factory=list)
    #: What was in force although the rig file did not say so, such as a chosen injection.
    notes: list[str] = Field(default_factory=list)
    folder: str | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def verdict(self) -> str:
        """What people are shown: the outcome, but "unchecked" for a "pass" that no limit stands behind."""
        return UNCHECKED if self.outcome == "pass" and not self.checks else self.outcome

    @property
    def reason(self) -> str:
        """Why the verdict is not a pass."""
        return self.cause or (NOTHING_CHECKED if self.verdict == UNCHECKED else "")
