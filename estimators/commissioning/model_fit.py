"""Least squares for the motor, the inverter and the sensors, on the same model that `fused` runs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators import drive_model
from estimators.base import Setup, Signals
from estimators.calibration import DROP_SEGMENTS, DriveModel
from estimators.jit import Record, kernel, new_record
from estimators.magnetics import Magnetics, flux_at, split_inductance
from estimators.vectors import Reals, Vectors, scaled

L_D, L_Q, PM_FLUX, RESISTANCE, ANGLE, DELAY, OFFSET_A, OFFSET_B, GAIN_RE, GAIN_IM, WEIGHTS = range(11)
DROP, ARC = WEIGHTS + 3, -1
MAX_ITERATIONS = 14


@dataclass(frozen=True)
class ModelFit:
    l_d_h: float
    l_q_h: float
    pm_flux_wb: float
    resistance_ohm: float
    encoder_offset_rad: float
    drive: DriveModel
    residual_fraction: float


def fit_model(
    signals: Signals, theta: Reals, setup: Setup, offset_rad: float, delay_s: float, ripple_a: float
) -> ModelFit:
    """`offset_rad` and `delay_s` are first guesses, and `ripple_a` is the carrier's current."""
    problem = _Problem(signals, theta, setup, ripple_a)
    motor = setup.nameplate
    x = problem.usual.copy()
    x[:OFFSET_A] = motor.l_d_h, motor.l_q_h, motor.pm_flux_wb, motor.resistance_ohm, offset_rad, delay_s
    free = np.ones(len(x), bool)
    free[[L_D, L_Q, PM_FLUX]] = setup.flux_map is None
    # The drop's timing and the arc of its tail mean nothing until there is a drop.
    first = free.copy()
    first[OFFSET_A:DROP] = first[ARC] = False
    x = problem.solve(x, first, 2)
    problem.prior[0, ARC] = 1 / (0.05 * abs(x[ARC - 1]) + 1e-4 * setup.injection.amplitude_v)
    x = problem.refine(x, free)
    if x[RESISTANCE] < 0:
        # The drop has not levelled off at these currents, so it cannot be told from R; keep the nameplate's.
        x[RESISTANCE], free[RESISTANCE] = motor.resistance_ohm, False
        x = problem.refine(x, free)

    magnetics = problem.magnetics(x).record
    steps = problem.residual(x, leak=0.0)
    current_noise, voltage_noise = _noise(steps, problem, math.hypot(magnetics.l_d, magnetics.l_q) / math.sqrt(2))
    drive = problem.drive(x).model_copy(
        update={"current_noise_a": max(current_noise, 0.003 * ripple_a), "voltage_noise_v_root_s": voltage_noise}
    )
    carrier_flux = setup.injection.amplitude_v / (math.tau * setup.injection.frequency_hz * math.sqrt(2))
    unexplained = problem.residual(x, leak=math.exp(-2 / setup.samples_per_period))
    return ModelFit(
        float(magnetics.l_d),
        float(magnetics.l_q),
        float(magnetics.pm_flux),
        float(x[RESISTANCE]),
        float(x[ANGLE]),
        drive,
        float(np.sqrt(2 * np.mean(unexplained**2)) / carrier_flux),
    )


