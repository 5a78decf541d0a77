"""A simulated rig that stands in for a real one. It is built only from the rig file and the calibration."""

import cmath
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import nnls

from app.rigs.rig import Rig, build_rig
from estimators.base import Setup
from estimators.calibration import DriveModel
from estimators.magnetics import HARMONIC_ORDER, FluxMap, Magnetics, flux_at_angle
from sim_backend.flux_tables import FluxRipple, FluxTable

#: The grid on which the learnt harmonics are handed to the simulator.
RIPPLE_CURRENTS, RIPPLE_ANGLES = 9, 24


def stand_in(rig: Rig, setup: Setup, resolution_mech: float) -> Rig:
    """What commissioning did not measure, such as the shaft and the supply, is sized for the motor."""
    tables = {
        key: value for key, value in rig.document().items() if key not in ("devices", "calibration", "estimators")
    }
    tables["bench"]["sized_for"], tables["commissioning"]["automatic"] = "motor", True
    rate_hz, calibration = setup.sample_rate_hz, setup.calibration
    # A step of a radian is no count: the drive sends an angle.
    counts = round(math.tau / resolution_mech) if 0 < resolution_mech < 0.5 else 0
    simulation: dict[str, Any] = {
        "motor": setup.motor.model_dump(),
        "inverter": {"sample_rate_hz": rate_hz},
        "sensors": {"encoder_counts_per_turn": counts},
    }
    if calibration and (drive := calibration.drive):
        bus_v = calibration.conditions.bus_voltage_v or rig.file.bus.voltage_v
        simulation["inverter"] |= _inverter(
            drive, bus_v, rate_hz, calibration.conditions.peak_current_a or drive.drop_knee_a
        )
        # Three sensors' noise comes to √(2/3) of it on α and on β. It includes their quantisation.
        simulation["sensors"] |= {"current_noise_a": drive.current_noise_a * math.sqrt(1.5), "current_step_a": 0.0}
    if calibration and (eddy := calibration.eddy_currents):
        share = (eddy.l_d_h + eddy.l_q_h) / (setup.motor.l_d_h + setup.motor.l_q_h)
        simulation["motor"] |= {
            "eddy_fraction": min(max(share, 0.0), 0.8),
            "eddy_time_constant_s": eddy.time_constant_s,
        }
    built = build_rig(tables | {"simulation": simulation}, rig.source, rig.folder)
    if not (calibration and calibration.flux and calibration.flux.series):
        return built
    mean = setup.trusted_map or calibration.flux.mean_map(setup.motor)
    table = FluxTable(mean.i_d, mean.i_q, mean.flux, _ripple(setup.magnetics(), mean))
    return replace(built, true_flux_map=table, keeps_true_flux_map=True)


def _inverter(drive: DriveModel, bus_v: float, rate_hz: float, peak_a: float) -> dict[str, Any]:
    """The one whose drop is most like the commissioned one. It switches if commissioning could see the edges."""
    currents = peak_a * np.geomspace(0.02, 0.9, 60)
    table = np.add(drive.drop_v, drive.edges.odd_v if drive.edges else 0.0)
    drop = np.interp(currents / (currents + drive.drop_knee_a), np.linspace(0, 1, len(table)), table)

    def fit(knee_a: float) -> tuple[float, float, float, float]:
        """The misfit, the dead time's volts, the devices' volts, and that knee."""
        x = currents / knee_a
        if not drive.edges:
            (dead_v,), misfit = nnls(np.arctan(x)[:, None] * 2 / math.pi, drop)
            return misfit, dead_v, 0.0, knee_a
        # Above the knee the current carries a leg's charge across within the dead time.
        (dead_v, device_v), misfit = nnls(
            np.column_stack([np.where(x > 1, 1 - 0.5 / x, 0.5 * x), np.ones(len(x))]), drop
        )
        return misfit, dead_v, device_v, knee_a

    _, dead_v, device_v, knee_a = map(float, min(map(fit, peak_a * np.geomspace(0.002, 0.5, 80))))
    dead_time_s = min(dead_v / (bus_v * rate_hz), 2e-5, 0.2 / rate_hz)
    return {
        "delay_samples": min(max(round(drive.voltage_delay_s * rate_hz - 0.5), 0), 7),
        "switching": bool(drive.edges),
        "dead_time_s": dead_time_s,
        "dead_time_knee_a": knee_a,
        "output_capacitance_f": min(knee_a * dead_time_s / bus_v, 1e-4),
        "device_drop_v": min(device_v, 10.0),
    }


def _ripple(magnetics: Magnetics, mean: FluxMap) -> FluxRipple | None:
    if not magnetics.harmonics.size:
        return None
    i_d, i_q = (np.linspace(axis[0], axis[-1], RIPPLE_CURRENTS) for axis in (mean.i_d, mean.i_q))
    rotors = [cmath.rect(1, math.tau * step / RIPPLE_ANGLES / HARMONIC_ORDER) for step in range(RIPPLE_ANGLES)]
    tables = magnetics.record, magnetics.table, magnetics.harmonics
    flux = np.array([[[flux_at_angle(*tables, complex(d, q), rotor)[0] for rotor in rotors] for q in i_q] for d in i_d])
    return FluxRipple(i_d, i_q, flux - flux.mean(axis=2, keepdims=True), HARMONIC_ORDER)
