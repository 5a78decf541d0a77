"""How channels are named, coloured and grouped on plots."""

import math
from collections.abc import Sequence

import numpy as np

from app.gui.plot import TRACE_COLOURS, Values
from app.palette import estimator_colour
from app.records.frame import POLARITY_UNKNOWN, Frame, estimator_units

ENCODER_CHANNELS = ("theta", "speed_rpm")
UNIT_NAMES = {"rpm": "RPM"}
TITLES = {
    "theta": "Angle",
    "error": "Angle error",
    "speed": "Speed",
    "i": "Current",
    "u": "Voltage",
    "y": "Virtual output",
}


def default_plots(estimators: Sequence[str]) -> list[list[str]]:
    return [
        ["theta", *(f"theta_{name}" for name in estimators)],
        [f"error_{name}" for name in estimators],
        ["speed_ref_rpm", "speed_rpm"],
        ["i_d", "i_q"],
    ]


def owner(channel: str, estimators: Sequence[str]) -> str | None:
    """The estimator that a channel belongs to, or "encoder"."""
    if channel in ENCODER_CHANNELS:
        return "encoder"
    return next((name for name in estimators if channel in estimator_units(name)), None)


def title(channels: Sequence[str]) -> str:
    kinds = {channel.partition("_")[0] for channel in channels}
    return TITLES.get(kinds.pop(), "Channels") if len(kinds) == 1 else "Channels"


def remark(channels: Sequence[str], estimators: Sequence[str]) -> str:
    """What a reader of a plot has to know about it."""
    if any(f"error_{name}" in channels for name in estimators):
        return "±π/2 until the polarity is known, then ±π"
    if any(f"theta_{name}" in channels for name in estimators):
        return "modulo π until the polarity is known"
    return "" if channels else "none chosen"


def styles(channels: Sequence[str], estimators: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Each channel's name in a legend, and its colour. An estimator's channels always have its colour."""
    owners = [owner(channel, estimators) for channel in channels]
    found, others = {}, 0
    for channel, name in zip(channels, owners, strict=True):
        short = name if name and owners.count(name) == 1 and title(channels) != "Channels" else channel
        colour = estimator_colour(name) if name else TRACE_COLOURS[others % len(TRACE_COLOURS)]
        found[channel] = ("set-point" if channel == "speed_ref_rpm" else short, colour)
        others += not name
    return found


def wraps(channel: str) -> bool:
    return channel.startswith(("theta", "error_")) or channel == "carrier_phase"


def with_companions(channels: Sequence[str], estimators: Sequence[str]) -> list[str]:
    """`channels`, and those that `shown_values` needs beside them."""
    folded = [name for name in estimators if f"theta_{name}" in channels]
    extra = [f"{kind}_{name}" for name in folded for kind in ("error", "status")] + ["theta"] * bool(folded)
    return list(dict.fromkeys([*channels, *extra]))


def shown_values(frame: Frame, channel: str) -> Values:
    """An angle of unknown polarity holds only modulo π, and is drawn on the encoder's half-turn."""
    values, name = frame[channel], channel.removeprefix("theta_")
    if f"status_{name}" not in frame.layout.units or name == channel:
        return values
    beside_encoder = (frame["theta"] + frame[f"error_{name}"] + math.pi) % math.tau - math.pi
    return np.where((frame[f"status_{name}"] == POLARITY_UNKNOWN) & np.isfinite(beside_encoder), beside_encoder, values)