class _Problem:
    def __init__(self, signals: Signals, theta: Reals, setup: Setup, ripple_a: float) -> None:
        self.signals, self.setup, self.rotor = signals, setup, np.exp(1j * theta)
        self._mapped = setup.magnetics() if setup.flux_map else None
        peak_a = float(np.nanpercentile(np.abs(signals.current), 99))
        self.knee_a = 0.5 * math.sqrt(ripple_a * peak_a)
        self.basis = _drop_basis(0.5 * peak_a / (0.5 * peak_a + self.knee_a))
        # Summing the steps with a slow leak whitens the current's noise.
        self.leak = math.exp(-3 / setup.samples_per_period)
        motor, volts, step = setup.nameplate, setup.injection.amplitude_v, 1 / setup.sample_rate_hz
        self.scale = np.r_[
            [motor.l_d_h, motor.l_q_h, motor.pm_flux_wb, volts / peak_a, 1, step, ripple_a, ripple_a, 1, 1],
            np.ones(DROP - WEIGHTS),
            np.full(self.basis.shape[1], volts),
        ]
        # Where the data says little: a smooth drop, with an ordinary timing.
        self.usual, self.prior = np.zeros(len(self.scale)), np.zeros((DROP_SEGMENTS + 3, len(self.scale)))
        self.usual[WEIGHTS:DROP] = 0, 0.3, 0.1
        self.prior[1:4, WEIGHTS:DROP] = np.eye(3) / 0.2
        self.prior[4:, DROP:] = np.diff(self.basis, n=2, axis=0) / (0.01 * volts)
        self.lower, self.upper = np.full(len(self.scale), -np.inf), np.full(len(self.scale), np.inf)
        for index, lowest, highest in (
            (DELAY, -0.5 * step, 1 / setup.injection.frequency_hz),
            (GAIN_RE, -0.45, 0.45),
            (GAIN_IM, -0.45, 0.45),
        ):
            self.lower[index], self.upper[index] = lowest, highest
        # A sample counts only well after a gap, so that the same ones count at any delay.
        self.usable = np.isfinite(signals.current + signals.voltage + theta)
        wait = math.ceil(setup.samples_per_period) + 5
        self.usable = np.convolve(self.usable, np.ones(wait))[: len(theta)] > wait - 0.5

    def drive(self, x: Reals) -> DriveModel:
        return DriveModel(
            voltage_delay_s=float(x[DELAY]),
            drop_v=(self.basis @ x[DROP:]).tolist(),
            drop_knee_a=self.knee_a,
            drop_weights=x[WEIGHTS:DROP].tolist(),
            current_offset_alpha_a=float(x[OFFSET_A]),
            current_offset_beta_a=float(x[OFFSET_B]),
            gain_mismatch_real=float(x[GAIN_RE]),
            gain_mismatch_imaginary=float(x[GAIN_IM]),
            current_noise_a=1.0,
            voltage_noise_v_root_s=0.0,
        )

    def magnetics(self, x: Reals) -> Magnetics:
        return self._mapped or Magnetics(x[L_D], x[L_Q], x[PM_FLUX])

    def residual(self, x: Reals, leak: float, current: Vectors | None = None) -> Reals:
        """α and β interleaved, Wb."""
        d, magnetics = new_record(drive_model.DRIVE), self.magnetics(x)
        commands = drive_model.configure(d, self.drive(x), x[RESISTANCE], self.setup.sample_rate_hz)
        out = np.empty(len(self.rotor), complex)
        inputs = self.signals.current if current is None else current, self.signals.voltage, self.rotor, self.usable
        _residual(d, commands, magnetics.record, magnetics.table, *inputs, np.exp(-1j * x[ANGLE]), leak, out)
        return out.view(np.float64)

    def solve(self, x: Reals, free: NDArray[np.bool_], iterations: int) -> Reals:
        """Levenberg-Marquardt."""
        residual, damping = self.residual(x, self.leak), 1e-7
        for _ in range(iterations):
            jacobian, variance = self._jacobian(x, free), float(np.mean(residual**2))
            cost = self._cost(x, residual, variance)
            for _ in range(8):
                trial = self._step(x, free, jacobian @ jacobian.T, jacobian @ residual, variance, damping)
                tried = self.residual(trial, self.leak)
                if self._cost(trial, tried, variance) < cost:
                    break
                damping *= 10
            else:
                return x
            x, residual, damping = trial, tried, damping / 10
            if self._cost(x, residual, variance) > 0.9998 * cost:
                break
        return x

    def refine(self, x: Reals, free: NDArray[np.bool_]) -> Reals:
        """Least squares would bend the drop's timing into a filter for the noise, so only `debias` moves that."""
        untimed = free.copy()
        untimed[WEIGHTS:DROP] = False
        return self.debias(self.solve(x, untimed, MAX_ITERATIONS), free)

    def debias(self, x: Reals, free: NDArray[np.bool_]) -> Reals:
        """Instrumental variables. Noise in the current biases least squares, most where the drop is steep;
        the current one period before and after is nearly the same signal with other noise.
        """
        current, index = self.signals.current, np.arange(len(self.rotor), dtype=float)
        period = self.setup.samples_per_period
        twin = 0.5 * (np.interp(index - period, index, current) + np.interp(index + period, index, current))
        instruments = self._jacobian(x, free, np.where(np.isfinite(twin), twin, current))
        weights = np.linalg.pinv(instruments @ instruments.T, rcond=1e-13, hermitian=True)
        residual, trial = self.residual(x, self.leak), x
        variance = float(np.mean(residual**2))
        for _ in range(3):
            shared = self._jacobian(trial, free) @ instruments.T
            gradient = shared @ weights @ (instruments @ residual)
            trial = self._step(trial, free, shared @ weights @ shared.T, gradient, variance, 1e-9)
            residual = self.residual(trial, self.leak)
        return trial if np.mean(residual**2) < 1.1 * variance else x

    def _cost(self, x: Reals, residual: Reals, variance: float) -> float:
        return float(residual @ residual + variance * np.sum((self.prior @ (x - self.usual)) ** 2))

    def _step(
        self, x: Reals, free: NDArray[np.bool_], curvature: Reals, gradient: Reals, variance: float, damping: float
    ) -> Reals:
        prior = (self.prior * self.scale)[:, free]
        curvature = curvature + variance * (prior.T @ prior + np.eye(len(gradient)))
        gradient = gradient + variance * prior.T @ (self.prior @ (x - self.usual))
        moved = x.copy()
        moved[free] -= self.scale[free] * np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), gradient)
        return np.clip(moved, self.lower, self.upper)

    def _jacobian(self, x: Reals, free: NDArray[np.bool_], current: Vectors | None = None) -> Reals:
        """A row for each free parameter, in units of its scale."""
        here = self.residual(x, self.leak, current)
        nudges = np.diag(1e-4 * self.scale)[free]
        return np.array([(self.residual(x + nudge, self.leak, current) - here) * 1e4 for nudge in nudges])


