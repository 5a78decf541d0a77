"""What commissioning learns of a motor's flux beyond its constants: saturation and space harmonics.

The co-energy is a series W′ = Σ c_mn·P_m(x_d)·P_n(x_q) of Legendre polynomials, one for the mean over a turn and one
for the cosine and the sine of each harmonic. The flux is its gradient, ψ = ∂W′/∂i_d + j·∂W′/∂i_q. Each x is that
axis's current, compressed by asinh so that the series is finest where saturation sets in.
"""

import math
from typing import Annotated, Literal, Self

import numpy as np
from numpy.polynomial import legendre
from pydantic import Field, model_validator

from estimators.magnetics import HARMONIC_ORDER, FluxMap, Magnetics
from estimators.parameters import Motor, Parameters
from estimators.vectors import Reals, Vectors

MAX_DEGREE = 24
GRID_POINTS = 49
#: Polynomials swing most at their ends, so the range of currents stops short of those.
MARGIN = 1.15

Row = Annotated[list[float], Field(max_length=MAX_DEGREE + 1)]


class Series(Parameters):
    """A "curl" series gives j times its gradient: the part of a measured flux that conserves no energy."""

    kind: Literal["cos", "sin", "curl"]
    order: int = Field(ge=0, le=36, multiple_of=HARMONIC_ORDER)
    coefficients_j: list[Row] = Field(max_length=MAX_DEGREE + 1)  # row m, column n; those left out are 0

    def matrix(self) -> Reals:
        matrix = np.zeros((MAX_DEGREE + 1, MAX_DEGREE + 1))
        for m, row in enumerate(self.coefficients_j):
            matrix[m, : len(row)] = row
        return matrix


class CurrentRange(Parameters):
    """The rectangle that the series hold in, the carrier's ripple included. Beyond it the flux goes straight on."""

    lowest_i_d_a: float = Field(lt=0)
    highest_i_d_a: float = Field(gt=0)
    highest_i_q_a: float = Field(gt=0)  # of either sign

    @property
    def size_a(self) -> float:
        return max(-self.lowest_i_d_a, self.highest_i_d_a, self.highest_i_q_a)

    def grid(self, points: int) -> tuple[Reals, Reals]:
        i_q = self.highest_i_q_a
        return np.linspace(self.lowest_i_d_a, self.highest_i_d_a, points), np.linspace(-i_q, i_q, points)

    def along_d(self, i_d: Reals, degree: int = MAX_DEGREE) -> tuple[Reals, Reals]:
        """Each P_m(x_d) as a column, and its derivative by the current."""
        return _polynomials(i_d, self.lowest_i_d_a, self.highest_i_d_a, 0.5 * self.size_a, degree)

    def along_q(self, i_q: Reals, degree: int = MAX_DEGREE) -> tuple[Reals, Reals]:
        return _polynomials(i_q, -self.highest_i_q_a, self.highest_i_q_a, 0.5 * self.size_a, degree)

    def gradient(self, coefficients: Reals, i_d: Reals, i_q: Reals) -> Vectors:
        """Of one series, with i_d along the rows."""
        (d_values, d_slopes), (q_values, q_slopes) = self.along_d(i_d), self.along_q(i_q)
        return d_slopes @ coefficients @ q_values.T + 1j * (d_values @ coefficients @ q_slopes.T)


