"""The test drive's own processor: its angle, its current loop, the injection and its trips.

Like the C module, it knows only its `FirmwareConfig` and what its sensors read.
"""

import math

import numpy as np

from estimators.vectors import Vectors, clarke, dot, norm2, scaled, unit, wrap
from estimators.waveforms.waveform import Waveform
from hal.firmware.config import FirmwareConfig
from hal.firmware.contract import FaultCode
from hal.firmware.current_monitor import MONITOR, check_currents, tune_monitor
from ipmsm_kernels import Record, assign, kernel, record_type
from sim_backend.magnetics import MAGNETICS, flux_at

FROM_ENCODER, FROM_OBSERVER, FIXED = range(3)

FIRMWARE = record_type(
    theta=np.float64,  # of the control's frame, rad; angles and speeds are electrical unless marked
    speed=np.float64,  # of that frame, rad/s
    encoder_theta=np.float64,  # rad
    encoder_speed=np.float64,  # rad/s
    handover=np.float64,  # the frame's angle less the encoder's, rad
    observed_theta=np.float64,  # the observer's, or the fixed angle, rad
    observed_speed=np.float64,  # rad/s; NaN if the observer gives none
    angle_gap=np.float64,  # the observer's less the frame's, smoothed, rad
    speed_gap=np.float64,  # likewise, rad/s
    pole_pairs=np.float64,
    per_count=np.float64,  # of the encoder, rad
    zero_angle=np.float64,  # at a count of 0, rad
    resistance=np.float64,  # Ω
    most_bandwidth=np.float64,  # of the current loop, rad/s
    follow_pace=np.float64,  # multiplies the bandwidths with which an observer is followed
    carrier_phase=np.float64,  # rad
    carrier_step=np.float64,  # rad a sample
    carrier_v=np.float64,  # amplitude, V
    carrier_hz=np.float64,  # Hz
    notch_rate=np.float64,  # the notch's gain in one sample
    bandwidth=np.float64,  # of the current loop, rad/s
    trip_current=np.float64,  # A
    trip_voltage=np.float64,  # of the bus, V
    trip_under_voltage=np.float64,  # V
    lock_error=np.float64,  # between the observer in control and the encoder, rad
    speed_reference=np.float64,  # of the paper's speed loop, mechanical rad/s
    speed_feedback=np.float64,  # mechanical rad/s
    speed_smoothing=np.float64,  # its filter's gain in one sample
    speed_integral=np.float64,  # mechanical rad
    speed_kp=np.float64,  # A·s/rad
    speed_ki=np.float64,  # A/rad
    current_kp=np.float64,  # of the paper's current loop, V/A
    current_ki=np.float64,  # V/(A·s)
    feedback_smoothing=np.float64,  # its filter's gain in one sample
    enabled=np.int64,  # 1 while the gates switch
    tripped=np.int64,  # 0 or a FaultCode
    guarded=np.int64,  # 1 if it has the trips of the present contract, and not only the first two
    awaits_index=np.int64,
    encoder_was_read=np.int64,
    swap_phases=np.int64,
    source=np.int64,  # of the angle: FROM_ENCODER, FROM_OBSERVER or FIXED
    paper_scheme=np.int64,  # 1 to run the paper's loops
    limited=np.int64,  # 1 if the bus limits the voltage
    delay=np.int64,  # from a command to the bridge, samples
    head=np.int64,  # of `pending`
    follows_d_axis=np.int64,  # 1 if the injection turns with the frame
    open_loop=np.int64,  # 1 to apply `held` with the control off
    held=np.complex128,  # V
    reference=np.complex128,  # i_d + j·i_q, A
    integral=np.complex128,  # of the current loop, V
    ripple_sine=np.complex128,  # the carrier's current as the notch has learnt it, A
    ripple_cosine=np.complex128,  # A
    feedback=np.complex128,  # the smoothed i_d + j·i_q, A
    sine_weight=np.complex128,  # the waveform's three parts, at unit amplitude
    cosine_weight=np.complex128,
    square_weight=np.complex128,
    pending=(np.complex128, 8),  # the ring of commands, V
    sensor_offsets=(np.float64, 3),  # A
    sensor_mix=(np.float64, 9),
    magnetics=MAGNETICS,
    monitor=MONITOR,
)
OVER_CURRENT, OVER_VOLTAGE = int(FaultCode.OVER_CURRENT), int(FaultCode.OVER_VOLTAGE)
CURRENT_MISMATCH, UNDER_VOLTAGE = int(FaultCode.CURRENT_MISMATCH), int(FaultCode.UNDER_VOLTAGE)
LOST_LOCK, NO_INDEX = int(FaultCode.LOST_LOCK), int(FaultCode.NO_INDEX)
# All in rad/s. An estimate is followed through these lags: its ripple must not reach the voltage at the carrier.
FOLLOW_BANDWIDTH, FOLLOW_SPEED_BANDWIDTH, RIPPLE_BANDWIDTH = 80.0, 20.0, 250.0
#: They suit up to this many pole pairs, and a carrier from this frequency. `follow_pace` multiplies all three.
FOLLOW_POLE_PAIRS, FOLLOW_CARRIER_HZ, FASTEST_PACE = 3, 400.0, 5.0
SPEED_BANDWIDTH = 300.0


