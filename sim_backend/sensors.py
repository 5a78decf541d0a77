"""The current sensors and the encoder."""

import math

import numpy as np

from estimators.jit import Record, kernel, record_type

SENSORS = record_type(
    real="noise step per_step counts_per_turn encoder_offset direction jump counts",
    whole="quantised frozen",
    gain=(np.float64, 3),
    offset=(np.float64, 3),
)


@kernel
def sense_current(s: Record, phase: int, current: float, unit_noise: float) -> float:
    reading = s.gain[phase] * current + s.offset[phase] + s.noise * unit_noise
    return s.step * np.rint(reading * s.per_step) if s.step > 0 else reading


@kernel
def sense_angle(s: Record, angle_mech: float) -> float:
    """Update `s.counts`, and return the angle that the drive, which knows its own encoder, reads from them."""
    if not s.frozen:
        turns = (s.direction * angle_mech + s.encoder_offset + s.jump) * (1 / math.tau)
        s.counts = (turns - np.floor(turns)) * s.counts_per_turn
        if s.quantised:
            s.counts = np.rint(s.counts) if s.counts < s.counts_per_turn - 0.5 else 0.0
    return s.direction * (s.counts * math.tau / s.counts_per_turn - s.encoder_offset)
