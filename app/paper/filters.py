"""The frequency responses of the paper's filters, at its ω_h = 500 and ω* = 1 rad/s."""

import math

import numpy as np

from app.paper.claims import Claim
from estimators.vectors import Reals, Vectors

CARRIER_RAD_S, DESIGN_SPEED_RAD_S = 500.0, 1.0
CONVENTIONAL, PROPOSED, LOW_PASS = "High-pass of lti", "High-pass G_d of gradient", "Low-pass of lti"


def responses(omega: Reals) -> dict[str, Vectors]:
    s, period, corner = 1j * omega, math.tau / CARRIER_RAD_S, math.sqrt(CARRIER_RAD_S * DESIGN_SPEED_RAD_S)
    return {
        CONVENTIONAL: 2 * s**2 / (s + CARRIER_RAD_S) ** 2,
        PROPOSED: np.exp(-period * s) + np.expm1(-2 * period * s) / (2 * period * s),
        LOW_PASS: corner / (s + corner),
    }


def claims() -> list[Claim]:
    found = responses(np.array([CARRIER_RAD_S, 0.01 * CARRIER_RAD_S]))
    return [
        Claim(
            name,
            f"Passes the carrier with a phase of {said}, and blocks low frequencies",
            f"Gain {abs(found[name][0]):.3f} at {np.angle(found[name][0], deg=True).round(1) + 0:g}°;"
            f" gain {abs(found[name][1]):.1e} at a hundredth of the carrier",
            bool(abs(found[name][0] - np.exp(1j * phase)) < 0.01 and abs(found[name][1]) < 0.01),
        )
        for name, phase, said in ((CONVENTIONAL, math.pi / 2, "+90°"), (PROPOSED, -math.tau, "−360°"))
    ]