class LearntFlux(Parameters):
    """The mean series count only for how they depart from the motor's constants at zero current."""

    currents: CurrentRange
    given_map: bool = False  # the mean flux was not learnt, but taken from the rig's flux map
    #: L_d, L_q and the magnet's flux of the map that was compared with the measurement. Unless `given_map`, it lost.
    compared_map: list[float] | None = Field(default=None, min_length=3, max_length=3)
    series: list[Series] = Field(default_factory=list, max_length=16)  # none: the motor proved linear
    #: One standard deviation of the incremental inductances, on an even grid over `currents` with i_d along the rows.
    inductance_uncertainty_h: list[Annotated[list[float], Field(min_length=2, max_length=65)]] = Field(
        default=[[0.0, 0.0], [0.0, 0.0]], min_length=2, max_length=65
    )
    growth_h_per_a: float = Field(default=0.0, ge=0)  # of that, with the distance beyond `currents`

    @model_validator(mode="after")
    def _square(self) -> Self:
        if any(len(row) != len(self.inductance_uncertainty_h) for row in self.inductance_uncertainty_h):
            raise ValueError("inductance_uncertainty_h must have as many columns as rows")
        return self

    def was_compared_with(self, flux_map: FluxMap) -> bool:
        return bool(self.compared_map and np.allclose(self.compared_map, flux_map.constants, rtol=1e-7, atol=1e-12))

    def magnetics(self, motor: Motor, given: FluxMap | None = None) -> Magnetics:
        """A `given` map takes the place of the mean flux."""
        if not self.series:
            return Magnetics(motor.l_d_h, motor.l_q_h, motor.pm_flux_wb, given)
        mean = given or self.mean_map(motor)
        box = self.currents
        i_d = np.clip(mean.i_d, box.lowest_i_d_a, box.highest_i_d_a)
        i_q = np.clip(mean.i_q, -box.highest_i_q_a, box.highest_i_q_a)
        highest = max(series.order for series in self.series) // HARMONIC_ORDER
        harmonics = np.zeros((len(i_d), len(i_q), 2 * highest), complex)
        for series in self.series:
            if series.order:
                index = 2 * (series.order // HARMONIC_ORDER - 1) + (series.kind == "sin")
                harmonics[:, :, index] += self._flux(series, i_d, i_q)
        return Magnetics(motor.l_d_h, motor.l_q_h, motor.pm_flux_wb, mean, harmonics)

    def mean_map(self, motor: Motor, points: int = GRID_POINTS) -> FluxMap:
        i_d, i_q = self.currents.grid(points)
        at_zero, l_d, l_q = self.tangent()
        linear = (motor.l_d_h - l_d) * i_d[:, None] + 1j * (motor.l_q_h - l_q) * i_q
        return FluxMap(i_d, i_q, motor.pm_flux_wb - at_zero + linear + self._mean_flux(i_d, i_q))

    def half_a_turn_on(self) -> "LearntFlux":
        """The same motor with its d axis at the other end, where each current has the other sign."""
        box, signs = self.currents, (-1.0) ** np.arange(MAX_DEGREE + 1)
        currents = box.model_copy(update={"lowest_i_d_a": -box.highest_i_d_a, "highest_i_d_a": -box.lowest_i_d_a})

        def turned(series: Series) -> Series:
            rows = [(signs[m] * signs[: len(row)] * row).tolist() for m, row in enumerate(series.coefficients_j)]
            return series.model_copy(update={"coefficients_j": rows})

        doubt = [row[::-1] for row in self.inductance_uncertainty_h[::-1]]
        parts = {"currents": currents, "series": list(map(turned, self.series)), "inductance_uncertainty_h": doubt}
        return self.model_copy(update=parts)

    def tangent(self) -> tuple[complex, float, float]:
        """The flux, L_d and L_q of the mean series at zero current."""
        step = 1e-4 * self.currents.size_a
        near = np.array([-step, 0.0, step])
        flux = self._mean_flux(near, near)
        l_d, l_q = (flux[2, 1] - flux[0, 1]).real / (2 * step), (flux[1, 2] - flux[1, 0]).imag / (2 * step)
        return complex(flux[1, 1]), float(l_d), float(l_q)

    def _mean_flux(self, i_d: Reals, i_q: Reals) -> Vectors:
        parts = (self._flux(series, i_d, i_q) for series in self.series if not series.order)
        return sum(parts, np.zeros((len(i_d), len(i_q)), complex))

    def _flux(self, series: Series, i_d: Reals, i_q: Reals) -> Vectors:
        return (1j if series.kind == "curl" else 1) * self.currents.gradient(series.matrix(), i_d, i_q)


def _polynomials(current: Reals, lowest: float, highest: float, knee: float, degree: int) -> tuple[Reals, Reals]:
    first, last = math.asinh(lowest / knee), math.asinh(highest / knee)
    half_span = 0.5 * MARGIN * (last - first)
    x = (np.arcsinh(current / knee) - 0.5 * (first + last)) / half_span
    values = np.asarray(legendre.legvander(np.clip(x, -1, 1), degree), np.float64)
    slopes = values[:, :degree] @ legendre.legder(np.eye(degree + 1))
    return values, slopes / (half_span * np.hypot(current, knee))[:, None]
