"""What to tell the user about a rig: what was derived or chosen, what is doubtful, and what lies behind a failure."""

import math
from collections.abc import Iterable
from functools import reduce

from app.messages import Aside, Key, Message, join, keys_in, with_full_stop
from app.rigs.rig import Rig
from app.rigs.schema import RigFile

#: Everything else is sized by these two.
RATINGS = {"bus.voltage_v": "V", "limits.current_a": "A"}


def notes(rig: Rig) -> list[str]:
    """What is in force although the rig file does not say so."""
    lines = [f"{line}." for line in rig.derived]
    injection = rig.file.injection
    keys = [key for key in rig.chosen if key.startswith("injection.")]
    if keys and not injection.shape.injects and "injection.waveform" in keys:
        lines.append("The motor has no saliency, so nothing is injected, and the angle is known only at speed.")
    elif keys and injection.shape.injects:
        values = ", ".join(f"{key} = {_value(rig.file, key)}" for key in keys)
        lines.append(f"The injection is {injection.waveform}, chosen for this motor: {values}.")
    lines += [
        f"{key} is not given, so it is its default, {_value(rig.file, key)} {unit}."
        for key, unit in RATINGS.items()
        if not rig.states(key)
    ]
    return lines


def left_at_default(rig: Rig, keys: Iterable[str]) -> str:
    """A sentence on those of a failure's `keys`, and of the ratings, that the rig file leaves out; or nothing."""
    keys = dict.fromkeys([*RATINGS, *keys])
    unstated = [key for key in keys if not rig.states(key) and (rig.simulated or "simulation." not in key)]
    values = {key: _value(rig.file, key) for key in unstated}
    listed = ", ".join(f"{key} = {value}" for key, value in values.items() if value)
    first = " If the motor is meant for another voltage, give bus.voltage_v first." * ("bus.voltage_v" in unstated)
    return f"Left at the default: {listed}.{first}" if listed else ""


def explained(rig: Rig, message: str, keys_behind: Iterable[str] = ()) -> str:
    """A refusal, followed by the doubts and the defaults that may be its real cause."""
    defaults = left_at_default(rig, [*keys_in(message), *keys_behind])
    if not (rig.doubts or defaults):
        return message
    return Message(join(" ", [with_full_stop(message), *rig.doubts]), Aside(f" {defaults}") if defaults else "")


def voltage_shortfall(file: RigFile, speed_rpm: float, current: complex, injection_v: float) -> str:
    """Why the inverter cannot hold that operating point, or nothing. By the nameplate."""
    ratings, fade_out_rpm = file.ratings, file.injection.fade_out_rpm or math.inf
    if file.devices is None and not file.simulation.inverter.voltage_limit:
        return ""
    carrier_v = injection_v * min(max(2 - 2 * abs(speed_rpm) / fade_out_rpm, 0.0), 1.0)
    fundamental_v = ratings.voltage_v(speed_rpm, current)
    # Saturation lowers the flux, so with a map only the magnet and the resistance are certain.
    if file.motor.flux_map or file.motor.saturation_current_a:
        fundamental_v = min(fundamental_v, max(ratings.voltage_v(speed_rpm, 0j), ratings.voltage_v(0, current)))
    if fundamental_v + carrier_v <= ratings.phase_v:
        return ""
    carrier = f" and the injection {carrier_v:.3g} V" if carrier_v else ""
    cure = ", set injection.fade_out_rpm" if carrier_v and speed_rpm and fundamental_v < ratings.phase_v else ""
    return (
        f"The inverter's voltage limit is passed: at {speed_rpm:g} RPM and {abs(current):.3g} A the motor needs"
        f" {fundamental_v:.3g} V{carrier}, but bus.voltage_v = {ratings.bus_v:g} gives {ratings.phase_v:.3g} V a phase."
        f" Lower the speed or the current{cure}, or raise the bus voltage."
    )


def blind_at_rest(file: RigFile) -> str:
    """Why no estimator can know the angle at low speed, or nothing."""
    if not file.salient:
        both = Message(Key("motor.l_d_h"), " and ", Key("motor.l_q_h"))
        cause = "The motor has no saliency (" + both + " are as good as equal)"
    elif not file.injection.shape.injects:
        cause = Message("Nothing is injected (", Key("injection.waveform"), f" is {file.injection.waveform})")
    else:
        return ""
    return cause + ", so its angle cannot be known at rest or at low speed; at speed the back-EMF gives it."


def _value(file: RigFile, dotted: str) -> str:
    """Nothing for a key that has no one value."""
    worked_out = {
        "limits.bus_min_v": file.bus_min_v,
        "limits.bus_max_v": file.bus_max_v,
        "limits.injection_v": file.bus.voltage_v / 4,
    }
    value = reduce(lambda table, name: getattr(table, name, None), dotted.split("."), file)  # type: ignore[arg-type,return-value]
    value = worked_out.get(dotted) if value is None else value
    return f"{value:g}" if isinstance(value, int | float) else value if isinstance(value, str) else ""
