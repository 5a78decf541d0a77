"""Commissioning's stages as a checklist: what each has found, what was corrected, and what there is to do."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from app import finding_text
from app.errors import BenchError, StoppedError
from estimators.findings import Code, Finding

Status = Literal["waiting", "under way", "found", "corrected", "to do", "unknown"]
Measured = Mapping[str, Mapping[str, float]]

# fmt: off
#: By its key in a calibration: each stage's title, the words for what it measures, and the findings that belong to it.
STAGES: dict[str, tuple[str, str, tuple[Code, ...]]] = {
    "bus": ("Bus voltage", "{read_v} V, and {supply_v} V at the supply", (Code.BUS_READING,)),
    "offsets": ("Sensor offsets", "up to {largest_a} A", (Code.SENSOR_OFFSET, Code.SENSOR_FROZEN)),
    "sensors": ("Sensor signs and order", "{count} sensors, each on its own phase", (
        Code.SENSOR_DEAD, Code.SENSOR_REVERSED, Code.SENSOR_GAIN, Code.SENSOR_ORDER, Code.SENSOR_MISMATCH,
        Code.SENSORS_OPPOSE, Code.NO_CURRENT, Code.PHASE_OPEN)),
    "scale": ("Sensor scale", "the impedance is {ratio} times the nameplate's", (
        Code.SENSORS_READ_LOW, Code.SENSORS_READ_HIGH, Code.OUTPUT_FILTER)),
    "pole_pairs": ("Pole pairs", "{count}", (Code.POLE_PAIRS, Code.ENCODER_RATE, Code.NO_BACK_EMF)),
    "phases": ("Phase order", "a, b, c as the load drive turns forwards", (
        Code.PHASE_ORDER, Code.LOAD_REVERSED, Code.LOAD_SCALE, Code.SHAFT_STILL)),
    "encoder": ("Encoder direction and offset", "forwards, offset by {offset_rad} rad", (
        Code.ENCODER_REVERSED, Code.ENCODER_STILL, Code.ENCODER_PLAY, Code.ENCODER_SLIPS, Code.ENCODER_MOVED,
        Code.ENCODER_COARSE, Code.DRIVE_FRAME_REVERSED, Code.DRIVE_FRAME_OFF)),
    "climb": ("Climb", "to {current_a} A", (
        Code.LOAD_GAVE_WAY, Code.BUS_SAGGED, Code.CLIMB_LIMITED, Code.SENSOR_CLIPS)),
    "fit": ("Fit", "{residual_percent} % is left unexplained", ()),  # and every other finding
}
# fmt: on
_STAGE_OF = {code: key for key, (*_, codes) in STAGES.items() for code in codes}


@dataclass(frozen=True)
class Stage:
    title: str
    status: Status
    text: str = ""


def stages_of(measured: Measured, findings: Sequence[Finding], under_way: str = "") -> tuple[Stage, ...]:
    stages, reached = [], True
    for key, (title, words, _) in STAGES.items():
        own = [found for found in findings if _STAGE_OF.get(found.code, "fit") == key]
        reached = reached and key != under_way
        if own:
            status: Status = "corrected" if all(found.corrected for found in own) else "to do"
            stages.append(Stage(title, status, " ".join(map(finding_text.sentence, own))))
        elif key in measured:
            values = defaultdict(lambda: "?", {name: f"{value:.3g}" for name, value in measured[key].items()})
            stages.append(Stage(title, "found", words.format_map(values)))
        else:
            stages.append(Stage(title, "under way" if key == under_way else "unknown" if reached else "waiting"))
    return tuple(stages)


class Checklist:
    """Of the commissioning that is under way, or of the last one. Any thread may read `stages`."""

    def __init__(self) -> None:
        self.measured: dict[str, dict[str, float]] = {}
        self.findings: list[Finding] = []
        self.under_way = ""
        self.stages: tuple[Stage, ...] = ()

    def begin(self, stage: str) -> None:
        self.under_way = stage
        self.add()

    def add(self, *findings: Finding, **measured: dict[str, float]) -> None:
        self.measured |= measured
        self.findings += [found for found in findings if found not in self.findings]
        self.stages = stages_of(self.measured, self.findings, self.under_way)

    def fail(self, error: object) -> None:
        """The error gets what was found before it. Where it has no finding of its own, its stage shows it."""
        place, own = list(STAGES).index(self.under_way), error.findings if isinstance(error, BenchError) else ()
        self.under_way = ""
        if isinstance(error, BenchError):
            error.findings = (*own, *(found for found in self.findings if found not in own))
        self.add(*own)
        if isinstance(error, BenchError) and not (own or isinstance(error, StoppedError)):
            failed = Stage(self.stages[place].title, "to do", str(error))
            self.stages = (*self.stages[:place], failed, *self.stages[place + 1 :])
