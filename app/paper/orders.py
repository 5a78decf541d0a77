"""How the error falls with the carrier's period ε, on an ideal rig with no corrections."""

import math
from dataclasses import dataclass

import numpy as np

from app.bench.bench import Bench
from app.paper.claims import Claim, scores_of

FREQUENCIES_HZ = (500, 1000, 2000, 4000, 8000)
SAMPLES_PER_PERIOD = 100
SPEED_RPM, AMPLITUDE_V = 30.0, 2.0
CLAIMED = {"gradient": 1.0, "lti": 0.5}
TOLERANCE = 0.15
IDEAL_RIG = {
    "commissioning.automatic": False,
    "estimators.use": list(CLAIMED),
    "estimators.assumed_delay_samples": 0.5,
    "estimators.lti.design_speed_rpm": SPEED_RPM,
    "injection.amplitude_v": AMPLITUDE_V,
    "simulation.inverter.dead_time_s": 0,
    "simulation.inverter.delay_samples": 0,
    "simulation.sensors.current_noise_a": 0,
    "simulation.sensors.current_offset_a": [0, 0, 0],
    "simulation.sensors.current_step_a": 0,
    "simulation.sensors.encoder_counts_per_turn": 0,
    "simulation.sensors.encoder_offset_rad": 0,
    "simulation.bus.stiff": True,
}


@dataclass(frozen=True)
class Order:
    epsilon_s: list[float]
    peak_rad: list[float]
    slope: float


def measure_orders() -> dict[str, Order]:
    """The paper bounds the lim sup of the error, so the peak over half an electrical turn is fitted."""
    peaks: dict[str, list[float]] = {name: [] for name in CLAIMED}
    for frequency_hz in FREQUENCIES_HZ:
        # γ ∝ 1/ε, with the experiment's γ_α at its 400 Hz.
        varying = {"injection.frequency_hz": frequency_hz, "estimators.gradient.gamma": 1.25e4 * frequency_hz / 400}
        varying["simulation.inverter.sample_rate_hz"] = SAMPLES_PER_PERIOD * frequency_hz
        with Bench(overrides=IDEAL_RIG | varying, fast=True) as bench:
            bench.set(speed_rpm=SPEED_RPM)
            bench.start()
            bench.hold(0.25)
            scores = scores_of(bench.hold(30 / (SPEED_RPM * bench.rig.file.motor.pole_pairs)))
        for name, values in peaks.items():
            values.append(scores[name].peak_rad or math.nan)
    periods = [1 / frequency_hz for frequency_hz in FREQUENCIES_HZ]
    return {
        name: Order(periods, values, float(np.polyfit(np.log(periods), np.log(values), 1)[0]))
        for name, values in peaks.items()
    }


def claims(orders: dict[str, Order]) -> list[Claim]:
    return [
        Claim(
            f"Order of {name}",
            "O(ε) with γ ∝ 1/ε" if name == "gradient" else "O(√ε)",
            f"Fitted slope {order.slope:.2f} from {FREQUENCIES_HZ[0]} to {FREQUENCIES_HZ[-1]} Hz",
            abs(order.slope - CLAIMED[name]) < TOLERANCE,
        )
        for name, order in orders.items()
    ]