def _drop_basis(tail_from: float) -> Reals:
    """Free knots up to `tail_from`, then one smooth arc: a drop that levels off is what sets it apart from R."""
    positions = np.linspace(0, 1, DROP_SEGMENTS + 1)
    knots = np.r_[positions[positions <= min(tail_from, 0.96)], 1.0]
    along = np.clip((positions - knots[-2]) / (1 - knots[-2]), 0, 1)
    return np.array([*(np.interp(positions, knots, row) for row in np.eye(len(knots))[1:]), 4 * along * (1 - along)]).T


def _noise(steps: Reals, problem: _Problem, inductance: float) -> tuple[float, float]:
    """Split the residual: current noise alternates from step to step, and voltage noise adds up."""
    pairs = steps.reshape(-1, 2)[problem.usable]
    flux_variance = np.mean(np.diff(pairs, n=3, axis=0) ** 2) / 70
    length = max(min(round(0.05 * problem.setup.sample_rate_hz), len(pairs) // 8), 1)
    sums = pairs[: len(pairs) // length * length].reshape(-1, length, 2).sum(axis=1)
    slow_variance = max(np.mean(sums**2) - 2 * flux_variance, 0.0)
    return math.sqrt(flux_variance) / inductance, math.sqrt(slow_variance * problem.setup.sample_rate_hz / length)


@kernel
def _residual(
    d: Record,
    commands: Vectors,
    m: Record,
    table: Vectors,
    current: Vectors,
    voltage: Vectors,
    encoder: Vectors,
    usable: NDArray[np.bool_],
    alignment: complex,
    leak: float,
    out: Vectors,
) -> None:
    total = before = 0j
    for k in range(len(out)):
        drive_model.advance(d, commands, current[k], voltage[k])
        rotor = encoder[k] * alignment
        flux, along_d, along_q = flux_at(m, table, d.current * rotor.conjugate())
        flux *= rotor
        mean, saliency = split_inductance(along_d, along_q)
        drive_model.set_inductance(d, mean, saliency * rotor * rotor)
        total = scaled(leak, total) + d.flux_step - (flux - before) if usable[k] else 0j
        out[k], before = total, flux
