"""The current sensors and the encoder."""

import math

import numpy as np

from estimators.vectors import Reals, phases, scaled, unit, wrap
from ipmsm_kernels import Record, kernel, record_type

SENSORS = record_type(
    noise=np.float64,  # rms, A
    step=np.float64,  # of the converter, A; 0 if it has none
    per_step=np.float64,  # 1/A
    counts_per_turn=np.float64,  # of the encoder; 1 if it is not quantised
    encoder_offset=np.float64,  # mechanical rad
    direction=np.float64,  # of counting, ±1
    jump=np.float64,  # a fault's step in the angle, mechanical rad
    counts=np.float64,  # the encoder's reading
    time_constant=np.float64,  # of the current sensors, s
    eccentricity=np.float64,  # the encoder's error once a turn, mechanical rad
    ellipticity=np.float64,  # and twice a turn
    encoder_lag=np.float64,  # s
    clip=np.float64,  # the most that a current sensor reads, A
    bus_gain=np.float64,  # the bus voltage's reading over its true value
    play=np.float64,  # of the encoder's coupling to either side, mechanical rad
    slip=np.float64,  # the share of the turning that the coupling loses
    shaft_angle=np.float64,  # at the last sample, rad
    slack=np.float64,  # how far the disc is behind the shaft within its play, rad
    slipped=np.float64,  # and for good, rad
    disc=np.float64,  # its last angle from the index, rad
    zero=np.float64,  # that angle at power-up; NaN until it has been read
    incremental=np.int64,
    before_index=np.int64,  # 1 while the counts are from `zero`
    two_sensors=np.int64,
    quantised=np.int64,  # 1 if the counts are whole
    frozen=np.int64,  # a fault: 1 holds the counts
    dynamic=np.int64,  # 1 if the current sensors lag or are skewed
    behind=np.complex128,  # the true current less the sensed one, A
    slope=np.complex128,  # of the sensed current, A/s
    gain=(np.float64, 3),  # of each phase
    offset=(np.float64, 3),  # A
    skew=(np.float64, 3),  # how late each phase is sampled, s
    reading=(np.float64, 3),  # the last one, A
    stuck=(np.int64, 3),  # 1 holds it
    phase=(np.int64, 3),  # that each sensor is on
)
#: A shorter step than this gives no usable slope, s.
SHORTEST_STEP = 1e-9


@kernel
def follow_current(s: Record, change: complex, step: float) -> None:
    """The sensors' first-order lag over a ramp of the current: how far they are behind it, and how fast they move."""
    if s.time_constant > 0:
        settled = -math.expm1(-step / s.time_constant)
        s.behind += scaled(settled, scaled(s.time_constant / step, change) - s.behind)
        s.slope = scaled(1 / s.time_constant, s.behind)
    elif step > SHORTEST_STEP:
        s.slope = scaled(1 / step, change)


@kernel
def sense_currents(s: Record, current: complex, unit_noise: Reals, row: int) -> tuple[float, float, float]:
    currents, slopes = phases(current - s.behind), phases(s.slope)
    for k in range(3):
        if not s.stuck[k]:
            sensed = s.gain[k] * (currents[s.phase[k]] + s.skew[k] * slopes[s.phase[k]]) + s.offset[k]
            sensed = min(max(sensed, -s.clip), s.clip) + s.noise * unit_noise[row, k]
            s.reading[k] = s.step * np.rint(sensed * s.per_step) if s.step > 0 else sensed
    return s.reading[0], s.reading[1], -s.reading[0] - s.reading[1] if s.two_sensors else s.reading[2]


@kernel
def sense_angle(s: Record, angle_mech: float, speed_mech: float) -> None:
    """Update `s.counts`."""
    if s.play or s.slip:
        moved = wrap(angle_mech - s.shaft_angle, math.tau)
        s.slack, s.slipped = min(max(s.slack + moved, -s.play), s.play), s.slipped + s.slip * moved
    s.shaft_angle = angle_mech
    if s.frozen:
        return
    angle = s.direction * (angle_mech - s.slack - s.slipped - s.encoder_lag * speed_mech) + s.encoder_offset + s.jump
    if s.eccentricity or s.ellipticity:
        disc = unit(angle)
        angle += disc.imag * (s.eccentricity + 2 * s.ellipticity * disc.real)
    if s.before_index:
        before, s.disc = s.disc, wrap(angle, math.tau)
        if math.isnan(s.zero):
            s.zero = s.disc
        elif before * s.disc <= 0 and abs(s.disc) < 1:
            s.before_index = 0
        angle -= s.zero * s.before_index
    turns = angle * (1 / math.tau)
    s.counts = (turns - np.floor(turns)) * s.counts_per_turn
    if s.quantised:
        s.counts = np.rint(s.counts) if s.counts < s.counts_per_turn - 0.5 else 0.0
