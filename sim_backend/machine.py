"""The test motor in flux-linkage form.

dψ/dt = u − R·i − R_u·i*          in the stator frame; R_u comes from unequal phases
ψ = ∂W'/∂i_m,  i = i_m + G·e      in the rotor frame; i_m is the magnetising current
de/dt = dψ/dt − e/τ               eddy currents G·e, as a shorted winding on each axis
T = 1.5·n_p·(ψ × i + ∂W'/∂θ)
"""

import numpy as np

from estimators.vectors import Reals, Vectors, norm2, scaled
from ipmsm_kernels import Record, kernel, record_type
from sim_backend.harmonics import HARMONICS, Linkage, Pattern, analytic_ripple, pattern_at, tabulated_ripple
from sim_backend.magnetics import MAGNETICS, flux_at

MACHINE = record_type(
    resistance=np.float64,  # R, Ω
    pole_pairs=np.float64,  # n_p
    torque=np.float64,  # N·m
    tolerance_squared=np.float64,  # the Newton step at which to stop, A²
    eddy_rate=np.float64,  # 1/τ, 1/s; 0 with no eddy currents
    flux=np.complex128,  # ψ in the stator frame, Wb
    current=np.complex128,  # i in the stator frame, A
    rotor=np.complex128,  # e^(jθ)
    magnetising=np.complex128,  # i_m, A
    flux_dq=np.complex128,  # ψ in the rotor frame, Wb
    eddy_flux=np.complex128,  # e, Wb
    eddy_gain=np.complex128,  # G_d + jG_q, 1/H
    resistance_unbalance=np.complex128,  # R_u, Ω
    joint=np.float64,  # the cable's resistance, as R and R_u, Ω
    joint_unbalance=np.complex128,
    magnetics=MAGNETICS,
    harmonics=HARMONICS,
)
MAX_NEWTON_STEPS = 12
NO_PATTERN = (0j, 0j, 0.0, 0j)


@kernel
def drive_machine(m: Record, table: Vectors, energy: Reals, voltage: complex, rotor: complex, step: float) -> None:
    """One step of the trapezoid rule under a constant voltage, while the rotor moves to `rotor`."""
    back = rotor.conjugate()
    damping, unbalance = 0.5 * step * m.resistance, scaled(0.5 * step, m.resistance_unbalance)
    m.flux += scaled(step, voltage) - _drop(damping, unbalance, m.current)
    # Backward Euler for the joints, because an open one would make the trapezoid rule ring.
    damping, unbalance = damping + step * m.joint, unbalance + scaled(step, m.joint_unbalance)
    target, unbalance_dq = m.flux * back, unbalance * back * back
    # At the step's end e = eddy_start + eddy_share·ψ.
    eddy_start, eddy_share = 0j, 0.0
    if m.eddy_rate:
        x = step * m.eddy_rate
        decay = 1 / (1 + x * (1 + 0.5 * x))  # e^(−x), and stable for any step
        eddy_share = (1 + 0.5 * x) * decay
        eddy_start = scaled(decay, m.eddy_flux) - scaled(eddy_share, m.flux_dq)
    gain, eddy_current = scaled(eddy_share, m.eddy_gain), _by_axis(m.eddy_gain, eddy_start)
    pattern, rate = pattern_at(m.harmonics, rotor) if m.harmonics.analytic else (NO_PATTERN, NO_PATTERN)

    # Solve ψ + (step/2)·R·i = target for i_m by Newton's method, which is exact at once for a linear motor.
    i_m, flux, ripple_torque = m.magnetising, 0j, 0.0
    for _ in range(MAX_NEWTON_STEPS):
        flux, along_d, along_q, ripple_torque = _linkage(m, table, energy, pattern, rate, rotor, i_m)
        move = _solve(
            along_d + _drop(damping, unbalance_dq, 1 + _by_axis(gain, along_d)),
            along_q + _drop(damping, unbalance_dq, 1j + _by_axis(gain, along_q)),
            target - flux - _drop(damping, unbalance_dq, i_m + eddy_current + _by_axis(gain, flux)),
        )
        i_m += move
        flux += scaled(move.real, along_d) + scaled(move.imag, along_q)
        if norm2(move) < m.tolerance_squared:
            break
    m.rotor, m.magnetising, m.flux_dq, m.eddy_flux = rotor, i_m, flux, eddy_start + scaled(eddy_share, flux)
    m.current = (i_m + eddy_current + _by_axis(gain, flux)) * rotor
    m.flux -= _drop(damping, unbalance, m.current)
    m.torque = 1.5 * m.pole_pairs * (m.flux.real * m.current.imag - m.flux.imag * m.current.real + ripple_torque)


@kernel
def open_machine(m: Record, table: Vectors, energy: Reals, rotor: complex) -> None:
    """With the switches off, the bus drives the current to zero through the diodes within a sample."""
    m.rotor, m.current, m.magnetising, m.eddy_flux, m.torque = rotor, 0j, 0j, 0j, 0.0
    m.flux_dq = linkage_at(m, table, energy, rotor, 0j)[0]
    m.flux = m.flux_dq * rotor


@kernel
def linkage_at(m: Record, table: Vectors, energy: Reals, rotor: complex, current: complex) -> Linkage:
    """ψ, ∂ψ/∂i_d, ∂ψ/∂i_q and ∂W'/∂θ at a steady current in the rotor frame."""
    pattern, rate = pattern_at(m.harmonics, rotor)
    return _linkage(m, table, energy, pattern, rate, rotor, current)


@kernel
def _linkage(
    m: Record, table: Vectors, energy: Reals, pattern: Pattern, rate: Pattern, rotor: complex, current: complex
) -> Linkage:
    flux, along_d, along_q = flux_at(m.magnetics, table, current)
    total = flux, along_d, along_q, 0.0
    if m.harmonics.analytic:
        total = _plus(total, analytic_ripple(m.harmonics, pattern, rate, current))
    if m.harmonics.tabulated:
        total = _plus(total, tabulated_ripple(m.harmonics, energy, rotor, current))
    return total


@kernel
def _plus(a: Linkage, b: Linkage) -> Linkage:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@kernel
def _drop(mean: float, unbalance: complex, current: complex) -> complex:
    return scaled(mean, current) + unbalance * current.conjugate()


@kernel
def _by_axis(gains: complex, vector: complex) -> complex:
    return complex(gains.real * vector.real, gains.imag * vector.imag)


@kernel
def _solve(first: complex, second: complex, wanted: complex) -> complex:
    """The x + jy for which x·first + y·second = wanted, by Cramer's rule."""
    ratios = complex((wanted.conjugate() * second).imag, (first.conjugate() * wanted).imag)
    return scaled(1 / (first.conjugate() * second).imag, ratios)
