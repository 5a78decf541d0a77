"""The even grid behind a column of time stamps that may be rounded, jittery, repeated or interrupted."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from app.captures.model import MAX_ROWS, Clock, Floats, Series, pieces, read
from app.captures.stamps import Rounding, Rows, Without, steps
from app.captures.units import SECONDS
from app.captures.variable_step import Course, Resampled, VariableStep
from app.errors import InputError
from app.messages import MapOption, Message

RATE_HINT = Message("give the rate with ", MapOption("t", "5kHz"))
#: Fewer long steps than this are lost rows even where rounding could explain them.
_FEW = 4
#: A stamp taken when its row is sent may be late by this many steps, if the next few rows are back on the grid.
_LATEST_STEPS, _LATE_ROWS = 3.0, 8


class _UnevenError(InputError):
    pass


def _no_rows() -> Rows:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Timebase:
    start_s: float
    step_s: float
    #: Rows with no stamp, then repeated rows among the rest.
    unstamped: Rows = field(default_factory=_no_rows)
    repeated: Rows = field(default_factory=_no_rows)
    #: Of the rows that remain, those that follow a gap, and the samples lost in each gap.
    gap_rows: Rows = field(default_factory=_no_rows)
    gap_sizes: Rows = field(default_factory=_no_rows)
    warnings: tuple[str, ...] = ()
    #: The stamps, if they lie on no grid and the values are interpolated.
    uneven: VariableStep | None = None

    @property
    def lost(self) -> int:
        return int(self.gap_sizes.sum())

    def samples(self, values: Series) -> int:
        return self.uneven.count if self.uneven else len(values) - len(self.unstamped)

    def align(self, values: Series, course: Course = "smooth") -> Series:
        """One value for each step of the grid, NaN in the gaps."""
        for dropped in (self.unstamped, self.repeated):
            values = Without(values, dropped) if len(dropped) else values
        if self.uneven:
            return Resampled(values, self.uneven, course)
        return _WithGaps(values, self) if self.lost else values


class _WithGaps:
    def __init__(self, values: Series, base: Timebase) -> None:
        inside = base.gap_rows < len(values)
        self._values = values
        self._edges = np.concatenate([[0], base.gap_rows[inside], [len(values)]])
        self._shifts = np.concatenate([[0], np.cumsum(base.gap_sizes[inside])])

    def __len__(self) -> int:
        return len(self._values) + int(self._shifts[-1])

    def __getitem__(self, span: slice) -> Floats:
        slots = np.arange(*span.indices(len(self)))
        run = np.searchsorted(self._edges[:-1] + self._shifts, slots, side="right") - 1
        rows = slots - self._shifts[run]
        present = rows < self._edges[run + 1]
        rows, values = rows[present], np.full(len(slots), np.nan)
        if len(rows):
            values[present] = read(self._values, int(rows[0]), int(rows[-1]) + 1)
        return values


@dataclass(frozen=True)
class _Line:
    """A grid in the stamps' own unit, and how far they stray from it."""

    grid: Timebase
    peak: float
    worst_row: int
    fits: bool
    within_rounding: bool

    @property
    def irregular(self) -> int:
        return len(self.grid.gap_rows) + len(self.grid.repeated)


def find_timebase(clock: Clock, source: str) -> Timebase:
    if clock.stamps is None:
        if not clock.step_s or not 1e-15 < clock.step_s < 1e9 or not np.isfinite(clock.start_s):
            raise InputError(f"{source}: states no usable sample interval; " + RATE_HINT)
        return Timebase(clock.start_s, clock.step_s)
    subject = f"{source}: time column '{clock.name}'"
    if clock.unit and clock.unit not in SECONDS:
        raise InputError(
            f"{subject} is in '{clock.unit}', which is not a known unit of time; "
            + Message("give its unit as in ", MapOption("t", clock.name, unit="ms", quoted=True))
        )
    scale = clock.scale * SECONDS.get(clock.unit, 1.0)
    unstamped = np.concatenate(
        [start + np.flatnonzero(~(np.abs(piece) < 1e30)) for start, piece in pieces(clock.stamps)]
    )
    stamps = Without(clock.stamps, unstamped)
    if len(stamps) < 2 or not np.any(read(stamps, len(stamps) - 1, len(stamps)) != read(stamps, 0, 1)):
        if clock.step_s and len(stamps):
            return Timebase(clock.start_s + scale * float(read(stamps, 0, 1)[0]), clock.step_s, unstamped)
        fix = Message("name the right one with ", MapOption("t", "COLUMN"), ", or ", RATE_HINT)
        raise InputError(f"{subject} does not advance; " + fix)
    try:
        line = _best_line(stamps, subject)
    except _UnevenError:
        if not (uneven := VariableStep.of(stamps)):
            raise
        step_s = float(f"{scale * uneven.step:.12g}")
        note = (
            f"The time step varies, as a simulator's does, so the {len(stamps):,} rows are resampled to a step of "
            f"{step_s:g} s. If they are evenly spaced and only their stamps are wrong, " + RATE_HINT
        )
        base = Timebase(clock.start_s + scale * float(uneven.stamps[0]), step_s, unstamped, uneven=uneven)
        return replace(base, warnings=(note, *_warnings(base, replace(clock, step_s=None))))
    if len(stamps) + line.grid.lost > MAX_ROWS:
        raise InputError(
            f"{subject} jumps by more than the limit of {MAX_ROWS:,} samples; save each part as its own file"
        )
    slack = scale * max(line.peak, 1e-9 * line.grid.step_s)
    step_s = _simplest_step(scale * line.grid.step_s, slack / (len(stamps) + line.grid.lost))
    start_s = _simplest(clock.start_s + scale * line.grid.start_s, min(slack, step_s / 2))
    base = replace(line.grid, start_s=start_s, step_s=step_s, unstamped=unstamped)
    return replace(base, warnings=base.warnings + _warnings(base, clock))


