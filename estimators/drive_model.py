"""The flux that reached the motor in each sample: the delayed command, less R·i and the inverter's drop."""

import math

import numpy as np

from estimators.calibration import DROP_SEGMENTS, DriveModel
from estimators.jit import Record, assign, kernel, record_type
from estimators.vectors import Reals, Vectors, clarke, norm2, phases, scaled

DRIVE = record_type(
    real="step resistance delay_fraction knee drop_scale slope2 bend",
    whole="delay head seen",
    vector="offset mismatch current previous mean_current drop flux_step drop_before drop_start drop_end bend_saliency",
    weights=(np.float64, 4),
    table=(np.float64, DROP_SEGMENTS + 1),
)


def configure(d: Record, model: DriveModel, resistance_ohm: float, sample_rate_hz: float) -> Vectors:
    """Set the record up, and return its memory of commands."""
    # A command acts in the middle of its interval, which is itself half a sample before the interval's end.
    age = max(model.voltage_delay_s * sample_rate_hz + 0.5, 0.0)
    assign(d, step=1 / sample_rate_hz, resistance=resistance_ohm, delay=math.floor(age), delay_fraction=age % 1)
    assign(d, knee=model.drop_knee_a, table=model.drop_v, drop_scale=1, seen=0)
    d.weights = [*model.drop_weights, 1 - sum(model.drop_weights)]
    d.offset = complex(model.current_offset_alpha_a, model.current_offset_beta_a)
    d.mismatch = complex(model.gain_mismatch_real, model.gain_mismatch_imaginary)
    return np.zeros(1 << (math.floor(age) + 2).bit_length(), complex)


def drop_curve(model: DriveModel, current_a: Reals) -> Reals:
    """The drop of one phase, V."""
    position = np.abs(current_a) / (np.abs(current_a) + model.drop_knee_a)
    return np.sign(current_a) * np.interp(position, np.linspace(0, 1, DROP_SEGMENTS + 1), model.drop_v)


@kernel
def advance(d: Record, commands: Vectors, measured: complex, command: complex) -> bool:
    """Take one sample. If true, `d.flux_step` is the change of stator flux from `d.previous` to `d.current`."""
    if not math.isfinite(norm2(measured) + norm2(command)):
        d.seen = 0
        return False
    mask = len(commands) - 1
    d.head = (d.head + 1) & mask
    commands[d.head] = command
    centred = measured - d.offset
    d.previous, d.current = d.current, centred + d.mismatch * centred.conjugate()
    d.slope2 = 0.0
    d.drop_before, d.drop_start, d.drop_end = d.drop_start, d.drop_end, _drop(d, d.current)
    d.seen += 1
    if d.seen < d.delay + 3:
        return False
    voltage = commands[(d.head - d.delay) & mask]
    voltage += scaled(d.delay_fraction, commands[(d.head - d.delay - 1) & mask] - voltage)
    d.mean_current = scaled(0.5, d.previous + d.current)
    # A drop that changes within the sample bends the current away from the straight line.
    change = d.drop_end - d.drop_start
    middle = _drop(d, d.mean_current + scaled(d.bend, change) + d.bend_saliency * change.conjugate())
    d.drop = scaled(d.weights[0], d.drop_before) + scaled(d.weights[1], d.drop_start)
    d.drop += scaled(d.weights[2], d.drop_end) + scaled(d.weights[3], middle)
    d.flux_step = scaled(d.step, voltage - d.drop - scaled(d.resistance, d.mean_current))
    return True


@kernel
def set_inductance(d: Record, mean: float, saliency: complex) -> None:
    """Δψ = mean·Δi + saliency·conj(Δi), in the stator frame. It only shapes the current within a sample."""
    per_henry = 0.125 * d.step / (mean * mean - norm2(saliency))
    d.bend, d.bend_saliency = per_henry * mean, scaled(-per_henry, saliency)


@kernel
def _drop(d: Record, current: complex) -> complex:
    a, b, c = phases(current)
    return scaled(d.drop_scale, clarke(_phase_drop(d, a), _phase_drop(d, b), _phase_drop(d, c)))


@kernel
def _phase_drop(d: Record, current: float) -> float:
    """Also adds this point's share to `d.slope2`, the mean square of the curve's slope in Ω²."""
    inverse = 1 / (abs(current) + d.knee)
    position = DROP_SEGMENTS * abs(current) * inverse
    segment = min(int(position), DROP_SEGMENTS - 1)
    rise = d.table[segment + 1] - d.table[segment]
    d.slope2 += (rise * DROP_SEGMENTS * d.knee * inverse * inverse) ** 2 * (1 / 6)
    drop = d.table[segment] + (position - segment) * rise
    return drop if current >= 0 else -drop
