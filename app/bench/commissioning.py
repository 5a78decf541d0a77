"""Commissioning on a running rig."""

from collections.abc import Callable
from dataclasses import asdict, replace

from app import finding_text
from app.bench.bring_up import provisional
from app.bench.bring_up.stages import bring_up, take_over
from app.bench.checklist import Checklist
from app.bench.commissioning_climb import climb
from app.bench.commissioning_fit import CLIMB, LIGHT_LOAD, PULSED, PULSES, TURNED, Measured, fit_calibration
from app.bench.commissioning_plan import Plan
from app.bench.engine import Engine
from app.bench.operations import reach
from app.bench.polarity_test import pulse
from app.bench.programs import Program, collect, compute, wait
from app.estimation.config import EstimatorConfig
from app.firmware.build import CURRENT_MARGIN
from estimators.calibration import Calibration
from estimators.findings import Code, CommissioningError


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
        calibration = yield from _measure_and_fit(engine, plan, progress, model)
        if not model and _sensors_are_cleared(calibration, pipeline.config):
            pipeline.log("note", "the resistance shows that the sensors do not read low, so it climbs again in full")
            checklist.findings = [found for found in checklist.findings if found.code is not Code.SENSORS_READ_LOW]
            yield from provisional.learn(engine)
            calibration = yield from _measure_and_fit(engine, plan, lambda done: progress(0.7 + 0.3 * done), None)
    except CommissioningError as error:
        raise finding_text.refused("commissioning failed", error.findings) from None
    checklist.findings = list(calibration.findings)
    checklist.add(**calibration.bring_up)
    checklist.begin("")
    drives.frame_error_rad, drives.bandwidth_share = 0.0, 1.0
    engine.configure(EstimatorConfig.of(config.rig, calibration, config.setup.sample_rate_hz))
    pipeline.log("note", "commissioned")
    yield from reach(engine, asdict(before), 0.0)
    progress(1.0)
    return calibration


def _sensors_are_cleared(calibration: Calibration, config: EstimatorConfig) -> bool:
    """Only of a mild suspicion, so that even if that is wrong the true current stays below the drive's trip."""
    limited = any(found.code is Code.CLIMB_LIMITED for found in calibration.findings)
    return limited and config.sensor_scale * CURRENT_MARGIN > 1


def _measure_and_fit(
    engine: Engine, plan: Plan, progress: Callable[[float], None], model: Calibration | None
) -> Program[Calibration]:
    within = plan.within(engine.drives.rules, engine.drives.setpoints)
    measured = yield from _measure(engine, within, progress, bool(model))
    engine.checklist.begin("fit")
    progress(0.7)
    return (yield from compute(lambda: fit_calibration(measured, model)))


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
            yield from climb(engine, plan, lambda done: progress(0.15 + 0.5 * done))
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
