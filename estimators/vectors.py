"""Peak-valued complex space vectors and angles."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.jit import kernel

Reals = NDArray[np.float64]
Vectors = NDArray[np.complex128]

HALF_ROOT_3 = math.sqrt(3) / 2
RAD_S_PER_RPM = math.tau / 60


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
    """e^(j·angle). The series spares a library call for the small turn of one sample."""
    if abs(angle) < 0.1:
        square = angle * angle
        cosine = 1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720 - square * (1 / 40320))))
        return complex(cosine, angle * (1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040)))))
    return complex(math.cos(angle), math.sin(angle))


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
