"""The bench's states, and what it shows of itself."""

from dataclasses import dataclass, field, replace
from enum import StrEnum, auto

from app import finding_text
from app.bench.checklist import Stage
from app.bench.setpoints import Setpoints
from app.rigs.rig import Rig
from estimators.findings import Finding

#: The bus counts as live above this, whatever its supply does.
SAFE_VOLTAGE_V = 50.0


class State(StrEnum):
    DISCONNECTED = "disconnected"
    READY = "ready"
    BUS_ON = "bus on"
    RUNNING = "running"
    FAULTED = "faulted"


class Role(StrEnum):
    INVERTER = "inverter"
    LOAD = "load drive"
    BUS = "DC bus"


class TripKind(StrEnum):
    """Whichever protection acted, the bench's or the drive's."""

    OTHER = auto()
    OVER_CURRENT = auto()
    CURRENT_SENSORS = auto()
    OVER_VOLTAGE = auto()
    UNDER_VOLTAGE = auto()
    OVERSPEED = auto()
    BELT_SLIP = auto()
    ENCODER = auto()
    LOST_LOCK = auto()
    LOST_SAMPLES = auto()


@dataclass(frozen=True)
class Trip:
    """The first thing that went wrong, and what to do about it."""

    cause: str
    advice: str
    internal: bool = False  # the software failed, not the rig
    follows_supply: bool = False  # the supply's dropping out would look like this
    limit: bool = False  # a sample passed a limit, as opposed to a link or a device failing
    kind: TripKind = TripKind.OTHER
    role: Role | None = None  # the device that failed, or that reported it
    findings: tuple[Finding, ...] = ()  # the faults of the rig behind it

    def because_of(self, *findings: Finding) -> "Trip":
        if not findings:
            return self
        cause = f"{finding_text.cause(findings[0])}; then " + self.cause
        return replace(self, cause=cause, advice=finding_text.advice(findings[0]), findings=findings)

    def __str__(self) -> str:
        return self.cause + ". " + self.advice  # not an f-string, which would drop typed parts


@dataclass(frozen=True)
class Snapshot:
    """The bench at one moment, as it is seen. What is unknown or stale is None, or NaN for a reading."""

    state: State
    setpoints: Setpoints
    #: The rig in force, whose `file.bus` and `file.limits` are what the bench applies.
    rig: Rig = field(repr=False, compare=False)
    activity: str = ""  # what the bench is busy with, in words
    stopping: bool = False
    trip: Trip | None = None
    trip_run: str | None = None  # the folder of the run that holds this trip, once it is on disk
    #: Shutdown steps that could not be confirmed: the rig may still be energised.
    alarms: tuple[str, ...] = ()
    sample: int = 0
    lost_samples: int = 0
    loop_load: float = 0.0  # the fraction of its time that the supervising thread works
    streaming: bool = False  # while it is not, the newest samples in the history are stale
    estimates_behind_s: float = 0.0  # by how much the history lags the samples that were checked
    bus_voltage_v: float = float("nan")
    bus_current_a: float = float("nan")
    bus_live: bool = False  # a real bus with no reading counts as live
    supply_on: bool | None = None  # a passive bus has no supply to ask
    inverter_enabled: bool | None = None
    load_enabled: bool | None = None
    load_speed_rpm: float = float("nan")
    recording: str | None = None  # the run's folder
    injected_faults: tuple[str, ...] = ()
    identities: dict[str, str] = field(default_factory=dict)
    #: What is wrong just now, such as a lost link. It trips only a rig that is energised.
    problem: Trip | None = None
    #: The devices of `alarms`.
    unconfirmed: frozenset[Role] = frozenset()
    #: The stages of the commissioning that is under way, or of the last one.
    bring_up: tuple[Stage, ...] = ()