def configure(f: Record, c: FirmwareConfig, count_scale: float = 1.0) -> Vectors:
    """Returns the flux table that goes with it. The drive reads `count_scale` counts for each that it is given."""
    per_count = math.tau * c.pole_pairs * c.turns_per_count
    assign(f, per_count=per_count * count_scale, zero_angle=-per_count * c.offset_counts - c.offset_rad)
    assign(f, pole_pairs=c.pole_pairs, resistance=c.resistance_ohm, most_bandwidth=c.current_bandwidth_rad_s)
    assign(f, trip_current=c.trip_current_a, trip_voltage=c.trip_voltage_v, trip_under_voltage=c.trip_under_voltage_v)
    assign(f, lock_error=c.lock_error_rad or math.inf, swap_phases=c.swap_phases > 0, encoder_was_read=0)
    assign(f, sensor_offsets=c.sensor_offsets_a, sensor_mix=c.sensor_mix)
    assign(f.magnetics, l_d=c.l_d_h, l_q=c.l_q_h, pm_flux=c.pm_flux_wb, mapped=c.flux is not None)
    assign(f.magnetics, first_i_d=c.first_i_d_a, first_i_q=c.first_i_q_a)
    assign(f.magnetics, per_i_d=c.cells_per_i_d, per_i_q=c.cells_per_i_q)
    tune_monitor(f.monitor, c.numbers())
    f.monitor.seen = 0
    return np.zeros((4, 4), complex) if c.flux is None else c.flux


def set_waveform(f: Record, waveform: Waveform) -> None:
    assign(f, sine_weight=waveform.sine, cosine_weight=waveform.cosine, square_weight=waveform.square)
    assign(f, follows_d_axis=waveform.follows_d_axis, carrier_hz=0, ripple_sine=0, ripple_cosine=0)


def set_injection(f: Record, amplitude_v: float, frequency_hz: float, sample_rate_hz: float) -> None:
    """After `configure` and `set_waveform`."""
    if f.square_weight and frequency_hz != f.carrier_hz:
        f.carrier_phase = 0.0  # the edges fall on the samples
    assign(f, carrier_v=amplitude_v, carrier_hz=frequency_hz, carrier_step=math.tau * (frequency_hz / sample_rate_hz))
    injects = bool(f.sine_weight or f.cosine_weight or f.square_weight)
    # The loop has to stay well below the notch that hides the carrier from it, and below the sample rate.
    notch_step = min(f.carrier_step, math.pi / 2) if injects else math.pi / 2
    assign(f, notch_rate=0.2 * notch_step * injects, bandwidth=min(f.most_bandwidth, notch_step * sample_rate_hz / 8))
    # The lag in a ramp goes as the pole pairs over the pace squared. A faster carrier leaves room to make it less.
    poles, room = f.pole_pairs / FOLLOW_POLE_PAIRS, frequency_hz / FOLLOW_CARRIER_HZ if injects else math.inf
    f.follow_pace = max(min(max(math.sqrt(poles), min(poles, room)), FASTEST_PACE, sample_rate_hz / 1000), 1.0)


@kernel
def correct_currents(f: Record, i_a: float, i_b: float, i_c: float) -> tuple[float, float, float]:
    a, b, c, mix = i_a - f.sensor_offsets[0], i_b - f.sensor_offsets[1], i_c - f.sensor_offsets[2], f.sensor_mix
    return (
        a + mix[0] * a + mix[1] * b + mix[2] * c,
        b + mix[3] * a + mix[4] * b + mix[5] * c,
        c + mix[6] * a + mix[7] * b + mix[8] * c,
    )


