"""The signals that channels carry by their own names, with no `--map`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from app.captures.model import Channel, Source
from app.captures.names import (
    ANGLES,
    AXIS_CURRENTS,
    AXIS_VOLTAGES,
    PHASE_CURRENTS,
    PHASE_VOLTAGES,
    key,
    signal_of,
)
from app.captures.numbered_phases import numbered_phases
from app.captures.units import AMPERES, is_mechanical
from app.messages import Action, Message


@dataclass
class SignalMap:
    sources: dict[str, Source] = field(default_factory=dict)
    #: Signals that several channels claim by name.
    contested: dict[str, list[str]] = field(default_factory=dict)
    #: Signals that were told by their samples, each with a warning that says so.
    inferred: dict[str, str] = field(default_factory=dict)


def automatic_map(channels: Sequence[Channel]) -> SignalMap:
    claims: dict[str, list[Channel]] = {}
    for channel in channels:
        signal = next(filter(None, map(_signal_of_path, channel.given_names)), None)
        # V1 and I2 may number inputs, so a unit of the wrong kind overrules the name.
        if signal and signal != "t" and not (signal[0] == "u" and channel.unit in AMPERES):
            claims.setdefault(signal, []).append(channel)
    found = SignalMap()
    for signal, rivals in claims.items():
        best = min(_rank(signal, channel) for channel in rivals)
        rivals = [channel for channel in rivals if _rank(signal, channel) == best]
        if len(rivals) == 1:
            found.sources[signal] = Source(rivals[0])
        else:
            found.contested[signal] = [channel.name for channel in rivals]
    for phases, axes in ((PHASE_CURRENTS, AXIS_CURRENTS), (PHASE_VOLTAGES, AXIS_VOLTAGES)):
        numbered = {} if claims.keys() & {*phases, *axes} else numbered_phases(channels, phases)
        found.sources |= {signal: Source(channel) for signal, channel in numbered.items()}
        names = ", ".join(channel.name for channel in numbered.values())
        warning = f"{names} are read as {', '.join(numbered)}, since they behave as phases; "
        found.inferred |= dict.fromkeys(numbered, Message(warning, Action.MAP, " says otherwise"))
    return found


def _signal_of_path(name: str) -> str | None:
    return signal_of(name) or signal_of(re.split("[/.]", name)[-1]) if not name.lower().endswith(".csv") else None


def _rank(signal: str, channel: Channel) -> int:
    """Lower is better: the signal's own name, and for an angle the least conversion."""
    if any(key(name) == key(signal) for name in channel.given_names):
        return 0
    if signal not in ANGLES:
        return 1
    return 3 if channel.unit == "counts" else 2 if is_mechanical(channel.name) else 1
