"""The encoder channel's unit: as stated, or as its values prove. A guess is refused."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from app.captures.model import Capture, Floats, Series, Source, pieces
from app.captures.units import angle_unit, is_mechanical, words
from app.errors import InputError
from app.messages import MapOption, Message
from estimators.vectors import Vectors

_TURN = {"rad": math.tau, "deg": 360.0, "turns": 1.0}


@dataclass(frozen=True)
class AngleReading:
    #: Electrical radians for each unit of the channel.
    factor: float
    #: The step, in the channel's own numbers, that unwrapping takes out.
    wrap: float | None
    #: False while only the currents can tell radians from degrees.
    settled: bool = True


@dataclass(frozen=True)
class _Spread:
    low: float
    high: float
    whole: bool
    #: The size of the jumps from one end of the range to the other, if it sweeps the range.
    wrap: float | None


def read_angle(series: Series, source: Source, pole_pairs: int, capture: Capture) -> AngleReading:
    channel, size = source.channel, abs(source.scale)
    names = " ".join((channel.name, *channel.aliases[:1]))
    # A scale replaces the unit that the file states.
    said = [source.unit] + ([channel.unit, names] if size == 1 else [])
    unit = next(filter(None, map(angle_unit, said)), None)
    mechanical = next((found for found in map(is_mechanical, said) if found is not None), None)
    spread = _spread(series)
    if unit is None and size == 1 and channel.unit:
        raise _refusal(f"is in '{channel.unit}', which is not a unit of angle", source, spread, capture)
    if unit is None:
        unit = _evident_unit(spread, size, pole_pairs)
        if unit is None and (spread.wrap or spread.whole):
            raise _refusal("has no unit and is not in radians", source, spread, capture)
        if unit == "deg":
            kind = "mechanical" if mechanical else "electrical"
            capture.warnings.append(f"theta: '{channel.name}' wraps at 360 and is read as {kind} degrees")
    turn = _TURN.get(unit or "rad") or next((int(word) for word in words(" ".join(said[:2])) if word.isdecimal()), 0)
    if not turn:
        raise _refusal("is in counts, and the counts per turn are not stated", source, spread, capture)
    if mechanical is None:
        mechanical = unit in ("counts", "turns")
    factor = source.scale * math.tau / turn * (pole_pairs if mechanical else 1)
    wrap = turn / size
    if spread.wrap:
        turns = spread.wrap * abs(factor) / math.tau
        counter = 2.0 ** round(math.log2(spread.wrap))
        if unit == "counts" and counter in (2.0**16, 2.0**32) and _near(spread.wrap, counter):
            wrap = counter
        elif (
            round(turns) >= 1
            and abs(turns - round(turns)) < 0.04 * round(turns)
            and (turns < 1.5 or _near(turns, pole_pairs) or unit == "counts")
        ):
            wrap = round(turns) * math.tau / abs(factor)
        else:
            raise _refusal(f"wraps at {spread.wrap * size:.4g}, which is not a turn in {unit}", source, spread, capture)
    return AngleReading(factor, wrap if unit else None, settled=unit is not None)


def settle(
    angle: Floats,
    current: Vectors,
    voltage: Vectors | None,
    carrier_phase: Floats | None,
    source: Source,
    capture: Capture,
) -> Floats:
    """For an angle with no unit that never wraps: radians or degrees, whichever the saliency or voltage turns with."""
    rows, witnesses = slice(0, 2_000_000), []
    if carrier_phase is not None:
        size = 4 * max(round(math.tau * (len(angle) - 1) / abs(carrier_phase[-1] - carrier_phase[0])), 2)
        response = np.diff(current[rows]) * np.exp(1j * carrier_phase[rows][1:])
        witnesses.append(("currents show", 2, *_in_windows(response, angle, size)))
    if voltage is not None:
        size = 1 if carrier_phase is None else size
        witnesses.append(("voltage shows", 1, *_in_windows(voltage[rows], angle, size)))
    units = (("radians", 1.0), ("degrees", math.pi / 180))
    for (witness, harmonic, vector, centres), (name, factor), direction in product(witnesses, units, (1, -1)):
        turning = np.exp(1j * harmonic * direction * factor * centres)
        if len(centres) > 20 and np.var(turning) > 0.1 and abs(np.corrcoef(vector, turning)[0, 1]) > 0.7:
            capture.warnings.append(f"theta: '{source.channel.name}' has no unit; the {witness} it is in {name}")
            return angle * factor
    raise _refusal("has no unit, and could be in radians, degrees or counts", source, _spread(angle), capture)


def _in_windows(vector: Vectors, angle: Floats, size: int) -> tuple[Vectors, Floats]:
    """The vector's mean in each window that has one, and the angle at that window's centre."""
    count = len(vector) // size
    means = vector[: count * size].reshape(count, size) @ np.hanning(size)
    centres = angle[size // 2 :: size][:count]
    valid = np.isfinite(means) & np.isfinite(centres)
    return means[valid], centres[valid]


def _evident_unit(spread: _Spread, scale: float, pole_pairs: int) -> str | None:
    if spread.wrap:
        wrap = spread.wrap * scale
        return (
            "rad"
            if _near(wrap, math.tau) or _near(wrap, math.tau * pole_pairs)
            else "deg"
            if _near(wrap, 360)
            else None
        )
    largest = max(abs(spread.low), abs(spread.high)) * scale
    counts = spread.whole and spread.low < spread.high
    return "rad" if scale != 1 or (largest < 1.01 * math.tau and not counts) else None


def _near(value: float, wanted: float) -> bool:
    return abs(value / wanted - 1) < 0.04


def _spread(series: Series) -> _Spread:
    low, high, whole = math.inf, -math.inf, True
    for _, piece in pieces(series):
        piece = piece[np.isfinite(piece)]
        low, high = piece.min(initial=low), piece.max(initial=high)
        whole &= bool(np.all(piece == np.round(piece)))
    span, jumps, travel, count, midway, last = high - low, [np.empty(0)], 0.0, 0, 0, np.empty(0)
    for _, piece in pieces(series):
        step = np.abs(np.diff(piece, prepend=last))
        small = step[step <= 0.75 * span]
        jumps.append(step[step > 0.75 * span][:1000])
        travel, count, last = travel + float(small.sum()), count + len(small), piece[-1:]
        midway += int(np.sum(np.abs(piece - (low + high) / 2) < span / 4))
    sizes, usual = np.concatenate(jumps), travel / max(count, 1)
    # Noise at standstill also jumps across its own small range.
    sweeps = len(sizes) > 0 and usual < span / 12 and (midway > 0.1 * count or span > 6)
    coarse = whole and span < 8
    return _Spread(low, high, whole, float(np.median(sizes)) + usual if sweeps and span > 0.5 and not coarse else None)


def _refusal(problem: str, source: Source, spread: _Spread, capture: Capture) -> InputError:
    name, reach = source.channel.name, spread.wrap or spread.high - spread.low
    counts = 2 ** round(math.log2(reach)) if reach > 100 and _near(reach, 2 ** round(math.log2(reach))) else "N"
    degrees, counted = (MapOption("theta", name, unit=unit, quoted=True) for unit in ("deg", f"{counts}counts"))
    return InputError(
        f"{capture.source}: the encoder angle '{name}' runs from {spread.low:.5g} to {spread.high:.5g} and {problem}. "
        + Message("Say what it is with ", degrees, " (or :rad, :mech_deg, :mech_rad), with ", counted)
        + Message(f" for {counts} counts per turn, or leave it out with ", MapOption("theta", "none"))
    )
