"""The test of the magnet's polarity on a running rig, at rest."""

from dataclasses import replace

import numpy as np

from app.bench.advice import POLARITY_NEEDS_FIRMWARE
from app.bench.engine import Engine
from app.bench.operations import reach, require
from app.bench.programs import Program, collect, compute, hold_for, wait
from app.bench.state import State
from app.errors import InputError
from app.estimation.stream import signals_of
from app.messages import Key, Message
from app.records.frame import NOT_VALID, Frame
from app.rigs.schema import ENCODER
from estimators import polarity

PULSES = 16
PULSE_S = 0.025
POLARITY_NEEDS_REST = (
    Message("the polarity test needs ", Key("speed_rpm"), ", ", Key("i_d_a"), " and ", Key("i_q_a"))
    + " at 0, and control on the encoder"
)


def find_polarity(engine: Engine) -> Program[float | None]:
    """At rest, pulse along the estimated d axis. Returns north's angle, or None; the encoder plays no part."""
    drives, pipeline, setup = engine.drives, engine.pipeline, engine.pipeline.config.setup
    before, rule = drives.setpoints, setup.calibration.polarity if setup.calibration else None
    require(engine, "find the polarity", State.RUNNING)
    if reason := drives.rules.abilities.no_sensorless_reason:
        raise InputError(f"{POLARITY_NEEDS_FIRMWARE}, and {reason}")
    if before.speed_rpm or before.i_d_a or before.i_q_a or before.control != ENCODER:
        raise InputError(POLARITY_NEEDS_REST)
    if rule is None:
        pipeline.log("note", "polarity unknown: commissioning found no saturation to tell it by")
        return None
    drives.rules.check(replace(before, i_d_a=rule.current_a))
    yield from reach(engine, {"speed_rpm": 0.0}, 60 / before.injection_hz)
    axis = _estimated_axis((yield from collect(pipeline, wait(engine.supervisor, 10 / before.injection_hz))))
    north = None
    if axis is not None:
        engine.devices.inverter.set_angle_source(axis)
        try:
            pulses = yield from collect(pipeline, pulse(engine, rule.current_a))
        finally:
            engine.devices.inverter.set_angle_source(None)
        signals = signals_of(pulses.data)
        asymmetry = yield from compute(lambda: polarity.measure_asymmetry(signals, axis, rule.current_a, setup))
        north = polarity.find_north(asymmetry, axis, rule)
    if north is None:
        pipeline.log("note", "polarity unknown: the pulses showed no clear asymmetry")
        return None
    # Where the motor saturates, the pulses may have unsettled an estimator that has no flux map.
    yield from wait(engine.supervisor, 60 / before.injection_hz)
    pipeline.accept_polarity(north)
    return north


def pulse(engine: Engine, current_a: float) -> Program[None]:
    pulse_s = max(PULSE_S, 10 / engine.drives.setpoints.injection_hz)
    engine.pipeline.log("command", f"pulse i_d_a by ±{current_a:g}")
    for level in [current_a, -current_a] * (PULSES // 2) + [0.0]:
        engine.drives.set({"i_d_a": level}, log=False)
        yield from hold_for(engine.supervisor, pulse_s)


def _estimated_axis(frame: Frame) -> float | None:
    for name in sorted(frame.layout.estimators, key=lambda name: name != "fused"):
        if (frame[f"status_{name}"] > NOT_VALID).all():
            return 0.5 * float(np.angle(np.exp(2j * frame[f"theta_{name}"]).mean()))
    return None
