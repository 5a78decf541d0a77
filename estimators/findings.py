"""What has been found out about a rig: a code and its values. `app.finding_text` has the words for each."""

from collections.abc import Iterable
from enum import StrEnum, auto
from typing import Annotated

from pydantic import Field

from estimators.parameters import Parameters
from estimators.vectors import PHASES


class Code(StrEnum):
    """Calibrations and runs store these, so none may be renamed."""

    BUS_READING = auto()

    SENSOR_OFFSET = auto()
    SENSOR_DEAD = auto()
    SENSOR_FROZEN = auto()
    SENSOR_CLIPS = auto()
    SENSOR_REVERSED = auto()
    SENSOR_GAIN = auto()
    SENSOR_ORDER = auto()
    SENSOR_MISMATCH = auto()
    SENSORS_OPPOSE = auto()
    SENSORS_READ_LOW = auto()
    SENSORS_READ_HIGH = auto()
    SENSOR_SCALE_CHANGED = auto()
    NO_CURRENT = auto()

    PHASE_ORDER = auto()
    PHASE_OPEN = auto()
    BAD_JOINT = auto()
    RESISTANCE_CHANGED = auto()
    OUTPUT_FILTER = auto()
    MODEL_CHANGED = auto()

    ENCODER_REVERSED = auto()
    ENCODER_STILL = auto()
    ENCODER_RATE = auto()
    ENCODER_PLAY = auto()
    ENCODER_MOVED = auto()
    ENCODER_SLIPS = auto()
    ENCODER_COARSE = auto()
    POLE_PAIRS = auto()
    DRIVE_FRAME_REVERSED = auto()
    DRIVE_FRAME_OFF = auto()

    SHAFT_STILL = auto()
    NO_BACK_EMF = auto()
    LOAD_REVERSED = auto()
    LOAD_SCALE = auto()
    LOAD_GAVE_WAY = auto()
    BUS_SAGGED = auto()

    NAMEPLATE = auto()
    CLIMB_LIMITED = auto()
    MAP_DISAGREES = auto()
    POOR_FIT = auto()
    UNEXPLAINED = auto()
    NO_POSSIBLE_MOTOR = auto()

    # Of a record, which then cannot be used.
    TOO_FEW_SAMPLES = auto()
    TOO_LITTLE_TURNING = auto()
    NO_INJECTION = auto()
    INJECTION_TOO_WEAK = auto()
    CURRENT_SCALE = auto()
    CURRENT_SUM = auto()
    CURRENTS_SWAPPED = auto()
    CURRENTS_OFF_AXIS = auto()
    CURRENTS_WRONG_SIGN = auto()
    CURRENT_PHASE = auto()
    PROBE_REVERSED = auto()
    ANGLE_IS_MECHANICAL = auto()
    ANGLE_REVERSED = auto()
    DIRECTION_AMBIGUOUS = auto()
    NEEDS_VOLTAGE = auto()
    NO_SALIENCY = auto()


class Finding(Parameters):
    code: Annotated[Code, Field(strict=False)]
    values: dict[str, float | str] = Field(default_factory=dict)
    #: The bench makes up for it, so nothing has to be done.
    corrected: bool = False


def finding(code: Code, corrected: bool = False, **values: float | str) -> Finding:
    kept = {name: value if isinstance(value, str) else float(f"{value:.4g}") for name, value in values.items()}
    return Finding(code=code, values=kept, corrected=corrected)


def phases_named(chosen: Iterable[bool]) -> str:
    """As a finding's `phases`, from a flag for each."""
    return "".join(phase for phase, yes in zip(PHASES, chosen, strict=True) if yes)


class CommissioningError(ValueError):
    """Why data cannot be commissioned or scored. The first finding is the cause."""

    def __init__(self, *findings: Finding) -> None:
        super().__init__(*findings)
        self.findings = findings


def refusal(code: Code, **values: float | str) -> CommissioningError:
    return CommissioningError(finding(code, False, **values))
