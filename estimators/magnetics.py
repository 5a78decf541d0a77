"""Flux linkage against current in the rotor frame: constant inductances, or a map for a saturating motor."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from estimators.vectors import Reals, Vectors, scaled
from ipmsm_kernels import Record, kernel, new_record, record_type

MAGNETICS = record_type(
    l_d=np.float64,  # H
    l_q=np.float64,  # H
    pm_flux=np.float64,  # Wb
    first_i_d=np.float64,  # the table's first row, A
    first_i_q=np.float64,  # its first column, A
    per_i_d=np.float64,  # rows to the ampere
    per_i_q=np.float64,  # columns to the ampere
    mapped=np.int64,  # 1 if the flux comes from the table
)
MAX_GRID_POINTS = 257
#: The orders of a three-phase motor's harmonics in the rotor frame are multiples of this.
HARMONIC_ORDER = 6


@dataclass(frozen=True, eq=False)
class FluxMap:
    """ψ_d + jψ_q (Wb) on an even grid of i_d (rows) and i_q (columns), with the magnet along +d."""

    i_d: Reals
    i_q: Reals
    flux: Vectors

    @cached_property
    def constants(self) -> list[float]:
        """L_d, L_q and the magnet's flux, at zero current."""
        m = Magnetics(0.0, 0.0, 0.0, self).record
        return [float(m.l_d), float(m.l_q), float(m.pm_flux)]

    @classmethod
    def from_points(cls, current: ArrayLike, flux: ArrayLike) -> "FluxMap":
        """From complex points that fill a rectangular grid, in any order. A map of i_q ≥ 0 is mirrored."""
        currents, fluxes = np.ravel(current).astype(complex), np.ravel(flux).astype(complex)
        if len(currents) != len(fluxes) or not (np.isfinite(currents).all() and np.isfinite(fluxes).all()):
            raise ValueError("every point needs a finite current and flux")
        if len(currents) and currents.imag.min() >= 0:
            above = currents.imag > 0
            currents, fluxes = np.r_[currents, currents[above].conj()], np.r_[fluxes, fluxes[above].conj()]
        i_d, rows = np.unique(currents.real.round(6), return_inverse=True)
        i_q, columns = np.unique(currents.imag.round(6), return_inverse=True)
        filled = len(np.unique(rows * len(i_q) + columns))
        if min(len(i_d), len(i_q)) < 4 or not len(currents) == filled == len(i_d) * len(i_q):
            raise ValueError("the points must fill a rectangular grid of i_d and i_q, at least 4 by 4, once each")
        grid = np.empty((len(i_d), len(i_q)), complex)
        grid[rows, columns] = fluxes
        if (np.diff(grid.real, axis=0) <= 0).any() or (np.diff(grid.imag, axis=1) <= 0).any():
            raise ValueError("psi_d must rise with i_d and psi_q with i_q; are the axes swapped?")
        i_d, grid = _even(i_d, grid, axis=0)
        i_q, grid = _even(i_q, grid, axis=1)
        return cls(i_d, i_q, grid)

    @classmethod
    def from_law(cls, l_d: float, l_q: float, pm_flux: float, knee_a: float) -> "FluxMap":
        """A simple saturating motor with the given inductances at zero current.

        With x = i/knee_a, L_d changes by −25 % · tanh x_d and L_q by −20 % · tanh² x_q. The cross term
        comes from one co-energy, so the map conserves energy.
        """
        axis = np.linspace(-4, 4, 65)
        x_d, x_q = np.meshgrid(axis, axis, indexing="ij")
        cross = 0.04
        psi_d = pm_flux + l_d * knee_a * (x_d - 0.25 * np.log(np.cosh(x_d)) - cross * np.log(np.cosh(x_q)))
        psi_q = knee_a * (l_q * (0.8 * x_q + 0.2 * np.tanh(x_q)) - l_d * cross * x_d * np.tanh(x_q))
        return cls(knee_a * axis, knee_a * axis, psi_d + 1j * psi_q)


class Magnetics:
    """What `flux_at` and `flux_at_angle` take. With a map, the three constants are the map's own at zero current.

    `harmonics` is on the map's grid. Its last axis holds the flux that goes with cos 6θ, sin 6θ, cos 12θ and so on.
    """

    def __init__(
        self, l_d: float, l_q: float, pm_flux: float, flux_map: FluxMap | None = None, harmonics: Vectors | None = None
    ) -> None:
        self.record = new_record(MAGNETICS, l_d=l_d, l_q=l_q, pm_flux=pm_flux)
        self.table, self.harmonics = np.zeros((4, 4), complex), np.zeros((4, 4, 0), complex)
        if flux_map is not None:
            self.table = _bordered(flux_map.flux)
            m = self.record
            m.mapped, m.first_i_d, m.first_i_q = 1, flux_map.i_d[0], flux_map.i_q[0]
            m.per_i_d, m.per_i_q = 1 / (flux_map.i_d[1] - flux_map.i_d[0]), 1 / (flux_map.i_q[1] - flux_map.i_q[0])
            flux, along_d, along_q = flux_at(m, self.table, 0j)
            m.l_d, m.l_q, m.pm_flux = along_d.real, along_q.imag, max(flux.real, 0.0)
        if harmonics is not None and harmonics.size:
            self.harmonics = _bordered(harmonics)

    def torque_per_pole_pair(self, current: complex) -> float:
        flux = flux_at(self.record, self.table, complex(current))[0]
        return 1.5 * (flux.real * current.imag - flux.imag * current.real)


@kernel
def flux_at(m: Record, table: Vectors, current: complex) -> tuple[complex, complex, complex]:
    """ψ, ∂ψ/∂i_d and ∂ψ/∂i_q at a current in the rotor frame."""
    if m.mapped:
        return _interpolate(m, table, current)
    return complex(m.pm_flux + m.l_d * current.real, m.l_q * current.imag), complex(m.l_d, 0), complex(0, m.l_q)


