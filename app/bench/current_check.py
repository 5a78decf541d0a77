"""The bench's own run of the current monitor, for a drive whose firmware has none or whose own has failed."""

import math

import numpy as np
from numpy.typing import NDArray

from app.estimation.config import EstimatorConfig
from app.firmware.build import drop_share, least_inductance_h, trip_current_a
from estimators.encoder_errors import live_alignment
from estimators.magnetics import flux_at
from estimators.vectors import Reals, Vectors, clarke, unit, wrap
from hal.firmware.contract import FaultCode
from hal.firmware.current_monitor import MONITOR, check_currents, tune_monitor
from hal.samples import Row
from ipmsm_kernels import Record, assign, live_kernel, new_record, record_type

I_A, I_B, I_C, U_ALPHA, U_BETA, U_DC = map(int, (Row.I_A, Row.I_B, Row.I_C, Row.U_ALPHA, Row.U_BETA, Row.U_DC))
CARRIER_PHASE, INJECTION_V, THETA_CONTROL = map(int, (Row.CARRIER_PHASE, Row.INJECTION_V, Row.THETA_CONTROL))
ROTOR = record_type(
    known=np.int64,  # whether the encoder has been aligned with it
    per_angle=np.float64,  # electrical radians to one of the encoder's, signed
    offset=np.float64,  # rad
    angle=np.float64,  # the encoder's last reading
    speed=np.float64,  # electrical, rad/s
)
SPEED_BANDWIDTH = 300.0


class CurrentCheck:
    def __init__(self, config: EstimatorConfig) -> None:
        setup, rig = config.setup, config.rig
        self._monitor, self._rotor, self._magnetics = new_record(MONITOR), new_record(ROTOR), setup.magnetics()
        m, alignment = self._magnetics.record, live_alignment(setup.calibration)
        delay = rig.file.simulation.inverter.delay_samples if rig.simulated else rig.file.firmware.delay_samples
        numbers = {"sample_rate_hz": setup.sample_rate_hz, "resistance_ohm": setup.motor.resistance_ohm}
        numbers |= {"l_d_h": m.l_d, "l_q_h": m.l_q, "least_inductance_h": least_inductance_h(self._magnetics)}
        numbers |= {"trip_current_a": trip_current_a(config), "drop_share": drop_share(config), "delay_samples": delay}
        tune_monitor(self._monitor, numbers)
        assign(self._rotor, known=config.aligned, offset=alignment.offset_rad, angle=math.nan)
        self._rotor.per_angle = alignment.direction * setup.nameplate.pole_pairs
        self._checked_last = False

    def check(self, data: NDArray[np.float32], angle_mech: Reals, loop_closed: bool) -> FaultCode | None:
        if loop_closed and not self._checked_last:
            self._monitor.seen, self._rotor.angle = 0, math.nan
        self._checked_last, magnetics = loop_closed, self._magnetics
        fault = loop_closed and _check(self._monitor, self._rotor, magnetics.record, magnetics.table, data, angle_mech)
        return FaultCode(fault) if fault else None

    def skip(self) -> None:
        self._checked_last = False


@live_kernel
def _check(m: Record, r: Record, motor: Record, table: Vectors, data: NDArray[np.float32], angle_mech: Reals) -> int:
    for k in range(len(angle_mech)):
        phases = (1.0 * data[I_A, k], 1.0 * data[I_B, k], 1.0 * data[I_C, k])
        current, command = (
            clarke(phases[0], phases[1], phases[2]),
            complex(1.0 * data[U_ALPHA, k], 1.0 * data[U_BETA, k]),
        )
        moved, r.angle = wrap(angle_mech[k] - r.angle, math.tau), angle_mech[k]
        if math.isfinite(moved):
            r.speed += (1.0 if m.seen == 0 else SPEED_BANDWIDTH / m.rate) * (r.per_angle * moved * m.rate - r.speed)
        # A drive that has just switched off commands nothing, while its current falls through the diodes.
        if command == 0 or not math.isfinite(moved + current.real + command.real + command.imag + data[U_DC, k]):
            m.seen = 0
            continue
        rotor = unit(r.per_angle * r.angle - r.offset if r.known else 1.0 * data[THETA_CONTROL, k])
        flux = rotor * (flux_at(motor, table, current * rotor.conjugate())[0] - motor.pm_flux)
        emf, carrier = 1j * motor.pm_flux * r.speed * rotor, unit(1.0 * data[CARRIER_PHASE, k])
        u_dc, carrier_v = 1.0 * data[U_DC, k], 1.0 * data[INJECTION_V, k]
        fault = check_currents(m, phases, current, flux, emf, r.known != 0, command, u_dc, carrier, carrier_v)
        if fault:
            return fault
    return 0
