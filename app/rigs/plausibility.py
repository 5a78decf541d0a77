"""Questions about a nameplate that is valid, but unlike any real motor. They warn, and never refuse."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from app.messages import Action, Key, Message, with_full_stop
from app.rigs.ratings import LEAST_SALIENCY, Ratings
from app.rigs.schema import motor_key
from estimators.magnetics import FluxMap
from estimators.parameters import Motor
from estimators.vectors import RAD_S_PER_RPM

#: Motors reach their bus voltage between these electrical frequencies, and their L/R lies between these times.
BASE_FREQUENCY_HZ = 8.0, 10_000.0
TIME_CONSTANT_S = 1e-5, 2.0
GREATEST_FLUX_WB = 5.0
GREATEST_INDUCTANCE_RATIO = 15.0
GREATEST_MAP_RATIO = 3.0


@dataclass(frozen=True)
class Doubt:
    key: str  # dotted
    text: str  # follows the key

    def __str__(self) -> str:
        return with_full_stop(Message(Key(self.key), " ", self.text))


def question_motor(motor: Motor, bus_v: float | None = None, current_a: float | None = None) -> list[Doubt]:
    """Give the bus voltage and the current limit where the user has given them."""
    return [*_flux(motor, bus_v), *_winding(motor, bus_v, current_a), *_axes(motor)]


def map_ratio(motor: Motor, flux_map: FluxMap) -> float:
    """Of the map's inductances at zero current to the nameplate's."""
    l_d, l_q, _ = flux_map.constants
    return max(l_d + l_q, 1e-30) / (motor.l_d_h + motor.l_q_h)


def question_map(motor: Motor, flux_map: FluxMap) -> list[Doubt]:
    ratio = map_ratio(motor, flux_map)
    text = f"gives inductances of {ratio:.4g} times the nameplate's. Is its flux in Wb, and are its currents in A?"
    return [] if 1 / GREATEST_MAP_RATIO < ratio < GREATEST_MAP_RATIO else [Doubt("motor.flux_map", text)]


def _flux(motor: Motor, bus_v: float | None) -> Iterator[Doubt]:
    flux, key = motor.pm_flux_wb, "motor.pm_flux_wb"
    if not flux:
        return
    base_hz = bus_v / math.sqrt(3) / flux / math.tau if bus_v else math.nan
    line_v = math.sqrt(1.5) * flux * motor.pole_pairs * 1000 * RAD_S_PER_RPM
    means = f"is {flux:.4g} Wb, which makes {line_v:.4g} V rms between lines at 1000 RPM"
    means += f", on a bus of {bus_v:g} V" if bus_v else ""
    if flux > GREATEST_FLUX_WB or base_hz < BASE_FREQUENCY_HZ[0]:
        yield Doubt(key, Message(means, ". Is it a back-EMF constant (Ke)? ", Action.GIVE_AS_KE, ". Or is it in mWb?"))
    elif base_hz > BASE_FREQUENCY_HZ[1]:
        yield Doubt(key, f"{means}. Check its unit; a motor with no magnet has 0")


def _winding(motor: Motor, bus_v: float | None, current_a: float | None) -> Iterator[Doubt]:
    resistance, inductance = motor.resistance_ohm, min(motor.l_d_h, motor.l_q_h)
    time_s = inductance / resistance if resistance else math.nan
    lag = f"is {motor.l_d_h:.4g} H, which with {resistance:.4g} Ω makes a time constant of {time_s:.2g} s"
    if bus_v and current_a and resistance * current_a > 2 * bus_v:
        most = f"so a bus of {bus_v:g} V drives {bus_v / math.sqrt(3) / resistance:.2g} A at most"
        yield Doubt(
            "motor.resistance_ohm", f"is {resistance:.4g} Ω, {most}, of a limit of {current_a:g} A. Is it in mΩ?"
        )
    elif time_s < TIME_CONSTANT_S[0]:
        yield Doubt("motor.l_d_h", f"{lag}. Is the resistance in mΩ?")
    elif time_s > TIME_CONSTANT_S[1]:
        yield Doubt("motor.l_d_h", f"{lag}. Is it in mH?")
    elif bus_v and current_a and bus_v / math.sqrt(3) < math.tau * inductance * current_a:
        volts = f"so {current_a:g} A would take all of the bus's {bus_v:g} V below 1 Hz"
        yield Doubt("motor.l_d_h", f"is {motor.l_d_h:.4g} H, {volts}. Is it in mH?")


def _axes(motor: Motor) -> Iterator[Doubt]:
    ratio, l_d, l_q = motor.l_q_h / motor.l_d_h, motor_key("l_d_h"), motor_key("l_q_h")
    if not 1 / GREATEST_INDUCTANCE_RATIO < ratio < GREATEST_INDUCTANCE_RATIO:
        yield Doubt("motor.l_q_h", Message(f"is {ratio:.3g} times ", l_d, ". Are both in H?"))
    elif motor.pm_flux_wb and ratio < 0.9:
        text = Message("is above ", l_q, ", which is rare with a magnet on the d axis. Are they exchanged?")
        yield Doubt("motor.l_d_h", text)
    elif not motor.pm_flux_wb and Ratings(motor, 1, 1).saliency < LEAST_SALIENCY:
        text = Message("is 0 and ", l_d, " equals ", l_q, ", so this motor makes no torque and has no angle")
        yield Doubt("motor.pm_flux_wb", text)
