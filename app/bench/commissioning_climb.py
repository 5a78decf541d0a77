"""Commissioning's climb over the current plane, and the guards that end it or slow it."""

from collections.abc import Callable

import numpy as np

from app import finding_text
from app.bench.bring_up.stages import MOST_GAIN_ERROR
from app.bench.commissioning_plan import RETURN_SPEED, Plan
from app.bench.engine import Engine
from app.bench.operations import reach
from app.bench.programs import Program, collect, hold_for, until
from app.records.frame import Frame
from estimators.base import Setup
from estimators.findings import Code, finding
from estimators.vectors import RAD_S_PER_RPM

#: The current moves from point to point in this many steps, so that no loop overshoots far.
STEPS_BETWEEN_POINTS = 4


def climb(engine: Engine, plan: Plan, progress: Callable[[float], None]) -> Program[None]:
    """It goes no higher once the current's peaks near the limit, the load motor gives way or the bus sags."""
    drives, rig = engine.drives, engine.pipeline.config.rig.file
    least_bus_v = rig.bus_min_v + 0.4 * (rig.bus.voltage_v - rig.bus_min_v)
    most_a, overshoot_a, limit_a = plan.current_a, 0.0, rig.limits.current_a * engine.pipeline.config.sensor_scale
    setup, saturation = engine.pipeline.config.setup, 1.0
    forwards = -1 if any(found.code is Code.LOAD_REVERSED for found in engine.checklist.findings) else 1
    for backwards in (False, True):
        speed_rpm, points = plan.speed_rpm * (RETURN_SPEED if backwards else 1), plan.points(backwards)
        yield from reach(engine, {"speed_rpm": speed_rpm, "i_d_a": 0.0, "i_q_a": 0.0}, 0.0)
        for done, wanted in enumerate(points):
            allowed_a = max(min(most_a, 0.98 * limit_a - 1.2 * overshoot_a), 0.0)
            point = wanted * min(allowed_a / abs(wanted), 1.0) if wanted else 0j
            if plan.magnet and saturation > MOST_GAIN_ERROR:  # and harder still where i_d adds to the magnet's flux
                point = complex(min(point.real, 0.5 * point.real), point.imag)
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
            saturation = max(saturation, _saturation(frame, setup))
            if not setup.flux_map and (share := MOST_GAIN_ERROR / saturation) < drives.bandwidth_share:
                # The integrator holds a voltage in proportion to the bandwidth and the current.
                yield from _dwell(engine, 0j, plan.dwell_s(backwards))
                drives.bandwidth_share = 0.7 * share
                drives.correct()
                yield from until(engine.supervisor, engine.devices.inverter.ready, 1.0)
                yield from hold_for(engine.supervisor, 0.05)
            progress((backwards + done / len(points)) / 2)
    drives.set({"i_d_a": 0.0, "i_q_a": 0.0}, log=False)


def _saturation(frame: Frame, setup: Setup) -> float:
    """An axis's inductance at zero current over its present one, as the injection's current shows it."""
    length, volts = round(4 * setup.cycle_samples), setup.injection.amplitude_v * setup.injection.shape.injects
    if not volts or len(frame) <= length:
        return 1.0
    needed_v = np.diff([setup.motor.l_d_h * frame["i_d"], setup.motor.l_q_h * frame["i_q"]]) * setup.sample_rate_hz
    mixed = np.nan_to_num(needed_v * np.exp(-1j * frame["carrier_phase"][1:]))
    amplitudes = 2 * np.abs(mixed[:, : mixed.shape[1] // length * length].reshape(2, -1, length).mean(axis=2))
    return max(float(np.percentile(amplitudes, 90)) / volts, 1.0)


def _dwell(engine: Engine, point: complex, seconds: float) -> Program[None]:
    drives = engine.drives
    start = complex(drives.setpoints.i_d_a, drives.setpoints.i_q_a)
    for step in range(1, STEPS_BETWEEN_POINTS + 1):
        current = start + (point - start) * step / STEPS_BETWEEN_POINTS
        drives.set({"i_d_a": current.real, "i_q_a": current.imag}, log=False)
        yield engine.supervisor.tick_samples
    yield from hold_for(engine.supervisor, seconds)
