"""From mapped channels to space vectors on one even grid."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.captures.angle import read_angle
from app.captures.mapping import to_si
from app.captures.model import Capture, Clock, Floats, Progress, Source
from app.captures.names import ANGLES, AXIS_CURRENTS, AXIS_VOLTAGES, LINE_VOLTAGES, PHASE_CURRENTS, PHASE_VOLTAGES
from app.captures.quality import Quality, Trusted, assess
from app.captures.resample import Trace, condition, decimation, on_grid
from app.captures.spectrum import LOWEST_CARRIER_HZ, MIN_SAMPLES_PER_PERIOD
from app.captures.timebase import RATE_HINT, Timebase, find_timebase
from app.errors import InputError
from app.messages import MapOption, Message

MAX_SAMPLES = 40_000_000
MIN_PERIODS = 10
#: With no injection, a fast capture is filtered as for a carrier of this frequency, which keeps twice as much.
UNINJECTED_BAND_HZ = 1000.0
MIN_UNINJECTED_SAMPLES = 100

_TURNS = np.exp(2j * np.pi / 3 * np.arange(3))
#: Each member's share of the amplitude-invariant space vector.
_SHARES = {
    PHASE_CURRENTS: 2 / 3 * _TURNS,
    PHASE_VOLTAGES: 2 / 3 * _TURNS,
    LINE_VOLTAGES: 2 / 3 * _TURNS / (1 - _TURNS[2]),
    AXIS_CURRENTS: np.array([1, 1j]),
    AXIS_VOLTAGES: np.array([1, 1j]),
}


@dataclass
class Signals:
    start_s: float
    step_s: float
    #: In SI units, by signal name.
    values: dict[str, Floats]
    lost_samples: int
    decimated: bool
    angle_settled: bool

    def take_vector(self, kind: str) -> NDArray[np.complex128] | None:
        """The current ("i") or voltage ("u") vector. Its channels are let go, to save memory."""
        for members, shares in _SHARES.items():
            present = [signal in self.values for signal in members]
            if members[0][0] == kind and sum(present) >= 2:
                # An absent third member is minus the sum of the others.
                shares = shares if all(present) else shares - shares[present.index(False)]
                vector = np.zeros(len(self.values[members[present.index(True)]]), dtype=complex)
                for signal, share in zip(members, shares, strict=True):
                    if (values := self.values.pop(signal, None)) is not None:
                        vector.real += share.real * values
                        vector.imag += share.imag * values
                return vector
        return None


def gather(
    capture: Capture, sources: dict[str, Source], pole_pairs: int, injection_hz: float | None, progress: Progress
) -> Signals:
    carrier_hz = injection_hz or UNINJECTED_BAND_HZ
    bases: dict[Clock, Timebase] = {}
    traces: dict[str, Trace] = {}
    lost, decimated, settled = 0, False, True
    for index, (signal, source) in enumerate(sources.items(), 1):
        clock, is_current = source.channel.clock, signal[0] == "i"
        if clock is None:
            raise InputError(
                f"{capture.source}: '{source.channel.name}' has no time column or sample rate; "
                + Message("name the column with ", MapOption("t", "COLUMN"), ", or ", RATE_HINT)
            )
        if clock not in bases:
            bases[clock] = find_timebase(clock, capture.source)
            capture.warnings += bases[clock].warnings
        base = bases[clock]
        series = base.align(
            source.channel.values, "smooth" if is_current else "wrapping" if signal in ANGLES else "switched"
        )
        _check_size(len(series), base.step_s, clock, injection_hz, is_current, capture.source)
        quality = assess(series, find_clipping=is_current)
        if sum(number for number, _ in quality.faults.values()) == len(series):
            problem = f"{signal}: '{source.channel.name}' has no valid sample"
            if is_current or source.explicit:
                fix = Message("map another channel, or ", MapOption(signal, "none"))
                raise InputError(f"{capture.source}: {problem}; " + fix)
            capture.warnings.append(f"{problem} and is not used")
            continue
        _report(signal, source, quality, base, capture)
        series, wrap = Trusted(series, quality.rails), None
        if signal in ANGLES:
            reading = read_angle(series, source, pole_pairs, capture)
            factor, wrap, settled = reading.factor, reading.wrap, settled and reading.settled
        else:
            factor = to_si(signal, source, capture)
        traces[signal] = condition(series, base.start_s, base.step_s, carrier_hz, wrap)
        np.multiply(traces[signal].values, factor, out=traces[signal].values)
        if is_current:
            lost = max(lost, quality.faults.get("missing", (0, 0))[0])
            decimated |= traces[signal].step_s > base.step_s
        progress(index / len(sources))
    start_s, step_s, count = _common_grid(
        [trace for signal, trace in traces.items() if signal[0] == "i"], carrier_hz, capture
    )
    values = {}
    for signal in list(traces):
        trace = traces.pop(signal)
        values[signal] = on_grid(trace, start_s, step_s, count)
        if trace.start_s > start_s + 3 * trace.step_s or trace.end_s < start_s + step_s * count - 4 * trace.step_s:
            capture.warnings.append(f"{signal} covers only {trace.start_s:.6g} s to {trace.end_s:.6g} s")
        if abs(trace.step_s / step_s - 1) > 1e-3:
            capture.warnings.append(f"{signal} is interpolated from {1 / trace.step_s:.6g} Hz to the currents' rate")
    return Signals(start_s, step_s, values, lost, decimated, settled)


def _check_size(
    count: int, step_s: float, clock: Clock, injection_hz: float | None, is_current: bool, source: str
) -> None:
    carrier_hz = injection_hz or UNINJECTED_BAND_HZ
    if count // decimation(step_s, carrier_hz) > MAX_SAMPLES:
        raise InputError(
            f"{source}: spans more than the limit of {MAX_SAMPLES:,} samples at a drive's rate; save a shorter stretch"
        )
    if is_current and step_s * min(carrier_hz, LOWEST_CARRIER_HZ) * MIN_SAMPLES_PER_PERIOD > 1.001:
        in_ms = MapOption("t", clock.name, unit="ms", quoted=True)
        fix = Message("if time is not in seconds, say so as in ", in_ms) if clock.name else "check the rate"
        if not injection_hz:
            raise InputError(f"{source}: has a sample every {step_s:.6g} s, too few to follow a rotor; " + fix)
        raise InputError(
            f"{source}: has a sample every {step_s:.6g} s, too few for an injection at {carrier_hz:g} Hz; "
            "check injection.frequency_hz, and " + fix
        )
    if not injection_hz and count // decimation(step_s, carrier_hz) < MIN_UNINJECTED_SAMPLES:
        raise InputError(f"{source}: lasts only {count * step_s:.4g} s; capture for longer")
    if injection_hz and count * step_s * carrier_hz < MIN_PERIODS:
        raise InputError(
            f"{source}: lasts {count * step_s:.4g} s, and at least {MIN_PERIODS} periods of the {carrier_hz:g} Hz "
            "injection are needed; capture for longer"
        )


def _report(signal: str, source: Source, quality: Quality, base: Timebase, capture: Capture) -> None:
    name = signal if source.channel.name == signal else f"{signal} ('{source.channel.name}')"
    if quality.constant and signal not in ("i_beta", "u_dc"):
        capture.warnings.append(f"{name} never changes; check its probe and its channel")
    for kind, (number, first) in quality.faults.items():
        # The gaps have a warning of their own.
        if kind != "missing" or number > base.lost:
            rails = f" (at {' and '.join(f'{rail:g}' for rail in quality.rails)})" if kind == "clipped" else ""
            first_s = base.start_s + first * base.step_s
            capture.warnings.append(f"{name}: {number} {kind} samples{rails}, the first at {first_s:.6g} s")


def _common_grid(currents: list[Trace], carrier_hz: float, capture: Capture) -> tuple[float, float, int]:
    """The samples of the slowest current that all the currents cover."""
    base = max(currents, key=lambda trace: trace.step_s * (1 + 1e-6 * (trace is currents[0])))
    first = math.ceil((max(trace.start_s for trace in currents) - base.start_s) / base.step_s - 1e-3)
    count = math.floor((min(trace.end_s for trace in currents) - base.start_s) / base.step_s + 1e-3) + 1 - first
    if count * base.step_s * carrier_hz < MIN_PERIODS / 2:
        raise InputError(f"{capture.source}: the currents do not overlap in time; use channels of one acquisition")
    if count < max(trace.end_s - trace.start_s for trace in currents) / base.step_s - 3:
        capture.warnings.append("The currents cover different times; only the stretch that they share is used")
    return base.start_s + first * base.step_s, base.step_s, count
