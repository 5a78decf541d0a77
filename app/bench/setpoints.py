"""Set-points, and the check of each against the rig's limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from app.documents import suggest
from app.errors import InputError
from app.estimation.config import EstimatorConfig
from app.firmware.abilities import DriveAbilities
from app.messages import Key, Message
from app.rigs.ratings import HEADROOM
from app.rigs.rig import Rig
from app.rigs.schema import ENCODER
from app.typed_numbers import finite_number
from hal.devices import Inverter


@dataclass(frozen=True)
class Setpoints:
    speed_rpm: float
    acceleration_rpm_s: float
    i_d_a: float
    i_q_a: float
    injection_v: float
    injection_hz: float
    control: str  # "encoder", or the estimator whose angle the current loop uses

    @classmethod
    def at_rest(cls, rig: Rig) -> "Setpoints":
        file = rig.file
        acceleration = min(600.0, file.limits.acceleration_rpm_s)
        injection = file.injection
        return cls(0.0, acceleration, 0.0, 0.0, injection.amplitude_v, injection.frequency_hz, file.estimators.control)

    def stopped(self, rig: Rig) -> "Setpoints":
        """Nothing restarts by itself: motion and current go back to zero."""
        return replace(self, speed_rpm=0.0, i_d_a=0.0, i_q_a=0.0, control=rig.file.estimators.control)


KEYS = (*(field.name for field in fields(Setpoints)), "torque_nm")
_I_D, _I_Q, _TORQUE = Key("i_d_a"), Key("i_q_a"), Key("torque_nm")
_ACCELERATION, _VOLTS, _HERTZ = Key("acceleration_rpm_s"), Key("injection_v"), Key("injection_hz")


class SetpointRules:
    """What may be asked of one rig. A value out of range is refused, never clipped."""

    def __init__(self, config: EstimatorConfig, inverter: Inverter) -> None:
        self._config, self._file, self._inverter = config, config.rig.file, inverter
        self.abilities = DriveAbilities(config, inverter)
        self._magnetics = config.setup.magnetics()
        self.sensor_scale = config.sensor_scale

    def uncalibrated(self) -> "SetpointRules":
        return SetpointRules(replace(self._config, setup=replace(self._config.setup, calibration=None)), self._inverter)

    def most_current_a(self, wanted: Setpoints) -> float:
        return HEADROOM * self.sensor_scale * self._file.limits.current_a - self._ripple_a(wanted)

    @property
    def no_torque_reason(self) -> str | None:
        if self._config.rig.simulated and self._file.simulation.paper_control:
            return "on this rig the test motor's own speed loop sets its torque"
        return None

    def apply(self, current: Setpoints, changes: Mapping[str, Any]) -> Setpoints:
        values = {key: _typed(key, value) for key, value in changes.items()}
        if "torque_nm" in values:
            if "i_q_a" in values:
                raise _refusal("give either ", _TORQUE, " or ", _I_Q, ", not both")
            values["i_q_a"] = self._i_q_for(values.pop("torque_nm"), values.get("i_d_a", current.i_d_a))
        wanted = replace(current, **values)
        if ENCODER not in (current.control, wanted.control) and wanted.injection_hz != current.injection_hz:
            raise _refusal(_HERTZ, " restarts the estimators, so set control to 'encoder' before changing it")
        self.check(wanted)
        return wanted

    def torque_nm(self, i_d: float, i_q: float) -> float:
        return self._file.motor.pole_pairs * self._magnetics.torque_per_pole_pair(complex(i_d, i_q))

    def check(self, wanted: Setpoints) -> None:
        limits, bus_v = self._file.limits, self._file.bus.voltage_v
        _within(Key("speed_rpm"), abs(wanted.speed_rpm), limits.speed_rpm, "limits.speed_rpm", HEADROOM)
        if wanted.acceleration_rpm_s <= 0 or wanted.injection_v < 0 or wanted.injection_hz < 10:
            raise _refusal(_ACCELERATION, " must be above 0, ", _VOLTS, " at least 0 and ", _HERTZ, " at least 10")
        _within(_ACCELERATION, wanted.acceleration_rpm_s, limits.acceleration_rpm_s, "limits.acceleration_rpm_s")
        _within(_VOLTS, wanted.injection_v, limits.injection_v or bus_v / 4, "limits.injection_v")
        shape = self._config.setup.injection.shape
        if wanted.injection_v and not shape.injects:
            raise _refusal(_VOLTS, f" must be 0, because injection.waveform is {shape.name}")
        try:
            shape.check(wanted.injection_hz, self._config.setup.sample_rate_hz)
        except ValueError as error:
            raise _refusal(_HERTZ, ": ", error) from None
        current, ripple = math.hypot(wanted.i_d_a, wanted.i_q_a), self._ripple_a(wanted)
        what = Message("the current of ", _I_D, " and ", _I_Q)
        what += f" with the injection's ripple ({current:.4g} + {ripple:.2g} A)"
        if (scale := self.sensor_scale) < 1:
            what += f", over the {scale:.3g} of it that the current sensors are suspected to read,"
        _within(what, (current + ripple) / scale, limits.current_a, "limits.current_a", HEADROOM)
        if wanted.i_q_a and self.no_torque_reason:
            raise _refusal(_I_Q, f" must be 0: {self.no_torque_reason}")
        if wanted.control not in (known := [ENCODER, *self._config.kinds]):
            raise InputError(f"control is '{wanted.control}' ({suggest(wanted.control, known)})")
        self._check_drive(wanted)

    def ask_drive_again(self, wanted: Setpoints) -> list[str]:
        """Before the bus comes on: the drive may have been flashed or connected since. Returns the warnings."""
        self.abilities = DriveAbilities(self._config, self._inverter)
        self._check_drive(wanted)
        return self.abilities.warnings(wanted.control != ENCODER)

    def _ripple_a(self, wanted: Setpoints) -> float:
        m, shape = self._magnetics.record, self._config.setup.injection.shape
        return shape.ripple_a(wanted.injection_v, wanted.injection_hz, min(m.l_d, m.l_q))

    def _check_drive(self, wanted: Setpoints) -> None:
        if reason := self.abilities.no_waveform_reason(self._file.injection.waveform):
            raise InputError(f"injection.waveform: {reason}")
        if wanted.control != ENCODER:
            if reason := self.abilities.no_sensorless_reason:
                raise InputError(f"control must be 'encoder': {reason}")
            if reason := self.abilities.no_control_reason(wanted.control, wanted.injection_hz):
                raise InputError(f"control cannot be '{wanted.control}': {reason}")

    def _i_q_for(self, torque_nm: float, i_d: float) -> float:
        low, high = -self._file.limits.current_a, self._file.limits.current_a
        if not self.torque_nm(i_d, low) <= torque_nm <= self.torque_nm(i_d, high):
            most = self.torque_nm(i_d, HEADROOM * high)
            raise _refusal(_TORQUE, f" is {torque_nm:g}, but ", Key("limits.current_a"), f" allows about {most:.3g}")
        for _ in range(50):
            middle = 0.5 * (low + high)
            low, high = (middle, high) if self.torque_nm(i_d, middle) < torque_nm else (low, middle)
        return round(0.5 * (low + high), 9) + 0.0


def _typed(key: str, value: Any) -> Any:
    if key not in KEYS:
        raise InputError(f"unknown set-point '{key}' ({suggest(key, KEYS)})")
    if key == "control":
        return str(value)
    return finite_number(value, Message(Key(key)))


def _within(what: str | Key, value: float, limit: float, key: str, share: float = 1.0) -> None:
    if value > (most := share * limit):
        of = f"{100 * share:g} % of " if share < 1 else ""
        raise _refusal(what, f" is {value:.6g}, above {most:.6g} ({of}", Key(key), ")")


def _refusal(*pieces: object) -> InputError:
    return InputError(Message(*pieces))
