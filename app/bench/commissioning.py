"""Commissioning on a running rig."""

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from app import finding_text
from app.bench.bring_up import provisional
from app.bench.bring_up.stages import bring_up, take_over
from app.bench.checklist import Checklist
from app.bench.commissioning_fit import CLIMB, LIGHT_LOAD, PULSED, PULSES, TURNED, Measured, fit_calibration
from app.bench.commissioning_plan import RETURN_SPEED, Plan
from app.bench.engine import Engine
from app.bench.operations import reach
from app.bench.polarity_test import pulse
from app.bench.programs import Program, collect, compute, hold_for, wait
from app.estimation.config import EstimatorConfig
from estimators.calibration import Calibration
from estimators.findings import Code, CommissioningError, finding
from estimators.vectors import RAD_S_PER_RPM

#: The current moves from point to point in this many steps, so that no loop overshoots far.
STEPS_BETWEEN_POINTS = 4


def commission_rig(
    engine: Engine, progress: Callable[[float], None], model: Calibration | None = None, confirmed: bool = True
) -> Program[Calibration]:
    """Power up, bring up, turn at light load and over the current plane, pulse the d axis, fit, and use the result.

    With `model`, a calibration of the same rig, only the corrections that depend on the injection are fitted.
    """
    drives, pipeline, config = engine.drives, engine.pipeline, engine.config
    before, plan = drives.setpoints, Plan.of(config.rig.file, drives.setpoints)
    plan.check(config.rig.file, drives.rules, before)
    checklist = engine.checklist = Checklist()
    try:
        if not model:
            pipeline.log("note", plan.in_words())
        yield from take_over(engine, model) if model else bring_up(engine, plan, confirmed)
        progress(0.05)
        measured = yield from _measure(engine, plan.within(drives.rules, drives.setpoints), progress, bool(model))
        checklist.begin("fit")
        progress(0.7)
        calibration = yield from compute(lambda: fit_calibration(measured, model))
    except CommissioningError as error:
        raise finding_text.refused("commissioning failed", error.findings) from None
    checklist.findings = list(calibration.findings)
    checklist.add(**calibration.bring_up)
    checklist.begin("")
    drives.frame_error_rad = 0.0
    engine.configure(EstimatorConfig.of(config.rig, calibration, config.setup.sample_rate_hz))
    pipeline.log("note", "commissioned")
    yield from reach(engine, asdict(before), 0.0)
    progress(1.0)
    return calibration


def _measure(engine: Engine, plan: Plan, progress: Callable[[float], None], only_light: bool) -> Program[Measured]:
    drives, pipeline, light_samples = engine.drives, engine.pipeline, 0
    engine.checklist.begin("climb")

    def mark(stage: str, **details: object) -> None:
        pipeline.log("step", f"commissioning: {stage}", stage=stage, **details)

    def turn() -> Program[None]:
        nonlocal light_samples
        first = pipeline.sample
        mark(LIGHT_LOAD, reading_mech=reading_mech)
        for level in (0.0, 0.5, 1.0):
            drives.set({"i_q_a": level * plan.light_current_a})
            yield from wait(engine.supervisor, plan.level_s)
            progress(0.05 + 0.1 * level)
        light_samples = pipeline.sample - first
        if not only_light:
            mark(CLIMB)
            yield from _cover_currents(engine, plan, lambda done: progress(0.15 + 0.5 * done))
        mark(TURNED, findings=[found.model_dump() for found in engine.checklist.findings])

    def pulse_d_axis() -> Program[None]:
        mark(PULSES, current_a=plan.polarity_current_a)
        yield from pulse(engine, plan.polarity_current_a)
        mark(PULSED)

    yield from reach(engine, {"speed_rpm": plan.light_speed_rpm, "acceleration_rpm_s": plan.acceleration_rpm_s}, 0.2)
    reading_mech = engine.supervisor.stream.angle_mech
    turning = yield from collect(pipeline, turn())
    yield from reach(engine, {"speed_rpm": 0.0, "i_d_a": 0.0, "i_q_a": 0.0}, 0.2)
    pulses = (yield from collect(pipeline, pulse_d_axis())) if plan.polarity_current_a and not only_light else None
    known = provisional.known(engine)
    known = known if only_light else known.model_copy(update={"findings": list(engine.checklist.findings)})
    config = replace(pipeline.config, setup=replace(pipeline.config.setup, calibration=known))
    return Measured(config, turning, light_samples, reading_mech, pulses, plan.polarity_current_a)


def _cover_currents(engine: Engine, plan: Plan, progress: Callable[[float], None]) -> Program[None]:
    """It goes no higher once the current's peaks near the limit, the load motor gives way or the bus sags."""
    drives, rig = engine.drives, engine.pipeline.config.rig.file
    least_bus_v = rig.bus_min_v + 0.4 * (rig.bus.voltage_v - rig.bus_min_v)
    most_a, overshoot_a, limit_a = plan.current_a, 0.0, rig.limits.current_a * engine.pipeline.config.sensor_scale
    forwards = -1 if any(found.code is Code.LOAD_REVERSED for found in engine.checklist.findings) else 1
    for backwards in (False, True):
        speed_rpm, points = plan.speed_rpm * (RETURN_SPEED if backwards else 1), plan.points(backwards)
        yield from reach(engine, {"speed_rpm": speed_rpm, "i_d_a": 0.0, "i_q_a": 0.0}, 0.0)
        for done, wanted in enumerate(points):
            allowed_a = max(min(most_a, 0.98 * limit_a - 1.2 * overshoot_a), 0.0)
            point = wanted * min(allowed_a / abs(wanted), 1.0) if wanted else 0j
            frame = yield from collect(engine.pipeline, _dwell(engine, point, plan.dwell_s(backwards)))
            settled = slice(len(frame) // 3, None)
            overshoot_a = max(overshoot_a, float(np.nanmax(np.hypot(frame["i_d"], frame["i_q"])[settled])) - abs(point))
            # Two counts of a coarse encoder are no change of speed.
            count_rpm = engine.devices.encoder.resolution_mech / plan.dwell_s(backwards) / RAD_S_PER_RPM
            dragged = (
                abs(forwards * np.nanmean(frame["speed_rpm"][settled]) - speed_rpm)
                > 0.5 * abs(speed_rpm) + 3 * count_rpm
            )
            if abs(point) > plan.light_current_a and (dragged or np.nanmin(frame["u_dc"]) < least_bus_v):
                most_a = 0.8 * abs(point)
                found = finding(Code.LOAD_GAVE_WAY if dragged else Code.BUS_SAGGED, current_a=abs(point))
                engine.checklist.findings = [each for each in engine.checklist.findings if each.code != found.code]
                engine.checklist.add(found)
                engine.pipeline.log("note", finding_text.cause(found), warning=True)
            progress((backwards + done / len(points)) / 2)
    drives.set({"i_d_a": 0.0, "i_q_a": 0.0}, log=False)


def _dwell(engine: Engine, point: complex, seconds: float) -> Program[None]:
    drives = engine.drives
    start = complex(drives.setpoints.i_d_a, drives.setpoints.i_q_a)
    for step in range(1, STEPS_BETWEEN_POINTS + 1):
        current = start + (point - start) * step / STEPS_BETWEEN_POINTS
        drives.set({"i_d_a": current.real, "i_q_a": current.imag}, log=False)
        yield engine.supervisor.tick_samples
    yield from hold_for(engine.supervisor, seconds)
