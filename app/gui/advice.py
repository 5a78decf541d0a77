"""Messages are shared with the command line. In the window, their advice names a control instead of a flag."""

from app.messages import Action, MapOption, Part, worded
from app.records.frame import channel_label

UNUSED = "not used"
_CONTROLS: dict[Part, str] = {
    Action.CONFIRM: "a confirmation",
    Action.GIVE_RIG: "open a rig file",
    Action.MAP: "the Channels tab",
    Action.RESET: "choose Bench > Reset",
    Action.HOW_TO_RESET: "",
    Action.HOW_TO_SET_TIME: "; “COLUMN:ms” or “5kHz” in the Time field says otherwise",
}
#: Signals that a run does not have, or has under a narrower name.
_SIGNALS = {
    "t": "Time",
    **{f"u_{axis}": f"{name} voltage" for axis, name in (("alpha", "α"), ("beta", "β"), ("d", "d"), ("q", "q"))},
    **{f"u_{phase}": f"Phase {phase} voltage" for phase in "abc"},
    **{f"u_{pair}": f"Line voltage {pair}" for pair in ("ab", "bc", "ca")},
    **{f"duty_{phase}": f"Duty of phase {phase}" for phase in "abc"},
}


def signal_label(signal: str) -> str:
    return _SIGNALS.get(signal) or channel_label(signal)


def name_controls(message: str) -> str:
    return str(worded(message, lambda part: _cells(part) if isinstance(part, MapOption) else _CONTROLS.get(part)))


def _cells(option: MapOption) -> str:
    signal, channel, unit = signal_label(option.signal), option.channel, option.unit
    if option.signal == "t":
        return f"“{option.typed or channel}{f':{unit}' * bool(unit)}” in the Time field"
    if channel == "none":
        return f"“{UNUSED}” for {signal} in the Channels tab"
    scale = f"{1 / option.divisor:.6g}" if option.divisor else option.scale
    cells = ", ".join(f"{name} {text}" for name, text in (("Signal", signal), ("Scale", scale), ("Unit", unit)) if text)
    return f"“{cells}” on the row of {'its channel' if channel == 'CHANNEL' else channel}"
