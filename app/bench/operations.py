"""What can be asked of a bench, as programs and quick commands of the acquisition thread."""

from collections.abc import Sequence
from typing import Any

from app.bench.advice import NOT_SIMULATED
from app.bench.engine import Engine
from app.bench.power import CONFIRM_S
from app.bench.programs import Program, TripError, call, collect, read_back, until, wait
from app.bench.state import State
from app.documents import suggest
from app.errors import InputError, RigError
from app.estimation.config import EstimatorConfig
from app.records.frame import Frame
from app.rigs.schema import ENCODER
from sim_backend.faults import Fault


def require(engine: Engine, action: str, *states: State) -> None:
    if engine.state == State.FAULTED and State.FAULTED not in states:
        raise RigError(f"cannot {action} until the bench is reset: {engine.trip}")
    if engine.state not in states:
        raise InputError(f"cannot {action} in the state '{engine.state}'; it needs '{states[-1]}'")


def require_confirmation(simulated: bool, confirmed: bool) -> None:
    if not (simulated or confirmed is True):
        raise InputError("this rig is real hardware: energising it takes confirm=True, or --yes on the command line")


def shout(alarms: Sequence[str]) -> str:
    return f"SHUTDOWN NOT CONFIRMED: {'; '.join(alarms)}. THE RIG MAY STILL BE ENERGISED. Use the emergency stop."


def bus_on(engine: Engine, confirmed: bool) -> Program[None]:
    require(engine, "switch the bus on", State.READY)
    require_confirmation(bool(engine.simulation), confirmed)
    engine.pipeline.log("command", "bus on")
    engine.armed = True
    yield from engine.power.bus_on()
    engine.enter(State.BUS_ON)


def enable(engine: Engine) -> Program[None]:
    require(engine, "enable the drives", State.BUS_ON)
    engine.pipeline.log("command", "enable")
    yield from engine.power.enable()
    engine.enter(State.RUNNING)


def start(engine: Engine, confirmed: bool) -> Program[None]:
    """Whatever is left of the power-up."""
    require(engine, "start", State.READY, State.BUS_ON, State.RUNNING)
    if engine.state == State.READY:
        yield from bus_on(engine, confirmed)
    if engine.state == State.BUS_ON:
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
    if engine.drives.running and engine.drives.setpoints.control != ENCODER:
        raise InputError("this restarts the estimators, so set control to 'encoder' first")
    engine.configure(config)


def reset(engine: Engine) -> Program[None]:
    """Clears the latch if the cause has gone. Nothing is switched on."""
    require(engine, "reset", State.READY, State.FAULTED)
    s, devices = engine.supervisor, engine.devices
    engine.pipeline.log("command", "reset")
    s.load.polled = s.bus.polled = True
    devices.inverter.disable()
    devices.inverter.reset_fault()
    try:
        yield from call(s, s.load, devices.load.disable)
        yield from call(s, s.load, devices.load.reset_fault)
        yield from call(s, s.bus, devices.bus.switch_off)
        yield from call(s, s.bus, devices.bus.reset_fault)
    except TripError as error:
        s.load.polled, s.bus.polled = s.load.beating, s.bus.beating
        raise RigError(f"the fault is still there: {error.trip}") from None
    s.inverter_beating = s.load.beating = s.bus.beating = True
    stale = s.blocks + 3
    load_off = yield from read_back(s, s.load, lambda status: not status.enabled, CONFIRM_S)
    bus_off = yield from read_back(
        s, s.bus, lambda status: not (status.output_on and devices.bus.switchable), CONFIRM_S
    )

    def well() -> bool:
        return s.blocks > stale and s.streaming and not (engine.present_problem or s.sees_power)

    if not (load_off and bus_off and (yield from until(s, well, CONFIRM_S))):
        raise RigError(f"the fault is still there: {engine.present_problem or engine.trip}")
    engine.trip, engine.alarms = None, ()
    engine.enter(State.READY)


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
