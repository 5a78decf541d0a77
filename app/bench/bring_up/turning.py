"""The pole pairs, the phase order, and the encoder's direction and offset, while the load motor turns the rotor."""

import math

import numpy as np

from app.bench.bring_up.provisional import inject, known, learn
from app.bench.commissioning_plan import Plan
from app.bench.engine import Engine
from app.bench.operations import reach
from app.bench.programs import Program, collect, compute, hold_for
from app.estimation.stream import signals_of
from app.records.frame import Frame
from estimators.calibration import EncoderAlignment
from estimators.commissioning.encoder import smooth
from estimators.diagnosis.bring_up import Turning, align_encoder
from estimators.encoder_errors import unwrap
from estimators.findings import Code, finding, refusal
from estimators.vectors import RAD_S_PER_RPM, Reals, wrap_angles

#: Of the current limit: the current that is held, and what the back-EMF may add to it.
HELD_CURRENT, MOST_DISTURBANCE = 0.12, 0.03
#: Electrical turns: a second, and for each sign of the current.
FASTEST_HZ, SLOWEST_HZ, TURNS, LONGEST_S = 5.0, 0.7, 1.3, 4.0
INTERVALS_A_TURN = 50
#: From here the drive's frame is off, rad, and the load drive's speed is not the encoder's.
MOST_FRAME_ERROR, MOST_SPEED_ERROR = 0.1, 0.05


def find_alignment(engine: Engine, plan: Plan) -> Program[None]:
    """The drive holds its current still in the stator, if it can, so that the encoder has no say."""
    checklist, config, drives = engine.checklist, engine.pipeline.config, engine.drives
    correctable, motor, rate = drives.rules.abilities.correctable, config.setup.motor, config.setup.sample_rate_hz
    checklist.begin("pole_pairs")
    yield from inject(
        engine, 0.0, rate / 8 if correctable else drives.setpoints.injection_hz, 0.0 if correctable else None
    )
    speed_rpm, frames = _speed_rpm(engine, plan), []
    current_a = min(HELD_CURRENT * config.sensor_scale * config.rig.file.limits.current_a, plan.current_a)
    yield from reach(engine, {"speed_rpm": speed_rpm, "acceleration_rpm_s": plan.acceleration_rpm_s}, 0.1)
    turn_s = 60 / (speed_rpm * motor.pole_pairs)
    for sign in (1, -1):
        drives.set({"i_d_a": sign * current_a}, log=False)
        yield from hold_for(engine.supervisor, 0.08)
        held = hold_for(engine.supervisor, min(max(TURNS * turn_s, 0.3), LONGEST_S))
        frames.append((yield from collect(engine.pipeline, held)))
    load_speed = engine.supervisor.load.status.speed_mech or speed_rpm * RAD_S_PER_RPM
    yield from reach(engine, {"speed_rpm": 0.0, "i_d_a": 0.0}, 0.1)

    def fit() -> tuple[EncoderAlignment, float, float]:
        turning, encoder, seconds = _intervals(frames, max(round(turn_s * rate / INTERVALS_A_TURN), 2), rate)
        return align_encoder(turning, encoder, math.copysign(math.tau / turn_s, load_speed) * seconds, motor)

    alignment, flux_ratio, by_load = yield from compute(fit)
    wiring, findings = known(engine).wiring, []
    if abs(abs(by_load) - 1) > MOST_SPEED_ERROR and not config.rig.simulated:
        findings.append(finding(Code.LOAD_SCALE, ratio=abs(by_load)))
    if not correctable:
        drives.frame_error_rad = _frame_error(frames, alignment, motor.has_magnet)
        if abs(drives.frame_error_rad) > MOST_FRAME_ERROR:
            findings.append(finding(Code.DRIVE_FRAME_OFF, error_rad=abs(drives.frame_error_rad)))
    if alignment.direction * by_load < 0:
        findings.append(finding(Code.PHASE_ORDER if correctable else Code.LOAD_REVERSED, correctable))
        if correctable:
            alignment = EncoderAlignment(offset_rad=-alignment.offset_rad, direction=1 if by_load > 0 else -1)
            matrix = np.reshape(wiring.sensor_matrix, (3, 3))[[0, 2, 1]]
            wiring = wiring.model_copy(update={"sensor_matrix": matrix.ravel().tolist(), "swap_phases": True})
    if alignment.direction < 0:
        findings.append(finding(Code.ENCODER_REVERSED, True))
    measured = {"pole_pairs": {"count": float(motor.pole_pairs)}, "phases": {}}
    checklist.add(*findings, **measured, encoder={"offset_rad": alignment.offset_rad})
    if motor.has_magnet and not config.setup.flux_map and not 0.85 < flux_ratio < 1.15:
        motor = motor.model_copy(update={"pm_flux_wb": flux_ratio * motor.pm_flux_wb})
    drives.bandwidth_share = 1.0
    yield from learn(engine, encoder=alignment, wiring=wiring, motor=motor)


