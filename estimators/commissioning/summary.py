"""What a fit found, as the parts of a calibration, each value with its uncertainty."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from estimators.calibration import SLOW_S, DriveModel, EddyCurrents, EncoderAlignment
from estimators.commissioning.model_fit import Fit
from estimators.commissioning.samples import Mask
from estimators.drive_model import drop_curve
from estimators.learnt_flux import LearntFlux
from estimators.magnetics import Magnetics, flux_at, split_inductance
from estimators.vectors import Reals, Vectors, rms, wrap_angles

DOUBT_POINTS = 13
#: Beyond the data an inductance is taken to change by at least this share of itself over the commissioned range.
LEAST_GROWTH = 0.02
#: No constant of a motor is known better than this share of itself, whatever the noise: the model is not exact.
LEAST_RELATIVE_UNCERTAINTY = 1e-3
#: The share of the drop that may still be rising over the commissioned currents.
LEVELLING_DOUBT = 0.03
#: A constant whose standard deviation is above this share of itself is not determined.
MOST_RELATIVE_UNCERTAINTY = 0.25
#: The calibration's key of each unknown that it holds as it is, and whether the unknown is counted in samples.
KEYS = {
    "offset": (("encoder.offset_rad",), False),
    "lag": (("encoder.lag_s",), False),
    "eccentricity": (tuple(f"encoder.eccentricity_rad.{k}" for k in range(4)), False),
    "delay": (("drive.voltage_delay_s",), True),
    "current_offset": (("drive.current_offset_alpha_a", "drive.current_offset_beta_a"), False),
    "mismatch": (("drive.gain_mismatch_real", "drive.gain_mismatch_imaginary"), False),
    "skew": (("drive.skew_real_s", "drive.skew_imaginary_s"), True),
    "resistance_imbalance": (("drive.imbalance_real_ohm", "drive.imbalance_imaginary_ohm"), False),
    "inductance_imbalance": (("drive.imbalance_real_h", "drive.imbalance_imaginary_h"), False),
}


class Summary:
    def __init__(self, fit: Fit, count_rad: float) -> None:
        """`count_rad` is one count of the encoder, electrical."""
        # With a coarse encoder or no carrier the fit has errors that no scatter shows. Simulated rigs gave these.
        self._widening = math.hypot(1 if fit.setup.injection.shape.injects else 3, 4 * count_rad)
        self._fit, self._unknowns, self._samples, self._setup = fit, fit.unknowns, fit.samples, fit.setup
        self._traced, self._whitening = fit.residuals()
        self._places = fit.unknowns.active()
        self._bare_flux = fit.unknowns.flux()
        self.motor = fit.unknowns.motor(self._bare_flux)
        self.magnetics = self._bare_flux.magnetics(self.motor, fit.setup.flux_map)
        if fit.setup.flux_map:
            m = self.magnetics.record
            constants = {"l_d_h": float(m.l_d), "l_q_h": float(m.l_q), "pm_flux_wb": float(m.pm_flux)}
            self.motor = self.motor.model_copy(update=constants)
        self._to_rotor = np.exp(-1j * fit.unknowns.angle(fit.samples))
        i_dq = self._traced["current"] * self._to_rotor
        #: The currents that the fit saw, without the carrier.
        self.currents = uniform_filter1d(i_dq, round(2 * fit.setup.cycle_samples))[fit.samples.settled]

    def encoder(self, direction: int) -> EncoderAlignment:
        u = self._unknowns
        return EncoderAlignment(
            offset_rad=float(wrap_angles(u.scalar("offset"))),
            direction=1 if direction > 0 else -1,
            lag_s=u.scalar("lag"),
            eccentricity_rad=u["eccentricity"].tolist(),
        )

    @property
    def play_rad(self) -> float:
        """Of the encoder's coupling, to either side."""
        return self._unknowns.scalar("play")

    def drive(self) -> DriveModel:
        noise = self._fit.noise
        slow = {"voltage_noise_v_root_s": self._slow_voltage_noise(self._samples.settled)}
        return self._unknowns.drive(noise.current_a, noise.voltage).model_copy(update=slow)

    def eddy_currents(self) -> EddyCurrents | None:
        return self._unknowns.eddy_currents()

    def flux(self) -> LearntFlux:
        """The doubt is the fit's own and what it leaves nearby, and grows with the distance from its data."""
        box = self._bare_flux.currents
        i_d, i_q = box.grid(DOUBT_POINTS)
        points, (seen, misfit) = (i_d[:, None] + 1j * i_q).ravel(), self._visited()
        distances = np.abs(points[:, None] - np.r_[seen, seen.conj()])
        distance, nearest = distances.min(axis=1), distances.argsort(axis=1)[:, :4]
        growth = self._growth(seen)
        rows = self._inductance_rows(i_d, i_q)
        if self._setup.injection.shape.follows_d_axis:  # L_q is then hardly measured, and hardly matters
            rows[len(rows) // 3 : 2 * len(rows) // 3] = 0
        variance = np.einsum("wpi,ij,wpj->p", rows, self._fit.covariance, rows, optimize=True) / 3
        variance += np.mean(np.r_[misfit, misfit][nearest] ** 2, axis=1)
        doubt = np.hypot(np.sqrt(variance), growth * np.maximum(distance - 0.1 * box.size_a, 0))
        rounded = [[float(f"{value:.3g}") for value in row] for row in doubt.reshape(DOUBT_POINTS, -1)]
        return self._bare_flux.model_copy(update={"inductance_uncertainty_h": rounded, "growth_h_per_a": growth})

    def residual_fraction(self) -> float:
        """On the held-out samples."""
        judged, injection = self._samples.settled & self._samples.held_out, self._setup.injection
        unexplained = rms(self._whitening["innovation"][judged])
        if injection.amplitude_v:
            return unexplained / injection.shape.ripple_rms_a(injection.amplitude_v, injection.frequency_hz, 1.0)
        return unexplained / rms(self._traced["by_angle"][judged])

    def uncertainty(self) -> dict[str, float]:
        deviations, found = self._widening * np.sqrt(np.diag(self._fit.covariance)), dict[str, float]()
        for name, (keys, in_samples) in KEYS.items():
            if name in self._places:
                found |= dict(zip(keys, deviations[self._places[name]] * self._unknowns.step**in_samples, strict=True))
        zero = np.zeros(1)
        l_d, l_q = self._inductance_rows(zero, zero, mean_only=True)[:2, 0]
        rows = {"resistance_ohm": self._unit("resistance"), "l_d_h": l_d, "l_q_h": l_q}
        rows["pm_flux_wb"] = self._unit("pm_flux") + self._series_rows(zero, zero, mean_only=True)[0, 0].real
        # R is told from the drop only by the drop's levelling off, which it never quite does.
        drop_v = abs(float(drop_curve(self._unknowns.drive(), np.array(self._unknowns.peak_a))))
        unmodelled = {"resistance_ohm": LEVELLING_DOUBT * drop_v / self._unknowns.peak_a}
        for key, row in rows.items():
            value = getattr(self.motor, key)
            deviation = math.hypot(self._deviation(row), LEAST_RELATIVE_UNCERTAINTY * value, unmodelled.get(key, 0.0))
            if row.any() and deviation < MOST_RELATIVE_UNCERTAINTY * value:
                found[f"motor.{key}"] = deviation
        at_peak = self._unknowns.table_basis[-2]
        found["drive.drop_v"] = self._deviation(self._unit("drop", at_peak) + self._unit("edge_odd", at_peak))
        return {key: float(f"{value:.2g}") for key, value in found.items()}

    def _deviation(self, row: Reals) -> float:
        return self._widening * math.sqrt(max(float(row @ self._fit.covariance @ row), 0.0))

    def _unit(self, name: str, weights: Reals | float = 1.0) -> Reals:
        row = np.zeros(len(self._fit.covariance))
        if name in self._places:
            row[self._places[name]] = weights
        return row

    def _series_rows(self, i_d: Reals, i_q: Reals, mean_only: bool) -> Vectors:
        """∂ψ/∂unknowns at each point of a grid: a layer for the mean, and one for each harmonic at its rms."""
        terms, box, size = self._unknowns.terms(), self._bare_flux.currents, len(self._fit.covariance)
        (d_values, d_slopes), (q_values, q_slopes) = box.along_d(i_d), box.along_q(i_q)
        layers = list(dict.fromkeys([(0, False), *((term.order, term.kind == "sin") for term in terms)]))
        rows = np.zeros((len(layers), len(i_d) * len(i_q), size), complex)
        for place, term in enumerate(terms, size - len(terms)):
            m, n = term.m, term.n
            gradient = np.outer(d_slopes[:, m], q_values[:, n]) + 1j * np.outer(d_values[:, m], q_slopes[:, n])
            factor = 1j if term.kind == "curl" else math.sqrt(0.5) if term.order else 1
            rows[layers.index((term.order, term.kind == "sin")), :, place] = factor * gradient.ravel()
        return rows[:1] if mean_only else rows

    def _inductance_rows(self, i_d: Reals, i_q: Reals, mean_only: bool = False) -> Reals:
        """The same for L_d, then L_q, then L_dq, of each layer."""
        step = 1e-4 * self._bare_flux.currents.size_a
        here = self._series_rows(i_d, i_q, mean_only)
        along_d = (self._series_rows(i_d + step, i_q, mean_only) - here) / step
        along_q = (self._series_rows(i_d, i_q + step, mean_only) - here) / step
        l_d, l_q = along_d.real.copy(), along_q.imag.copy()
        l_d[0] += self._unit("l_d")
        l_q[0] += self._unit("l_q")
        return np.concatenate([l_d, l_q, along_q.real])

    def _visited(self) -> tuple[Vectors, Reals]:
        """The cells of the current plane where the fit spent a few periods, and the inductance that it misses there."""
        samples, period, cell = self._samples, self._setup.cycle_samples, 0.08 * self._bare_flux.currents.size_a
        cells, index, counts = np.unique(np.round(self.currents / cell), return_inverse=True, return_counts=True)

        def ripple(steps: Vectors) -> Vectors:
            return np.asarray(lfilter([1], [1, -math.exp(-math.pi / period)], steps * samples.settled))[samples.settled]

        def total(values: Vectors) -> Vectors:
            return np.bincount(index, values.real) + 1j * np.bincount(index, values.imag)

        error = ripple(self._traced["residual"] * self._to_rotor)
        current = ripple(np.diff(samples.instrument * self._to_rotor, prepend=0))
        missed = total(error * current) / (total(current * current.conj()).real + 1e-300)
        # A carrier on the d axis reads the angle off the q axis alone.
        misfit = np.abs(missed.imag if self._setup.injection.shape.follows_d_axis else missed)
        often = counts >= min(16 * period, counts.max())
        return cell * cells[often], misfit[often] * self._setup.injection.shape.injects

    def _growth(self, seen: Vectors) -> float:
        """As fast as the inductances changed over the currents that were seen; a given map is trusted further."""
        found = np.array([_inductances(self.magnetics, current) for current in seen])
        change = float(np.abs(found - found[np.abs(seen).argmin()]).max())
        floor = LEAST_GROWTH * float(found[:, 0].real.mean())
        return (0.1 * floor if self._setup.flux_map else math.hypot(change, floor)) / self._bare_flux.currents.size_a

    def _slow_voltage_noise(self, counted: Mask) -> float:
        """The density of a white noise that would add up as the residual does, V·√s."""
        steps, rate = self._traced["residual"][counted], self._setup.sample_rate_hz
        length = max(min(round(SLOW_S * rate), len(steps) // 8), 1)
        sums = steps[: len(steps) // length * length].reshape(-1, length).sum(axis=1)
        at_the_ends = 2 * np.mean(self._traced["inductance"][counted] ** 2) * self._fit.noise.current_a**2
        return math.sqrt(max(0.5 * rms(sums) ** 2 - at_the_ends, 0.0) * rate / length)


def _inductances(magnetics: Magnetics, current: complex) -> tuple[float, complex]:
    return split_inductance(*flux_at(magnetics.record, magnetics.table, current)[1:])
