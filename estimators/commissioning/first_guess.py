"""A linear motor behind a plain drop, by one linear regression that needs no starting point."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from estimators.base import Setup
from estimators.commissioning.samples import Samples
from estimators.commissioning.unknowns import Guess
from estimators.vectors import AXES, Vectors


@dataclass(frozen=True)
class Regression:
    """∫u dt = ∫(R·i + drop) dt + L0·i + L1·e^(j2θ)·conj(i) + ψ·e^(jθ), with θ as the encoder has it."""

    inductance: float
    saliency: complex
    pm_flux: complex
    resistance: float
    drop_v: float
    delay_samples: float
    unexplained: float  # of the voltage's flux, rms
    imbalance: complex = 0j  # the resistance that multiplies conj(i)


def regress(samples: Samples, setup: Setup, unequal_phases: bool = False) -> Regression:
    step, period = 1 / setup.sample_rate_hz, setup.cycle_samples
    current, rotor = np.nan_to_num(samples.current), np.exp(1j * samples.theta)
    middle = 0.5 * (current + np.roll(current, 1))
    phase_currents = (middle[:, None] * AXES.conj()).real
    drop = np.tanh(phase_currents / (0.04 * np.percentile(np.abs(current), 99.8))) @ AXES * (2 / 3)

    def change(flux: Vectors) -> Vectors:
        return flux - np.roll(flux, 1)

    saliency, magnet = change(rotor**2 * current.conj()), change(rotor)
    terms = np.array([change(current), saliency, 1j * saliency, magnet, 1j * magnet, step * middle, step * drop])
    if unequal_phases:
        terms = np.vstack([terms, step * middle.conj(), 1j * step * middle.conj()])

    def leaky_sum(steps: Vectors) -> Vectors:
        """It weighs the current's noise about evenly at all frequencies."""
        return np.ascontiguousarray(lfilter([1], [1, -math.exp(-3 / period)], steps * samples.settled)).view(np.float64)

    design = leaky_sum(terms)
    norms = np.linalg.norm(design, axis=1) + 1e-300
    design /= norms[:, None]
    inverse = np.linalg.pinv(design @ design.T, rcond=1e-12, hermitian=True)

    def attempt(delay: float) -> Regression:
        whole, fraction = divmod(delay + 0.5, 1)
        newer, older = np.roll(samples.voltage, int(whole)), np.roll(samples.voltage, int(whole) + 1)
        flux = leaky_sum(step * (newer + fraction * (older - newer)))
        x = inverse @ (design @ flux)
        left = float(np.linalg.norm(flux - x @ design) / (np.linalg.norm(flux) + 1e-300))
        x = (x / norms).tolist()
        return Regression(x[0], complex(*x[1:3]), complex(*x[3:5]), x[5], x[6], delay, left, complex(*x[7:]))

    def misfit(found: Regression) -> float:
        """Half a period of delay turns the inductance's sign, and a whole one changes nothing."""
        return (
            found.unexplained
            * (1 if found.inductance > 0 else 3)
            * (1 + 0.02 * abs(found.delay_samples - 1.5) / period)
        )

    longest = max(period / 2, 4.0)
    best = min(map(attempt, np.linspace(-0.5, longest, 10).tolist()), key=misfit)
    near = best.delay_samples + np.linspace(-1, 1, 5) * (longest + 0.5) / 14
    return min(map(attempt, np.maximum(near, -0.5).tolist()), key=misfit)


def first_guess(found: Regression, setup: Setup) -> Guess:
    """The nameplate gives an inductance that no carrier excites, and with no magnet says which axis is d."""
    nameplate, magnetised = setup.nameplate, setup.nameplate.has_magnet
    if magnetised:
        offset = -float(np.angle(found.pm_flux))
    else:
        offset = -0.5 * float(np.angle(found.saliency if nameplate.l_d_h > nameplate.l_q_h else -found.saliency))
    half_difference = float(np.clip((found.saliency * np.exp(2j * offset)).real / found.inductance, -0.9, 0.9))
    l_d, l_q = found.inductance * (1 + half_difference), found.inductance * (1 - half_difference)
    if not setup.injection.amplitude_v:
        l_d, l_q = nameplate.l_d_h, nameplate.l_q_h
    elif setup.injection.shape.follows_d_axis:
        l_q = nameplate.l_q_h
    pm_flux = abs(found.pm_flux) if magnetised else 0.0
    return Guess(l_d, l_q, pm_flux, found.resistance, offset, found.delay_samples, found.drop_v)