@kernel
def flux_at_angle(
    m: Record, table: Vectors, harmonics: Vectors, current: complex, rotor: complex
) -> tuple[complex, complex, complex, complex]:
    """As `flux_at`, with the harmonics at `rotor` = e^(jθ); and ∂ψ/∂θ."""
    flux, along_d, along_q = flux_at(m, table, current)
    along_theta = 0j
    if harmonics.shape[2]:
        row, d_weights, d_slopes = _spline_weights((current.real - m.first_i_d) * m.per_i_d, table.shape[0] - 3)
        column, q_weights, q_slopes = _spline_weights((current.imag - m.first_i_q) * m.per_i_q, table.shape[1] - 3)
        sixth = rotor * rotor * rotor
        sixth *= sixth
        for j in range(4):
            level = slope = turning = 0j
            for k in range(4):
                value, rate = _fourier_series(harmonics[row + j, column + k], sixth)
                level += scaled(q_weights[k], value)
                slope += scaled(q_slopes[k], value)
                turning += scaled(q_weights[k], rate)
            flux += scaled(d_weights[j], level)
            along_d += scaled(m.per_i_d * d_slopes[j], level)
            along_q += scaled(m.per_i_q * d_weights[j], slope)
            along_theta += scaled(d_weights[j], turning)
    return flux, along_d, along_q, along_theta


@kernel
def _fourier_series(coefficients: Vectors, sixth: complex) -> tuple[complex, complex]:
    """Its value at e^(j6θ), and its derivative by θ."""
    value = rate = 0j
    wave = sixth
    for index in range(len(coefficients) // 2):
        cosine, sine, order = coefficients[2 * index], coefficients[2 * index + 1], HARMONIC_ORDER * (index + 1.0)
        value += scaled(wave.real, cosine) + scaled(wave.imag, sine)
        rate += scaled(order * wave.real, sine) - scaled(order * wave.imag, cosine)
        wave *= sixth
    return value, rate


@kernel
def split_inductance(along_d: complex, along_q: complex) -> tuple[float, complex]:
    """L0 and L1 of Δψ = L0·Δi + L1·conj(Δi). Cross-saturation makes L1 complex."""
    return 0.5 * (along_d.real + along_q.imag), scaled(0.5, along_d + complex(-along_q.imag, along_q.real))


@kernel
def current_step(along_d: complex, along_q: complex, flux_step: complex) -> complex:
    """Solve the incremental inductance matrix, whose columns are given, for the current."""
    inverse = 1 / (along_d.real * along_q.imag - along_q.real * along_d.imag)
    return complex(
        inverse * (along_q.imag * flux_step.real - along_q.real * flux_step.imag),
        inverse * (along_d.real * flux_step.imag - along_d.imag * flux_step.real),
    )


@kernel
def _interpolate(m: Record, table: Vectors, current: complex) -> tuple[complex, complex, complex]:
    """Bicubic, so that the inductances are continuous; straight on beyond the grid."""
    row, d_weights, d_slopes = _spline_weights((current.real - m.first_i_d) * m.per_i_d, table.shape[0] - 3)
    column, q_weights, q_slopes = _spline_weights((current.imag - m.first_i_q) * m.per_i_q, table.shape[1] - 3)
    flux = along_d = along_q = 0j
    for j in range(4):
        level = slope = 0j
        for k in range(4):
            level += scaled(q_weights[k], table[row + j, column + k])
            slope += scaled(q_slopes[k], table[row + j, column + k])
        flux += scaled(d_weights[j], level)
        along_d += scaled(d_slopes[j], level)
        along_q += scaled(d_weights[j], slope)
    return flux, scaled(m.per_i_d, along_d), scaled(m.per_i_q, along_q)


@kernel
def _spline_weights(position: float, cells: int) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """Catmull-Rom: the first of four points, their weights, and the weights' derivatives."""
    inside = min(position, float(cells)) if position > 0 else 0.0
    cell = min(math.floor(inside), cells - 1)
    t, beyond = inside - cell, position - inside
    slopes = (-0.5 + t * (2 - 1.5 * t), t * (4.5 * t - 5), 0.5 + t * (4 - 4.5 * t), t * (1.5 * t - 1))
    weights = (
        t * (-0.5 + t * (1 - 0.5 * t)) + beyond * slopes[0],
        1 + t * t * (1.5 * t - 2.5) + beyond * slopes[1],
        t * (0.5 + t * (2 - 1.5 * t)) + beyond * slopes[2],
        0.5 * t * t * (t - 1) + beyond * slopes[3],
    )
    return cell, weights, slopes


def _bordered(grid: Vectors) -> Vectors:
    """A border that continues the edge's slope gives every cell its sixteen neighbours."""
    widths = [(1, 1), (1, 1), (0, 0)][: grid.ndim]
    return np.ascontiguousarray(np.pad(grid, widths, mode="reflect", reflect_type="odd"))


def _even(points: Reals, grid: Vectors, axis: int) -> tuple[Reals, Vectors]:
    steps = np.diff(points)
    if np.ptp(steps) < 1e-3 * steps.mean() and len(points) <= MAX_GRID_POINTS:
        return np.linspace(points[0], points[-1], len(points)), grid
    from scipy.interpolate import PchipInterpolator

    even = np.linspace(points[0], points[-1], min(round(np.ptp(points) / steps.min()) + 1, MAX_GRID_POINTS))
    real, imaginary = (PchipInterpolator(points, part, axis=axis)(even) for part in (grid.real, grid.imag))
    return even, real + 1j * imaginary