@kernel
def choose_angle(f: Record, counts: float, awaits_index: int, step: float) -> None:
    """The angle never jumps between encoder and observer, and an observer's is taken modulo π."""
    encoder_theta = f.per_count * counts + f.zero_angle
    # Neither a first reading nor the jump at the index is a movement.
    moved = wrap(encoder_theta - f.encoder_theta, math.tau) if f.encoder_was_read and not f.awaits_index else 0.0
    f.encoder_was_read, f.awaits_index = 1, awaits_index
    f.encoder_speed += SPEED_BANDWIDTH * (moved - step * f.encoder_speed)
    f.encoder_theta = encoder_theta
    if f.source == FROM_ENCODER:
        f.handover *= 1 - 0.5 * FOLLOW_BANDWIDTH * step if abs(f.handover) > 1e-12 else 0.0
        f.theta, f.speed = wrap(encoder_theta + f.handover, math.tau), f.encoder_speed
        f.angle_gap = f.speed_gap = 0.0
        return
    if f.source == FIXED:
        f.theta, f.speed = f.observed_theta, 0.0
    elif f.paper_scheme and math.isfinite(f.observed_speed):
        f.theta, f.speed = wrap(f.theta + wrap(f.observed_theta - f.theta, math.pi), math.tau), f.observed_speed
    else:
        f.observed_theta += step * f.speed
        f.theta += step * f.speed
        paced = step * f.follow_pace
        f.angle_gap += paced * RIPPLE_BANDWIDTH * (wrap(f.observed_theta - f.theta, math.pi) - f.angle_gap)
        if math.isfinite(f.observed_speed):  # an estimator need not give one
            f.speed_gap += paced * RIPPLE_BANDWIDTH * (f.observed_speed - f.speed - f.speed_gap)
        f.speed += paced * FOLLOW_SPEED_BANDWIDTH * (3 * f.speed_gap + f.follow_pace * FOLLOW_BANDWIDTH * f.angle_gap)
        f.theta = wrap(f.theta + paced * FOLLOW_BANDWIDTH * f.angle_gap, math.tau)
    f.handover = wrap(f.theta - encoder_theta, math.tau)


@kernel
def command_voltage(f: Record, table: Vectors, phases: tuple[float, float, float], u_dc: float, step: float) -> complex:
    """This sample's command, injection included.

    In `open_loop` the gates switch but the control is off, and the command is `held`.
    """
    current, command = clarke(*phases), 0j
    if f.enabled:
        _trip(f, _measured_fault(f, phases, current, u_dc))
    if f.enabled and not f.open_loop:
        carrier = unit(f.carrier_phase)
        command = _control(f, table, current, carrier, u_dc, step)
        if f.guarded:
            _trip(f, _control_fault(f, table, phases, current, carrier, command, u_dc))
    if f.enabled and not f.open_loop:
        return command
    _rest(f)
    f.monitor.seen = 0
    return f.held if f.enabled else 0j


@kernel
def _trip(f: Record, fault: int) -> None:
    if fault:
        f.enabled, f.tripped = 0, fault


@kernel
def _rest(f: Record) -> None:
    f.integral = f.ripple_sine = f.ripple_cosine = f.feedback = 0j
    f.speed_integral = f.speed_feedback = 0.0


@kernel
def _measured_fault(f: Record, phases: tuple[float, float, float], current: complex, u_dc: float) -> int:
    m, most2 = f.monitor, f.trip_current**2
    if u_dc > f.trip_voltage:
        return OVER_VOLTAGE
    if max(norm2(current), phases[0] ** 2, phases[1] ** 2, phases[2] ** 2) <= most2:
        return 0
    # Reversed sensors show an over-current that opposes the one which the voltage drives.
    return CURRENT_MISMATCH if m.seen and dot(m.current + m.unseen, m.current) < -0.25 * most2 else OVER_CURRENT


@kernel
def _control_fault(
    f: Record,
    table: Vectors,
    phases: tuple[float, float, float],
    current: complex,
    carrier: complex,
    command: complex,
    u_dc: float,
) -> int:
    sensorless, magnet = f.source == FROM_OBSERVER, f.magnetics.pm_flux
    if f.awaits_index:
        return NO_INDEX
    if u_dc < f.trip_under_voltage:
        return UNDER_VOLTAGE
    if sensorless and abs(f.handover) > f.lock_error:
        return LOST_LOCK
    if not f.bandwidth:  # with the loop open no reading can drive the current
        return 0
    rotor = unit(f.theta if sensorless else f.encoder_theta)
    flux = rotor * (flux_at(f.magnetics, table, current * rotor.conjugate())[0] - magnet)
    emf = scaled(magnet * (f.speed if sensorless else f.encoder_speed), 1j * rotor)
    volts = f.carrier_v if f.notch_rate else 0.0
    return check_currents(f.monitor, phases, current, flux, emf, f.source != FIXED, command, u_dc, carrier, volts)


