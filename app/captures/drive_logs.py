"""What a drive logs in place of phase values: currents and voltages in d and q, and duty cycles."""

import numpy as np

from app.captures.model import Capture, Floats, Source
from app.captures.names import AXIS_CURRENTS, AXIS_VOLTAGES, DQ_CURRENTS, DQ_VOLTAGES, DUTIES, PHASE_VOLTAGES
from app.errors import InputError
from app.messages import MapOption, Message


def turn_to_stator(values: dict[str, Floats], sources: dict[str, Source], settled: bool, capture: Capture) -> None:
    """Replaces d and q by α and β. Their frame is `theta_control` where that is logged, and else the encoder's."""
    frame = "theta_control" if "theta_control" in values else "theta"
    for (d, q), (alpha, beta) in ((DQ_CURRENTS, AXIS_CURRENTS), (DQ_VOLTAGES, AXIS_VOLTAGES)):
        if d not in values or q not in values:
            continue
        if frame not in values or not settled:
            name = sources[frame].channel.name if frame in values else "CHANNEL"
            fix = Message("give it as in ", MapOption(frame, name, unit="rad", quoted=True))
            _give_up(
                f"{d} and {q} need the angle of their frame, with its unit; " + fix,
                d[0] == "i" or sources[d].explicit,
                capture,
            )
            continue
        vector = (values.pop(d) + 1j * values.pop(q)) * np.exp(1j * values[frame])
        values[alpha], values[beta] = vector.real, vector.imag
        capture.warnings.append(
            f"{d} and {q} are turned to the stator frame by '{sources[frame].channel.name}', "
            "which must be the angle that the drive used for them"
        )
    values.pop("theta_control", None)


def voltages_of_duties(
    values: dict[str, Floats], sources: dict[str, Source], stated_bus_v: float | None, capture: Capture
) -> None:
    """Replaces the duty cycles by each leg's mean voltage. What the three have in common drops out of the vector."""
    duties, bus_v = [values.pop(name) for name in DUTIES if name in values], values.pop("u_dc", stated_bus_v)
    if len(duties) < len(DUTIES):
        return
    members = [sources[name] for name in DUTIES]
    asked, per_unit = any(source.explicit for source in members), _duty_scale(duties, members, capture)
    if bus_v is None:
        fix = Message("name its channel with ", MapOption("u_dc"), ", or give bus.voltage_v in the rig file")
        _give_up("duty cycles need the bus voltage: " + fix, asked, capture)
    elif per_unit is None:
        name, low, high = members[0].channel.name, min(map(np.nanmin, duties)), max(map(np.nanmax, duties))
        timer, signed = (MapOption("duty_a", name, divisor=divisor, quoted=True) for divisor in (4200, 2))
        fix = Message("as in ", timer, " for a timer that counts to 4200, or ", signed, " for −1 to 1")
        _give_up(f"the duty cycles run from {low:.4g} to {high:.4g}, not 0 to 1. Scale each, " + fix, asked, capture)
    else:
        values |= {name: duty * per_unit * bus_v for name, duty in zip(PHASE_VOLTAGES, duties, strict=True)}


def _duty_scale(duties: list[Floats], sources: list[Source], capture: Capture) -> float | None:
    """Numbers with no unit or scale count as a fraction or a percentage only where they can be nothing else."""
    low, high = min(map(np.nanmin, duties)), max(map(np.nanmax, duties))
    middle = float(np.mean([np.nanmean(duty) for duty in duties]))
    stated = all(source.scale != 1 or source.unit or source.channel.unit == "%" for source in sources)
    if high - low <= 1.02 and (stated or (low >= -1e-3 and high <= 1.01)):
        return 1.0
    if not stated and low >= 0 and high <= 100 and 45 < middle < 55:
        capture.warnings.append("The duty cycles have no unit and lie around 50, so they are read as per cent")
        return 0.01
    return None


def _give_up(problem: str, needed: bool, capture: Capture) -> None:
    """A voltage that nobody asked for is left out, since some estimators do without."""
    if needed:
        raise InputError(f"{capture.source}: " + problem)
    capture.warnings.append("The voltage is not used, because " + problem)
