"""Building the simulated motor from its settings."""

import cmath
import itertools
import math

import numpy as np

from estimators.parameters import Motor
from ipmsm_kernels import Record, assign
from sim_backend import machine
from sim_backend.flux_tables import FluxGrid, FluxRipple, FluxTable, knee_law
from sim_backend.harmonics import ORDERS
from sim_backend.magnetics import BIASED_DEPTH, EVEN_DEPTH, flux_at
from sim_backend.settings import HarmonicSettings, SaturationSettings, TrueMotorSettings

#: Newton's method stops after a step this small, of a map's cell or of the rated current. The error left is its square.
MAP_TOLERANCE, LAW_TOLERANCE = 1e-4, 2e-3


class UnphysicalMotorError(ValueError):
    """The settings describe no motor that could exist."""


class TrueMotor:
    """Fills a `MACHINE` record, and holds the two tables that go with it."""

    def __init__(
        self, record: Record, given: TrueMotorSettings, nameplate: Motor, flux_map: FluxGrid | None, rated_a: float
    ) -> None:
        self.record, self.rated_a = record, rated_a
        self.table, self.energy = np.zeros((4, 4), complex), np.zeros((4, 4, 4))
        true = nameplate.model_copy(update=given.model_dump(include=set(Motor.model_fields), exclude_none=True))
        assign(record, pole_pairs=true.pole_pairs, tolerance_squared=math.inf)
        assign(record.magnetics, l_d=true.l_d_h, l_q=true.l_q_h, pm_flux=true.pm_flux_wb)
        if given.saturation_current_a:
            flux_map = knee_law(true.l_d_h, true.l_q_h, true.pm_flux_wb, given.saturation_current_a)
        if flux_map is not None:
            self._map(flux_map)
        elif given.saturation != SaturationSettings():
            self._saturate(given.saturation)
        if given.harmonics != HarmonicSettings() or any(given.inductance_imbalance):
            self._add_harmonics(given.harmonics, given.inductance_imbalance)
        mean, unbalance = sequences(given.resistance_imbalance)
        assign(
            record, resistance=true.resistance_ohm * (1 + mean), resistance_unbalance=true.resistance_ohm * unbalance
        )
        if given.eddy_fraction:
            share, m = given.eddy_fraction / (1 - given.eddy_fraction), record.magnetics
            assign(record, eddy_rate=1 / given.eddy_time_constant_s, eddy_gain=complex(share / m.l_d, share / m.l_q))
        if record.magnetics.saturates or record.harmonics.analytic:
            record.tolerance_squared = min(record.tolerance_squared, (LAW_TOLERANCE * rated_a) ** 2)
            self._check_inductance()

    @property
    def least_inductance_h(self) -> float:
        """At zero current."""
        return float(min(self.record.magnetics.l_d, self.record.magnetics.l_q))

    def linkage(self, current: complex, theta: float) -> tuple[complex, complex, complex, float]:
        """ψ, ∂ψ/∂i_d, ∂ψ/∂i_q and ∂W'/∂θ in the rotor frame."""
        return machine.linkage_at(self.record, self.table, self.energy, cmath.rect(1, theta), complex(current))

    def peak_torque_nm(self, current_a: float) -> float:
        """The largest mean torque of a current of this size."""
        currents = current_a * np.exp(1j * np.radians(np.arange(0, 181, 5)))
        fluxes = np.array([flux_at(self.record.magnetics, self.table, current)[0] for current in currents])
        return float(1.5 * self.record.pole_pairs * np.abs((fluxes.conj() * currents).imag).max())

    def _map(self, grid: FluxGrid) -> None:
        m, step_d, step_q = self.record.magnetics, grid.i_d[1] - grid.i_d[0], grid.i_q[1] - grid.i_q[0]
        self.table = np.ascontiguousarray(np.pad(grid.flux, 1, "reflect", reflect_type="odd"), complex)
        assign(m, mapped=1, first_i_d=grid.i_d[0], first_i_q=grid.i_q[0], per_i_d=1 / step_d, per_i_q=1 / step_q)
        at_rest, along_d, along_q = flux_at(m, self.table, 0j)
        assign(m, pm_flux=at_rest.real, l_d=along_d.real, l_q=along_q.imag)
        self.record.tolerance_squared = (MAP_TOLERANCE * step_d) ** 2
        if isinstance(grid, FluxTable) and grid.ripple:
            self._map_ripple(grid, grid.ripple)

    def _map_ripple(self, mean: FluxTable, ripple: FluxRipple) -> None:
        from sim_backend.ripple_fit import fit_coenergy

        self.energy = fit_coenergy(mean, ripple)
        assign(
            self.record.harmonics,
            tabulated=1,
            first_i_d=ripple.i_d[0],
            first_i_q=ripple.i_q[0],
            per_i_d=(self.energy.shape[0] - 3) / np.ptp(ripple.i_d),
            per_i_q=(self.energy.shape[1] - 3) / np.ptp(ripple.i_q),
            periods_per_rad=ripple.periods / math.tau,
        )

    def _saturate(self, given: SaturationSettings) -> None:
        """Each sharpness is the one that takes the given share of the inductance at the rated current."""

        def even(loss: float) -> float:
            return math.sqrt((1 - loss / EVEN_DEPTH) ** (-2 / 3) - 1)

        m = self.record.magnetics
        biased = m.pm_flux > 0
        assign(m, saturates=1, biased=biased, rated=self.rated_a, per_rated=1 / self.rated_a)
        m.sharpness_d = math.tan(math.asin(given.d_axis / BIASED_DEPTH)) if biased else even(given.d_axis)
        m.sharpness_q, m.l_cross = even(given.q_axis), given.cross * self.least_inductance_h

    def _add_harmonics(self, given: HarmonicSettings, imbalance: list[float]) -> None:
        m = self.record.magnetics
        main = (m.l_d - m.l_q) / 2 * np.exp(1j * given.saliency_phase_rad * np.array(ORDERS) / 6)
        flux = np.array([given.flux_5, given.flux_7, given.flux_11, given.flux_13])
        mean, unbalance = sequences(imbalance)
        assign(
            self.record.harmonics,
            analytic=1,
            flux=m.pm_flux * flux * np.exp(1j * np.sign(ORDERS) * given.flux_phases_rad),
            saliency=main * [given.saliency_4, given.saliency_8, given.saliency_10, given.saliency_14],
            inductance=main * [0, given.inductance_6, 0, given.inductance_12],
            growth=given.load_growth,
            per_rated_squared=self.rated_a**-2,
            mean_unbalance=mean * self.least_inductance_h,
            unbalance=unbalance * self.least_inductance_h,
        )

    def _check_inductance(self) -> None:
        """Where the incremental inductance is not positive, the flux does not determine the current."""
        currents = self.rated_a * np.outer([0.5, 1, 1.5, 2], np.exp(1j * math.tau * np.arange(12) / 12)).ravel()
        for current, theta in itertools.product(currents, math.pi * np.arange(11) / 11):
            _, along_d, along_q, _ = self.linkage(current, theta)
            if along_d.real <= 0 or (along_d.conjugate() * along_q).imag <= 0:
                raise UnphysicalMotorError(
                    f"the simulated motor's inductance is not positive at i_d = {current.real:.3g} A and i_q ="
                    f" {current.imag:.3g} A; reduce simulation.motor.saturation.cross or simulation.motor.harmonics"
                )


def sequences(per_phase: list[float]) -> tuple[float, complex]:
    """A value x_k in series with each phase acts on a space vector as mean·i + unbalance·i*."""
    return sum(per_phase) / 3, sum(x * cmath.rect(1, 2 * k * math.tau / 3) for k, x in enumerate(per_phase)) / 3
