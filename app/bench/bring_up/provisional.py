"""What commissioning knows so far, as a calibration that the bench and the drive work with meanwhile."""

import math
from dataclasses import replace
from typing import Any

from app.bench.engine import Engine
from app.bench.programs import Program, TripError, until, wait
from app.bench.slow_devices import LINK_ADVICE
from app.bench.state import Role, Trip
from estimators.calibration import Calibration, Conditions
from estimators.vectors import wrap
from hal.samples import Row

SHOWN_S = 5.0
#: For the last corrections to reach a drive that has been sent them.
LINK_S = 0.05


def start_afresh(engine: Engine) -> None:
    """With the nameplate, and the injection as it is set. No earlier calibration counts."""
    config, wanted = engine.config, engine.drives.setpoints
    now = {"frequency_hz": wanted.injection_hz, "amplitude_v": wanted.injection_v}
    setup = replace(config.setup, injection=config.setup.injection.model_copy(update=now))
    conditions = Conditions(
        injection=setup.injection,
        sample_rate_hz=setup.sample_rate_hz,
        peak_current_a=config.rig.file.limits.current_a,
        speed_rpm=0.0,
        source="simulation" if config.rig.simulated else "rig",
    )
    setup = replace(setup, calibration=Calibration(motor=setup.nameplate, conditions=conditions))
    engine.configure(replace(config, setup=setup, provisional=True))


def known(engine: Engine) -> Calibration:
    calibration = engine.pipeline.config.setup.calibration
    assert calibration
    return calibration


def learn(engine: Engine, **changes: Any) -> Program[None]:
    """Ends once the drive has it too."""
    config, checklist = engine.pipeline.config, engine.checklist
    changes = {"bring_up": dict(checklist.measured), "findings": list(checklist.findings)} | changes
    calibration = known(engine).model_copy(update=changes)
    engine.configure(replace(config, setup=replace(config.setup, calibration=calibration)))
    yield from _require(until(engine.supervisor, engine.devices.inverter.ready, SHOWN_S))
    yield from wait(engine.supervisor, LINK_S)


def inject(engine: Engine, volts: float, hertz: float, angle: float | None = None) -> Program[None]:
    """Ends once the stream shows it. With `angle`, the drive's frame is fixed there."""
    s, inverter = engine.supervisor, engine.devices.inverter
    inverter.set_injection(volts, hertz)
    if angle is not None:
        inverter.set_angle_source(angle)

    def shown() -> bool:
        turned = 0.0 if angle is None else wrap(float(s.newest[Row.THETA_CONTROL]) - angle, math.tau)
        return bool(abs(s.newest[Row.INJECTION_V] - volts) <= 1e-3 * volts and abs(turned) < 0.01)

    yield s.tick_samples // 4 + 1
    yield from _require(until(s, shown, SHOWN_S))


def _require(step: Program[bool]) -> Program[None]:
    if not (yield from step):
        raise TripError(Trip("the inverter does not follow its commands", LINK_ADVICE, role=Role.INVERTER))
