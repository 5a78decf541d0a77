"""What can be asked of a bench, as programs and quick commands of the supervising thread."""

from collections.abc import Sequence
from typing import Any

from app.bench.advice import NOT_SIMULATED
from app.bench.engine import Engine
from app.bench.programs import Program, caught_up, collect, wait
from app.bench.state import State
from app.documents import suggest
from app.errors import InputError, RigError
from app.estimation.config import EstimatorConfig
from app.messages import Action, Message
from app.records.frame import Frame
from app.rigs.schema import ENCODER
from estimators.calibration import Wiring
from sim_backend.faults import Fault


def require(engine: Engine, action: str, *states: State) -> None:
    state = engine.safety.state
    if state == State.FAULTED and State.FAULTED not in states:
        raise RigError(Message(f"cannot {action} until the bench is reset: ", engine.safety.trip))
    if state not in states:
        raise InputError(f"cannot {action} in the state '{state}'; it needs '{states[-1]}'")


def require_confirmation(simulated: bool, confirmed: bool) -> None:
    if not (simulated or confirmed is True):
        raise InputError(Message("this rig is real hardware: energising it takes ", Action.CONFIRM))


def shout(alarms: Sequence[str]) -> str:
    return f"SHUTDOWN NOT CONFIRMED: {'; '.join(alarms)}. THE RIG MAY STILL BE ENERGISED. Use the emergency stop."


def first_look(engine: Engine) -> Program[None]:
    """What is found on trips, and the next command says so. The estimators compile now, not on a live bus."""
    yield from engine.power.look()
    yield from caught_up(engine.pipeline)


def bus_on(engine: Engine, confirmed: bool) -> Program[None]:
    require(engine, "switch the bus on", State.READY)
    require_confirmation(bool(engine.simulation), confirmed)
    for warning in engine.drives.rules.ask_drive_again(engine.drives.setpoints):
        engine.pipeline.log("note", warning, warning=True)
    engine.pipeline.log("command", "bus on")
    yield from engine.power.bus_on()


def enable(engine: Engine) -> Program[None]:
    require(engine, "enable the drives", State.BUS_ON)
    engine.pipeline.log("command", "enable")
    yield from engine.power.enable()


def start(engine: Engine, confirmed: bool) -> Program[None]:
    """Whatever is left of the power-up."""
    require(engine, "start", State.READY, State.BUS_ON, State.RUNNING)
    if engine.safety.state == State.READY:
        yield from bus_on(engine, confirmed)
    if engine.safety.state == State.BUS_ON:
        yield from enable(engine)


def reach(engine: Engine, setpoints: dict[str, Any], settle_s: float) -> Program[None]:
    """Set, wait for the speed's ramp, then let the loops settle."""
    engine.drives.set(setpoints)
    while not engine.drives.at_speed:
        yield engine.supervisor.tick_samples
    yield from wait(engine.supervisor, settle_s)


def hold(engine: Engine, seconds: float) -> Program[Frame]:
    require(engine, "hold", State.READY, State.BUS_ON, State.RUNNING)
    return (yield from collect(engine.pipeline, wait(engine.supervisor, seconds)))


def configure(engine: Engine, config: EstimatorConfig) -> None:
    if engine.pipeline.config.provisional:
        raise InputError("the bench is busy (commissioning); wait for that, or stop it")
    if engine.drives.running and engine.drives.setpoints.control != ENCODER:
        raise InputError("this restarts the estimators, so set control to 'encoder' first")
    if engine.drives.running and _wiring(config) != _wiring(engine.config):
        raise InputError("this calibration has other wiring of the sensors or the encoder, so stop the rig first")
    engine.configure(config)


def _wiring(config: EstimatorConfig) -> tuple[Wiring, int]:
    calibration = config.setup.calibration
    return (calibration.wiring, calibration.encoder.direction) if calibration else (Wiring(), 1)


def reset(engine: Engine) -> Program[None]:
    require(engine, "reset", State.READY, State.FAULTED)
    engine.pipeline.log("command", "reset")
    yield from engine.power.reset()


def fault_named(name: str) -> Fault:
    if name not in list(Fault):
        raise InputError(f"unknown fault '{name}' ({suggest(name, list(Fault))})")
    return Fault(name)


def inject(engine: Engine, name: str | None) -> None:
    """None clears them all."""
    if not engine.simulation:
        raise InputError(NOT_SIMULATED)
    if name is None:
        engine.simulation.plant.clear_faults()
    else:
        engine.simulation.plant.inject(fault_named(name))
    engine.pipeline.log("command", f"inject {name}" if name else "clear the injected faults")