def _best_line(stamps: Series, subject: str) -> _Line:
    sample = np.concatenate(
        [np.r_[piece[:200], piece[:: len(piece) // 499 + 1], piece[-200:]] for _, piece in pieces(stamps)]
    )
    rounding = Rounding.of(sample)
    typical = float(np.median([np.quantile(step, 0.5, method="lower") for _, step, _ in steps(stamps) if len(step)]))
    if typical < 0:
        raise InputError(
            f"{subject} counts down. If the rows are in the order in which they were sampled, "
            + RATE_HINT
            + "; if the newest comes first, reverse them"
        )
    total, count = 0.0, 0
    for row, step, size in steps(stamps):
        quantum = rounding.at(size)
        if len(backwards := np.flatnonzero(step < -0.01 * abs(typical) - 1e-15 * size)):
            raise InputError(
                f"{subject} goes backwards at row {row + backwards[0] + 1:,} of the samples; "
                f"save each record as its own file, or if the rows are evenly spaced, " + RATE_HINT
            )
        usual = step <= 2.5 * typical + 1.01 * quantum
        total, count = total + float(step[usual].sum()), count + int(usual.sum())
    exact = _fit(stamps, rounding, typical, exact=True) if typical > 0 else None
    if exact and exact.fits and exact.irregular < _FEW:
        return exact
    loose = _fit(stamps, rounding, total / count, exact=False) if total > 0 else None
    if exact and loose and loose.within_rounding and loose.irregular + _FEW <= exact.irregular:
        note = "The time stamps are too coarse to show single lost rows; their uneven steps are read as rounding"
        return replace(loose, grid=replace(loose.grid, warnings=(note,)))
    # Any stamps fit a grid that has a gap after nearly every row.
    gapped = next((line for line in (exact, loose) if line and line.fits and line.irregular < 0.3 * len(stamps)), None)
    # A row that is a whole step late looks like a lost row followed by a repeated one.
    if gapped is None or 0 < gapped.grid.lost == len(gapped.grid.repeated):
        jittery = _fit(stamps, rounding, _mean_step(stamps), exact=False, gapless=True)
        gapped = jittery if jittery.fits else gapped
    if gapped:
        return gapped
    worst = exact or loose
    place = f" (worst at row {worst.worst_row + 1:,} of the samples)" if worst else ""
    raise _UnevenError(
        f"{subject} is not evenly spaced{place}; "
        f"resample at a fixed step, or if only the stamps are wrong, " + RATE_HINT
    )


def _mean_step(stamps: Series) -> float:
    return float(read(stamps, len(stamps) - 1, len(stamps))[0] - read(stamps, 0, 1)[0]) / (len(stamps) - 1)


def _fit(stamps: Series, rounding: Rounding, guess: float, exact: bool, gapless: bool = False) -> _Line:
    """With `exact`, a doubled step is a lost row and a zero step a repeated one wherever the stamps can show that."""
    repeated = _no_rows()
    if exact:
        found = [
            row + np.flatnonzero((step == 0) & (rounding.at(size) < 1.01 * guess))
            for row, step, size in steps(stamps)
            if not step.all()
        ]
        repeated = np.concatenate([repeated, *found])
        stamps = Without(stamps, repeated)
    gaps = [_no_rows()]
    for row, step, size in () if gapless else steps(stamps):
        if len(long := np.flatnonzero(step > 1.5 * guess)):
            quantum = rounding.at(size[long])
            certain = step[long] > guess + np.maximum(1.01 * quantum, 0.9 * guess)
            gaps.append(row + long[certain | (exact & (quantum < 1.01 * guess))])
    gap_rows = np.concatenate(gaps)
    origin = float(read(stamps, 0, 1)[0])
    step_s, offsets = _regress(stamps, rounding, origin, guess, gap_rows)
    sizes = np.clip(np.round(np.diff(offsets) / step_s), 0, 2.0 * MAX_ROWS).astype(np.int64)
    shifts = np.concatenate([[0], np.cumsum(sizes)])
    if len(gap_rows):
        step_s, offsets = _regress(stamps, rounding, origin, step_s, gap_rows, shifts)
    start, peak, worst, worst_row, within_rounding = float(offsets[0]), 0.0, 0.0, 0, True
    for first, piece in pieces(stamps):
        rows = np.arange(first, first + len(piece))
        error = np.abs(piece - origin - start - step_s * (rows + shifts[np.searchsorted(gap_rows, rows, side="right")]))
        quantum = rounding.at(piece)
        excess = error / np.where(
            quantum > 1.01 * step_s, quantum + 0.1 * step_s, np.maximum(0.45 * step_s, 0.8 * quantum)
        )
        excess[_briefly(excess > 1) & (error < _LATEST_STEPS * step_s)] = 1
        if excess.max() > worst:
            worst, worst_row = float(excess.max()), first + int(excess.argmax())
        peak = max(peak, float(error.max()), float(np.spacing(np.abs(piece).max())))
        within_rounding &= bool(np.all(error <= 0.52 * quantum + 0.02 * step_s))
    grid = Timebase(origin + start, step_s, repeated=repeated, gap_rows=gap_rows[sizes > 0], gap_sizes=sizes[sizes > 0])
    return _Line(grid, peak, worst_row, worst <= 1, within_rounding)


def _briefly(astray: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those that are jitter: few in all, and never many in a row, as they would be after a lost row."""
    if not 0 < astray.mean() < 0.1:
        return np.zeros_like(astray)
    from scipy.ndimage import binary_opening

    return astray & ~binary_opening(astray, np.ones(_LATE_ROWS, bool))


def _regress(
    stamps: Series, rounding: Rounding, origin: float, guess: float, gap_rows: Rows, shifts: Rows | None = None
) -> tuple[float, Floats]:
    """Weighted least squares for the step and an offset for each run; given the runs' `shifts`, for one offset."""
    firsts = np.concatenate([[0], gap_rows])
    sums = np.zeros((5, len(firsts) if shifts is None else 1))
    for first, piece in pieces(stamps):
        rows = np.arange(first, first + len(piece))
        run = np.searchsorted(gap_rows, rows, side="right")
        x = (rows - firsts[run] if shifts is None else rows + shifts[run]).astype(float)
        y = piece - origin - guess * (rows if shifts is None else x)
        weight = 1 / ((rounding.at(piece) / guess) ** 2 + 0.01)
        for total, term in zip(sums, (1, x, y, x * x, x * y), strict=True):
            total += np.bincount(run, weight * term, len(total)) if len(total) > 1 else np.sum(weight * term)
    w, wx, wy, wxx, wxy = sums
    spread = float(np.sum(wxx - wx * wx / w))
    slope = float(np.sum(wxy - wx * wy / w)) / spread if spread > 0 else 0.0
    return guess + slope, (wy - slope * wx) / w - (slope * firsts if shifts is None else 0)


def _simplest(value: float, slack: float) -> float:
    """The number with the fewest digits that the stamps cannot tell from `value`."""
    candidates = (0.0, *(float(f"{value:.{digits}e}") for digits in range(16)))
    return next((candidate for candidate in candidates if abs(candidate - value) <= slack), value)


def _simplest_step(step: float, slack: float) -> float:
    by_step, rate = _simplest(step, slack), _simplest(1 / step, slack / step**2)
    digits = [len(f"{value:.15e}".partition("e")[0].rstrip("0")) for value in (by_step, rate)]
    return 1 / rate if rate and (digits[1] < digits[0] or not by_step) else by_step or step


def _warnings(base: Timebase, clock: Clock) -> tuple[str, ...]:
    found = []
    if base.lost:
        first_s = base.start_s + base.step_s * int(base.gap_rows[0])
        found.append(f"Gaps in time: {len(base.gap_rows)}, with {base.lost} lost samples, the first at {first_s:.6g} s")
    if len(base.unstamped):
        found.append(f"Rows without a time were left out: {len(base.unstamped)}")
    if len(base.repeated):
        found.append(f"Rows that repeat the time of the row before were left out: {len(base.repeated)}")
    if clock.step_s and abs(clock.step_s / base.step_s - 1) > 0.01:
        found.append(f"The header states a step of {clock.step_s:.6g} s; the time column's {base.step_s:.6g} s is used")
    return tuple(found)
