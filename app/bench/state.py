"""The bench's states, and what it shows of itself."""

from dataclasses import dataclass, field
from enum import StrEnum

from app.bench.setpoints import Setpoints

#: The bus counts as live above this, whatever its supply does.
SAFE_VOLTAGE_V = 50.0


class State(StrEnum):
    DISCONNECTED = "disconnected"
    READY = "ready"
    BUS_ON = "bus on"
    RUNNING = "running"
    FAULTED = "faulted"


@dataclass(frozen=True)
class Trip:
    """The first thing that went wrong, and what to do about it."""

    cause: str
    advice: str
    internal: bool = False  # the software failed, not the rig
    follows_supply: bool = False  # the supply's dropping out would look like this

    def __str__(self) -> str:
        return f"{self.cause}. {self.advice}"


@dataclass(frozen=True)
class Snapshot:
    """The bench at one moment. Readings are NaN until there is one."""

    state: State
    setpoints: Setpoints
    activity: str = ""  # what the bench is busy with, such as "stopping"
    trip: Trip | None = None
    #: Shutdown steps that could not be confirmed: the rig may still be energised.
    alarms: tuple[str, ...] = ()
    sample: int = 0
    lost_samples: int = 0
    loop_load: float = 0.0  # the fraction of its time that the acquisition thread works
    bus_voltage_v: float = float("nan")
    bus_current_a: float = float("nan")
    bus_live: bool = False
    inverter_enabled: bool = False
    load_enabled: bool = False
    load_speed_rpm: float = float("nan")
    recording: str | None = None  # the run's folder
    injected_faults: tuple[str, ...] = ()
    identities: dict[str, str] = field(default_factory=dict)
    #: What is wrong just now, such as a lost link. It trips only a bench that is energised.
    problem: Trip | None = None
