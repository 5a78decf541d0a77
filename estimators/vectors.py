"""Peak-valued complex space vectors and angles."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipmsm_kernels import kernel

Reals = NDArray[np.float64]
Vectors = NDArray[np.complex128]

HALF_ROOT_3 = math.sqrt(3) / 2
RAD_S_PER_RPM = math.tau / 60
PHASES = "abc"
#: Each phase's direction in the stator frame.
AXES = np.array([1, complex(-0.5, HALF_ROOT_3), complex(-0.5, -HALF_ROOT_3)])

# Taylor series in x², highest power first.
SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(9)))
ARCTAN_SERIES = tuple((-1) ** k / (2 * k + 1) for k in reversed(range(10)))


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def wrap_angles(angle: ArrayLike, period: float = math.tau) -> Reals:
    """Into ±period/2."""
    angles = np.asarray(angle, dtype=np.float64)
    return angles - period * np.rint(angles / period)


@kernel
def wrap(angle: float, period: float) -> float:
    """Into ±period/2."""
    return angle - period * np.rint(angle * (1 / period))


@kernel
def clarke(a: float, b: float, c: float) -> complex:
    """Amplitude-invariant."""
    return complex((2 * a - b - c) * (1 / 3), (b - c) * (0.5 / HALF_ROOT_3))


@kernel
def phases(vector: complex) -> tuple[float, float, float]:
    shared, apart = -0.5 * vector.real, HALF_ROOT_3 * vector.imag
    return vector.real, shared + apart, shared - apart


@kernel
def unit(angle: float) -> complex:
    """e^(j·angle). The small turn of one sample needs only a short series."""
    if abs(angle) < 0.1:
        square = angle * angle
        cosine = 1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720 - square * (1 / 40320))))
        return complex(cosine, angle * (1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040)))))
    return complex(sine(angle + math.pi / 2), sine(angle))


@kernel
def sine(angle: float) -> float:
    """To 1e-13 over the first turns, in a fraction of the library's time."""
    turn = wrap(angle, math.tau)
    folded = math.copysign(min(abs(turn), math.pi - abs(turn)), turn)
    return folded * _series(SINE_SERIES, folded * folded)


@kernel
def angle_of(vector: complex) -> float:
    """atan2 of a finite vector to 1e-9, in a fraction of the library's time. The angle of zero is 0."""
    across, up = abs(vector.real), abs(vector.imag)
    small, large = min(across, up), max(across, up, 1e-300)
    # Measured from the nearest multiple of 45°, where the series is short.
    diagonal = small > math.tan(math.pi / 8) * large
    tangent = (small - large if diagonal else small) / (small + large if diagonal else large)
    angle = tangent * _series(ARCTAN_SERIES, tangent * tangent) + (math.pi / 4 if diagonal else 0.0)
    angle = math.pi / 2 - angle if up > across else angle
    return math.copysign(math.pi - angle if vector.real < 0 else angle, vector.imag)


@kernel
def _series(coefficients: tuple[float, ...], square: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * square + coefficient
    return total


@kernel
def norm2(vector: complex) -> float:
    return vector.real * vector.real + vector.imag * vector.imag


@kernel
def dot(first: complex, second: complex) -> float:
    return first.real * second.real + first.imag * second.imag


@kernel
def scaled(factor: float, vector: complex) -> complex:
    """numba would otherwise promote the factor and do a full complex product."""
    return complex(factor * vector.real, factor * vector.imag)
