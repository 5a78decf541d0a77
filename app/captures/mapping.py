"""Choosing the channel for each signal, from their names and `--map`, and its factor to SI units."""

from collections.abc import Sequence

from app.captures.automatic_map import SignalMap, automatic_map
from app.captures.map_option import mapped_source, parse_map, retimed
from app.captures.model import Capture, Source
from app.captures.names import (
    CURRENT_SETS,
    DQ_CURRENTS,
    DQ_VOLTAGES,
    DUTIES,
    VOLTAGE_SETS,
    key,
)
from app.captures.units import AMPERES, VOLTS
from app.errors import InputError
from app.messages import Action, MapOption, Message


def choose_sources(capture: Capture, mapping: Sequence[str]) -> dict[str, Source]:
    """One set of currents, at most one of voltages with what they need, and perhaps theta."""
    given = parse_map(mapping)
    time = given.pop("t", None)
    explicit = {signal: mapped_source(capture, signal, text) for signal, text in given.items() if key(text) != "none"}
    used = [source.channel for source in explicit.values()]
    if twice := next((channel for channel in used if used.count(channel) > 1), None):
        raise InputError(Message(Action.MAP, f" gives channel '{twice.name}' to two signals; give each signal its own"))
    found = automatic_map([channel for channel in capture.channels if channel not in used])
    offered = [signal for signal in (*found.sources, *found.contested) if signal not in given] + list(explicit)
    currents, voltages = (_choose_set(sets, offered, explicit) for sets in (CURRENT_SETS, VOLTAGE_SETS))
    if len(currents) < 2:
        names = ", ".join(channel.name for channel in capture.channels[:24])
        raise InputError(
            f"{capture.source}: needs two phase currents, i_alpha and i_beta, or i_d and i_q, and has "
            f"{'only ' + currents[0] if currents else 'none by a known name'}; its channels are {names}. "
            + Message("Name them as in ", MapOption("i_a", "CH1"), " ", MapOption("i_b", "CH2"))
            + Message(", or ", MapOption("i_a", "CH1", scale="10"), " for a probe of 10 A/V")
        )
    if 0 < len(voltages) < _needed(voltages) and voltages != ["u_alpha"]:
        capture.warnings.append(f"{' and '.join(voltages)} alone does not give the voltage vector and is not used")
        voltages = []
    extras = ["theta"] + ["u_dc"] * (voltages == list(DUTIES))
    if {*currents, *voltages} & {*DQ_CURRENTS, *DQ_VOLTAGES}:
        extras.append("theta_control")
    unclear = [signal for signal in voltages + extras[1:] if signal in found.contested and signal not in explicit]
    if unclear and voltages in (list(DUTIES), list(DQ_VOLTAGES)) and not {*voltages} & {*explicit}:
        capture.warnings.append("The voltage is not used, because " + _contest(unclear[0], found))
        voltages, extras = [], [signal for signal in extras if signal != "u_dc"]
    sources = {}
    for signal in currents + voltages + [signal for signal in extras if signal in offered]:
        if signal not in explicit and signal in found.contested:
            raise InputError(f"{capture.source}: " + _contest(signal, found))
        sources[signal] = explicit.get(signal) or found.sources[signal]
    inferred = (found.inferred[signal] for signal in sources if signal in found.inferred and signal not in explicit)
    capture.warnings += dict.fromkeys(inferred)
    return sources if time is None else retimed(capture, sources, time)


def _contest(signal: str, found: SignalMap) -> str:
    rivals = found.contested[signal]
    first = MapOption(signal, rivals[0], quoted=True)
    return Message(f"{signal} could be any of {', '.join(rivals[:8])}; choose with ", first)


def to_si(signal: str, source: Source, capture: Capture) -> float:
    """The factor from a current's or voltage's numbers to amperes or volts, or from a duty's to a fraction."""
    name, unit = source.channel.name, source.unit or source.channel.unit
    if signal in DUTIES:
        return source.scale * (0.01 if unit == "%" else 1.0)
    own, wanted = (AMPERES, "A") if signal[0] == "i" else (VOLTS, "V")
    if unit in VOLTS and wanted == "A" and abs(source.scale) == 1:
        capture.warnings.append(
            f"{signal}: '{name}' is in {unit} and is read as 1 A/V; "
            + Message("give a probe's scale as in ", MapOption(signal, name, scale="10", quoted=True))
        )
    factor = own.get(unit) or VOLTS.get(unit)
    if factor is None and unit and source.scale == 1:
        raise InputError(
            f"{capture.source}: {signal}: '{name}' is in '{unit}', not {wanted}; "
            + Message("give its scale with ", MapOption(signal, name, scale="SCALE", quoted=True))
            + Message(", or its unit with ", MapOption(signal, name, unit=wanted, quoted=True))
        )
    if factor not in (None, 1) and abs(source.scale) != 1:
        capture.warnings.append(
            f"{signal}: '{name}' is converted from {unit} first, then multiplied by {source.scale:g}"
        )
    return source.scale * (factor or 1.0)


def _choose_set(sets: Sequence[Sequence[str]], offered: list[str], explicit: dict[str, Source]) -> list[str]:
    asked = [members for members in sets if any(signal in explicit for signal in members)]
    if len(asked) > 1:
        both = " with ".join("/".join(members) for members in asked[:2])
        raise InputError(Message(Action.MAP, f" mixes {both}; map one of these sets"))
    present = [[signal for signal in members if signal in offered] for members in asked or sets]
    return max(present, key=lambda members: (len(members) >= _needed(members), bool(members)))


def _needed(members: list[str]) -> int:
    """Duty cycles do not sum to zero, so the third does not follow from two."""
    return 3 if members and members[0] in DUTIES else 2
