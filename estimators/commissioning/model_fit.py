"""The fit of the motor, the inverter, the sensors and the encoder: Gauss–Newton on the prediction error.

Noise in the current would bias least squares, so the Jacobian is taken at an instrument: the current of a carrier
period before and after, which is nearly the same signal with other noise.
The sizes of the optional groups maximise the evidence (MacKay, "Bayesian interpolation", 1992).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize

from estimators import drive_model
from estimators.base import Setup
from estimators.calibration import VoltageNoise
from estimators.commissioning.jacobian import Normal, normal_equations, traced_with
from estimators.commissioning.residual import whiten
from estimators.commissioning.samples import GOLDEN_RATIO, Samples
from estimators.commissioning.unknowns import SERIES, Guess, Unknowns
from estimators.vectors import Reals

#: An optional group stays if it makes the data this much more likely, as a natural logarithm.
LEAST_EVIDENCE = 6.0
MAX_ITERATIONS = 4
#: From the first, the encoder's lag may be play in its coupling. No encoder is as slow as the second.
SUSPECT_LAG_S, LONGEST_LAG_S = 2.5e-4, 2e-3
#: So may a shorter one that holds it back by this angle.
SUSPECT_LAG_RAD = 0.025
SCREENING_SAMPLES, NOISE_SAMPLES = 14_000, 14_000
#: These wait for all of the data.
FINE_GROUPS = {"saturation_12", "curl_8", "curl_asymmetry", "sixth_5", "twelfth_3", "eighteenth"}
#: Groups that mean nothing without another.
NEEDS = {"lateness": "edge_odd", "edge_even": "edge_odd"}

NONLINEAR = ("lateness", "weights")
NEED_A_CARRIER = {
    *NEEDS,
    *NEEDS.values(),
    "weights",
    "eddy",
    "skew",
    "warming",
    "inductance_imbalance",
    *(row[0] for row in SERIES[1:]),
}


@dataclass(frozen=True)
class Noise:
    current_a: float
    voltage: VoltageNoise


class Fit:
    """Building one does the work. `covariance` is over the unknowns that are active."""

    def __init__(self, samples: Samples, setup: Setup, guess: Guess) -> None:
        self.setup, self._carrier = setup, setup.injection.shape.injects
        self.unknowns, self.covariance = Unknowns(samples, setup, guess), np.zeros((0, 0))
        self.noise, groups = self._guessed_noise(guess), self.unknowns.groups
        self._use(samples)
        wanted = self._wanted_groups()
        # A part of the data brings the unknowns near, and shows whether the rig needs more than a linear motor.
        self._use(samples.thinned(SCREENING_SAMPLES) if self._carrier else samples)
        for name, group in groups.items():
            group.active = name in wanted - {*NEEDS, "weights"} and not group.optional
        for extra in ((), ("saturation", "sixth", "sixth_3", "eccentricity", "lag"), ()):
            self._switch_on(wanted.intersection(extra))
            self._iterate()
            self._reweigh()
        if "edge_odd" in wanted:
            self._choose_first_edge()
        self._switch_on(wanted - FINE_GROUPS)
        self._converge(4)
        self._use(samples)
        linear = not any(groups[name].active for name in ("edge_odd", *(row[0] for row in SERIES)))
        self._switch_on(
            {name for name in wanted - {*NEEDS, "edge_odd"} if not groups[name].terms} if linear else wanted
        )
        self._converge(1 if linear else MAX_ITERATIONS)
        for _ in range(3):
            if self._iterate(select=True, hold=True, final=True) < 0.005:
                break
        lag_s = abs(self.unknowns.scalar("lag"))
        if lag_s > SUSPECT_LAG_S or lag_s * np.abs(self.samples.speed).mean() > SUSPECT_LAG_RAD:
            self._tell_play_from_lag()
        if self.unknowns.scalar("resistance") < 0:
            # The drop has not levelled off at these currents, so it cannot be told from R.
            groups["resistance"].switch_off()
            for _ in range(3):
                self._iterate(hold=True, final=True)
        self._fit_noise()

    def _use(self, samples: Samples) -> None:
        self.samples, self._instrument = samples, samples.instrumented()

    def _switch_on(self, names: set[str]) -> None:
        for name in names:
            group = self.unknowns.groups[name]
            group.size, group.active = group.size if group.active else 1.0, True

    def _converge(self, iterations: int) -> None:
        for iteration in range(iterations):
            if self._iterate(select=iteration > 0, hold=iteration > 2) < 0.02 and iteration:
                break
            if iteration == 1:
                self._reweigh()
        self._reweigh()

    def residuals(self) -> tuple[NDArray[np.void], NDArray[np.void]]:
        """The trace of the fitted model over all samples, and its whitening."""
        model, rotor = self.unknowns.model(), np.exp(1j * self.unknowns.angle(self.samples))
        traced = traced_with(self.unknowns, self.samples, model, rotor)
        drive_model.set_noise(model.drive, self.noise.voltage)
        return traced, whiten(traced, self.samples.settled, model.drive, self.noise.current_a)[0]

    def _wanted_groups(self) -> set[str]:
        unwanted = set() if self.setup.nameplate.has_magnet else {"pm_flux", "asymmetry"}
        if self.setup.flux_map:
            unwanted |= {"l_d", "l_q", "pm_flux", *(row[0] for row in SERIES if not row[2])}
        i_q = (self.samples.current * np.exp(-1j * self.unknowns.angle(self.samples))).imag[self.samples.settled]
        if min(np.percentile(i_q, 98), -np.percentile(i_q, 2)) < 0.4 * np.abs(i_q).max():
            # With torque of one sign only, the other side has to be this one's mirror image.
            unwanted |= {"asymmetry", "curl_asymmetry"}
        if not self._carrier:
            unwanted |= NEED_A_CARRIER
        if np.ptp(self.samples.reading_mech[self.samples.settled]) < 0.9 * math.tau:
            unwanted.add("eccentricity")
        return set(self.unknowns.groups) - unwanted - {"play"}

    def _tell_play_from_lag(self) -> None:
        """Play in the coupling holds the encoder back by an angle, and a lag by a time. At one speed they are alike."""
        u = self.unknowns
        lag, play, before = u.groups["lag"], u.groups["play"], u.scalar("lag")
        speeds = self.samples.speed[self.samples.settled]
        if min(np.mean(speeds > 0), np.mean(speeds < 0)) < 0.05:
            return
        # While the play is being taken up, the encoder stands still and says nothing of the rotor.
        whole, turning = self.samples, np.abs(self.samples.speed) > 0.25 * np.median(np.abs(speeds))
        self._use(replace(whole, current=np.where(turning, whole.current, np.nan)))
        lag.optional, lag.size, play.active = False, 100.0, True
        for _ in range(2):
            self._iterate(hold=True, final=True)
        place = u.active()["play"].start
        if u.scalar("play") < 4 * math.sqrt(self.covariance[place, place]) and before < LONGEST_LAG_S:
            play.switch_off()
            self._use(whole)
        elif abs(u.scalar("lag")) > LONGEST_LAG_S or u.scalar("play") < 10 * math.sqrt(self.covariance[place, place]):
            lag.switch_off()
        for _ in range(3):
            self._iterate(hold=True, final=True)

    def _guessed_noise(self, guess: Guess) -> Noise:
        """One that leaks the flux away in a third of a period."""
        current_a = 0.002 * self.unknowns.peak_a
        volts = (guess.l_d_h + guess.l_q_h) * current_a * self.setup.sample_rate_hz / self.setup.cycle_samples
        width = self.unknowns.knee_a
        return Noise(current_a, VoltageNoise(floor_v=volts, zero_crossing_v=0.0, zero_crossing_a=width, relative=0.0))

    def _reweigh(self) -> None:
        """With no carrier the fast part of the signals is the current loop's noise, and all else is in transients.

        Weighing by the measured noise would stress the one and discount the other, so the guessed weights stay.
        """
        if self._carrier:
            self._fit_noise()

    def _fit_noise(self) -> None:
        """By maximum likelihood."""
        traced, settled = self.residuals()[0], self.samples.settled & ~self.samples.held_out
        drive, stride = self.unknowns.model().drive, len(traced) // NOISE_SAMPLES + 1
        kept = np.arange(len(traced)) // 200 * GOLDEN_RATIO % 1 * stride < 1
        traced, settled = traced[kept], (settled & np.roll(kept, 1))[kept]
        keys = list(VoltageNoise.model_fields)

        def noise_of(logs: Reals) -> Noise:
            current_a, *voltage = np.exp(logs).tolist()
            return Noise(current_a, VoltageNoise(**dict(zip(keys, voltage, strict=True))))

        def cost(logs: Reals) -> float:
            noise = noise_of(logs)
            drive_model.set_noise(drive, noise.voltage)
            return whiten(traced, settled, drive, noise.current_a)[1]

        # Where a term has vanished so has its gradient, so all start at a like share of the residual.
        flux = float(np.median(np.abs(traced["residual"][settled]))) + 1e-12
        current_a, volts = flux / abs(np.median(traced["inductance"])), flux * self.setup.sample_rate_hz
        relative = flux / float(np.percentile(np.abs(traced["flux_step"][settled]), 90))
        logs = np.log([0.3 * current_a, 0.2 * volts, 0.3 * volts, self.unknowns.knee_a, 0.1 * relative])
        bounds = np.c_[logs - 4, logs + 3]
        if not self._carrier:
            # The residual cannot show it then, but the current itself is smooth enough to.
            i_dq = self.samples.current * np.exp(-1j * self.samples.theta)
            third = np.diff(i_dq, n=3)[self.samples.settled[3:]].view(np.float64)
            logs[0] = bounds[0] = math.log(
                max(1.48 * float(np.median(np.abs(third))) / math.sqrt(20), 0.01 * current_a)
            )
        options = {"maxiter": 15, "ftol": 1e-5, "eps": 1e-5}
        self.noise = noise_of(minimize(cost, logs, bounds=bounds, options=options).x)

    def _choose_first_edge(self) -> None:
        """Whether the current is sampled amid the low or the high zero vector: the one whose edges explain more."""
        u, gains = self.unknowns, {}
        u.groups["edge_odd"].active = u.groups["edge_even"].active = True
        for u.first_edge in ("rising", "falling"):
            normal = self._linearise()[0]
            gradient = normal.block_gradients.sum(axis=0) * u.gather("spread")
            scaled = normal.curvature * np.outer(u.gather("spread"), u.gather("spread"))
            gains[u.first_edge] = gradient @ np.linalg.solve(scaled + np.eye(len(gradient)), gradient)
        u.first_edge = max(gains, key=gains.__getitem__)

    def _linearise(self) -> tuple[Normal, Reals]:
        """Also returns each sample's weight."""
        samples, whitening = self.samples, self.residuals()[1]
        # Stretches that the model explains badly, such as a jolt of the shaft, count less.
        surprise = np.abs(whitening["white"]) ** 2
        surprise = uniform_filter1d(surprise, round(4 * self.setup.cycle_samples)) / np.median(
            surprise[samples.settled]
        )
        weights = (samples.settled & ~samples.held_out) / np.sqrt(np.maximum(self._carrier * surprise / 3, 1))
        weights /= np.sqrt(np.sum(np.abs(weights * whitening["white"]) ** 2) / (2 * np.count_nonzero(weights)))
        return normal_equations(self.unknowns, self._instrument, whitening, weights), weights

    def _iterate(self, select: bool = False, hold: bool = False, final: bool = False) -> float:
        """One step. Returns the share of χ² that it set out to remove."""
        u, (normal, weights) = self.unknowns, self._linearise()
        spread, places = u.gather("spread"), u.active()
        x = (u.gather("value") - u.gather("usual")) / spread
        curvature, blocks = normal.curvature * np.outer(spread, spread), normal.block_gradients * spread
        # What the model misses is no white noise, so the data counts for less than its samples would say.
        inflation = _inflation(curvature, blocks) if final else 2.0
        curvature, pull = curvature / inflation, (curvature @ x - blocks.sum(axis=0)) / inflation
        gauge = self._gauge() * spread
        curvature += np.outer(gauge, gauge)
        while True:
            kept = np.concatenate([np.arange(len(x))[places[name]] for name in u.active()])
            covariance, solution = self._most_evident(curvature[np.ix_(kept, kept)], pull[kept])
            if not (select and self._drop_weakest(covariance, solution)):
                break
        self.covariance, count = covariance * np.outer(spread[kept], spread[kept]), 2 * np.count_nonzero(weights)
        step, active = -x, u.active()
        step[kept] += solution
        # What only works through another unknown can be far off its tangent; if so, it stays where it is.
        held = np.concatenate([np.full(len(u[name]), name in NONLINEAR) for name in active])
        linear_step = step.copy()
        linear_step[kept] -= covariance[:, held] @ np.linalg.solve(covariance[np.ix_(held, held)], step[kept][held])
        step = linear_step if hold else step
        for tried in (step, 0.5 * (step + linear_step), *(share * linear_step for share in (1, 0.5, 0.2, 0))):
            for name in active:
                group = u.groups[name]
                group.value = group.usual + group.spread * (x + tried)[places[name]]
            u["delay"][0] = np.clip(u["delay"][0], -1.4, max(self.setup.cycle_samples, 6))
            # The instruments take out a bias, which may cost a little χ².
            allowed = 1.05 - 0.1 * max(inflation * float(tried @ curvature @ tried) / count - 0.1, 0)
            if np.sum(np.abs(weights * self.residuals()[1]["white"]) ** 2) < allowed * count:
                break
        return float(inflation * step @ curvature @ step) / count

    def _gauge(self) -> Reals:
        """A row that holds ψ_q to 0 at zero current, which is what puts the d axis on the magnet."""
        u, zero = self.unknowns, np.zeros(1)
        (d_values, d_slopes), (q_values, q_slopes) = u.currents.along_d(zero), u.currents.along_q(zero)
        row, terms = np.zeros(len(u.gather("value"))), u.terms()
        for place, term in enumerate(terms, len(row) - len(terms)):
            if term.order == 0:
                left, right = (d_slopes, q_values) if term.kind == "curl" else (d_values, q_slopes)
                row[place] = left[0, term.m] * right[0, term.n]
        return row / (1e-6 * u.groups["pm_flux"].spread[0])

    def _most_evident(self, curvature: Reals, pull: Reals) -> tuple[Reals, Reals]:
        """The posterior's covariance and mean, in units of the spreads."""
        groups = [(self.unknowns.groups[name], place) for name, place in self.unknowns.active().items()]
        for _ in range(5):
            sizes = np.concatenate([np.full(len(group.value), group.size) for group, _ in groups])
            both = np.outer(sizes, sizes)
            covariance = both * np.linalg.inv(both * curvature + np.eye(len(pull)))
            solution = covariance @ pull
            for group, place in groups:
                if group.optional:
                    determined = max(np.sum(1 - np.diag(covariance)[place] / group.size**2), 1e-9)
                    group.size = float(
                        np.clip(
                            np.linalg.norm(solution[place]) / math.sqrt(determined), 1e-4, 100 if group.terms else 8
                        )
                    )
        return covariance, solution

    def _drop_weakest(self, covariance: Reals, solution: Reals) -> bool:
        """Switch off the optional groups that the data does not ask for, the weakest first."""
        u, evidence = self.unknowns, {}
        for name, place in u.active().items():
            if u.groups[name].optional:
                own, size = covariance[place, place], u.groups[name].size
                gained = solution[place] @ np.linalg.solve(own, solution[place]) + np.linalg.slogdet(own / size**2)[1]
                evidence[name] = 0.5 * gained
        weakest = min(evidence, key=evidence.__getitem__, default=None)
        if weakest is None or evidence[weakest] > LEAST_EVIDENCE:
            return False
        for name in (weakest, *(name for name, needed in NEEDS.items() if needed == weakest)):
            u.groups[name].switch_off()
        return True


def _inflation(curvature: Reals, blocks: Reals) -> float:
    """How much more the blocks' gradients scatter than independent samples' would, over the directions that count."""
    strengths, directions = np.linalg.eigh(curvature)
    counted = strengths > 1
    blocks = blocks[np.any(blocks, axis=1)]
    scatter = np.sum((blocks @ directions[:, counted]) ** 2, axis=0) / strengths[counted]
    return max(float(np.mean(scatter)), 1.0) if counted.any() else 1.0