def _speed_rpm(engine: Engine, plan: Plan) -> float:
    """In a frame that stands still the loop rejects the back-EMF only well below its bandwidth."""
    config = engine.pipeline.config
    rig, motor = config.rig.file, config.setup.motor
    bandwidth = (rig.simulation.inverter if config.rig.simulated else rig.firmware).current_bandwidth_rad_s
    share = MOST_DISTURBANCE * rig.limits.current_a * min(motor.l_d_h, motor.l_q_h) / max(motor.pm_flux_wb, 1e-12)
    hertz = min(max(engine.drives.bandwidth_share * bandwidth * math.sqrt(share) / math.tau, SLOWEST_HZ), FASTEST_HZ)
    return min(60 * hertz / motor.pole_pairs, plan.speed_rpm)


def _intervals(frames: list[Frame], length: int, rate: float) -> tuple[Turning, Reals, Reals]:
    """With the encoder's angle and the time at the two ends of each."""
    parts = []
    for frame in frames:
        signals, starts = signals_of(frame.data), np.arange(2, len(frame) - length, length)
        ends = np.column_stack([starts, starts + length])
        # A command acts from the next sample on.
        voltage = np.array([signals.voltage[start - 1 : start - 1 + length].mean() for start in starts])
        direction = (np.sign(frame["i_d_ref"]) * np.exp(1j * frame["theta_control"]))[starts + length // 2]
        encoder = smooth(unwrap(frame["theta"].astype(float)), rate, length)[ends]
        columns = (voltage, signals.current[ends], direction, encoder, (frame.first_sample + ends) / rate)
        whole = np.isfinite(voltage + direction + (signals.current[ends] + encoder).sum(axis=1))
        parts.append([column[whole] for column in columns])
    voltage, current, direction, encoder, seconds = map(np.concatenate, zip(*parts, strict=True))
    # Whole turns between the two stretches count, since the angle may be multiplied by a fraction.
    first = len(parts[0][0])
    speed = float(np.mean(np.diff(encoder) / np.diff(seconds)))
    missed = encoder[first - 1, 1] + speed * (seconds[first, 0] - seconds[first - 1, 1]) - encoder[first, 0]
    encoder[first:] += math.tau * round(missed / math.tau)
    return Turning(voltage, current, direction, length / rate), encoder, seconds - seconds[0, 0]


def _frame_error(frames: list[Frame], alignment: EncoderAlignment, magnet: bool) -> float:
    control, encoder = (np.concatenate([frame[name] for frame in frames]) for name in ("theta_control", "theta"))
    along = np.nanmean(np.exp(1j * (control - alignment.apply(encoder))))
    if abs(along) < 0.8:
        raise refusal(Code.DRIVE_FRAME_REVERSED)
    return float(wrap_angles(np.angle(along), math.tau if magnet else math.pi))