@kernel
def _control(f: Record, table: Vectors, current: complex, carrier: complex, u_dc: float, step: float) -> complex:
    if not f.bandwidth:  # only the injection is applied
        _rest(f)
    frame = unit(f.theta)
    # The frame as it will be when this command reaches the motor.
    ahead = frame * unit(f.speed * step * (f.delay + 0.5))
    if f.paper_scheme and f.bandwidth:
        command = frame * _paper_loops(f, current * frame.conjugate(), step)
    else:
        command = ahead * _current_loop(f, table, _without_carrier(f, current, carrier, frame), step)
    command += scaled(f.carrier_v, _waveform(f, carrier)) * (ahead if f.follows_d_axis else 1 + 0j)
    if f.limited and norm2(command) > u_dc * u_dc / 3:
        reachable = scaled(u_dc / math.sqrt(3 * norm2(command)), command)
        f.integral += scaled(f.bandwidth * step, (reachable - command) * frame.conjugate())
        return reachable
    return command


@kernel
def delay_command(f: Record, command: complex) -> complex:
    """Also advances the carrier. Returns the command that reaches the bridge now."""
    f.carrier_phase += f.carrier_step
    if f.carrier_phase >= math.tau:
        f.carrier_phase -= math.tau
    f.head = (f.head + 1) & 7
    f.pending[f.head] = command
    return f.pending[(f.head - f.delay) & 7]


@kernel
def _waveform(f: Record, carrier: complex) -> complex:
    """`Waveform.voltage` at unit amplitude, in its own frame. The square wave is its mean over this sample."""
    square = (_triangle(f.carrier_phase + f.carrier_step) - _triangle(f.carrier_phase)) / f.carrier_step
    return scaled(carrier.imag, f.sine_weight) + scaled(carrier.real, f.cosine_weight) + scaled(square, f.square_weight)


@kernel
def _triangle(phase: float) -> float:
    """The integral of the square wave, for a phase from 0 to 3π."""
    return min(phase, abs(math.tau - phase))


@kernel
def _without_carrier(f: Record, current: complex, carrier: complex, frame: complex) -> complex:
    """An adaptive notch in the injection's own frame, so that the loop does not fight it."""
    axis = frame if f.follows_d_axis else 1 + 0j
    slow = current - axis * (scaled(carrier.imag, f.ripple_sine) + scaled(carrier.real, f.ripple_cosine))
    i_dq = slow * frame.conjugate()
    # The notch learns from what a slow average leaves, or the fundamental would leak through it.
    f.feedback += scaled(0.5 * f.notch_rate, i_dq - f.feedback)
    surprise = (slow - f.feedback * frame) * axis.conjugate()
    f.ripple_sine += scaled(f.notch_rate * carrier.imag, surprise)
    f.ripple_cosine += scaled(f.notch_rate * carrier.real, surprise)
    return i_dq


@kernel
def _current_loop(f: Record, table: Vectors, i_dq: complex, step: float) -> complex:
    """A PI loop on the flux, with a first-order response at `bandwidth` however the motor saturates."""
    m = f.magnetics
    flux = flux_at(m, table, i_dq)[0]
    error = flux_at(m, table, f.reference)[0] - flux
    voltage = scaled(f.bandwidth, error - (flux - m.pm_flux)) + f.integral
    # Feeding back more of the resistance would make the loop unstable on a winding that is colder than assumed.
    fed_back = min(f.resistance, f.bandwidth * min(m.l_d, m.l_q))
    rate = scaled(f.bandwidth, error) + scaled(f.resistance - fed_back, f.reference - i_dq)
    f.integral += scaled(f.bandwidth * step, rate)
    return voltage + scaled(fed_back, i_dq) + 1j * scaled(f.speed, flux)


@kernel
def _paper_loops(f: Record, i_dq: complex, step: float) -> complex:
    """The paper's speed and current PI loops, with its single inductance taken as L0."""
    f.speed_feedback += f.speed_smoothing * (f.speed / f.pole_pairs - f.speed_feedback)
    speed_error = f.speed_reference - f.speed_feedback
    f.speed_integral += step * speed_error
    f.feedback += scaled(f.feedback_smoothing, i_dq - f.feedback)
    error = f.reference + 1j * (f.speed_kp * speed_error + f.speed_ki * f.speed_integral) - f.feedback
    f.integral += scaled(step * f.current_ki, error)
    flux = f.magnetics.pm_flux + scaled(0.5 * (f.magnetics.l_d + f.magnetics.l_q), i_dq)
    return scaled(f.current_kp, error) + f.integral + 1j * scaled(f.speed, flux)
