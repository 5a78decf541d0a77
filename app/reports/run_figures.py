"""The figures of one run. Each is left out if the run lacks its channels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.palette import estimator_colour
from app.records.overview import Overview
from app.records.reader import Run
from app.reports import drawing
from app.reports.style import INK, new_figure, plain
from app.reports.traces import break_at_wraps

_PANEL_HEIGHT_IN = 1.15
_LONGEST_DETAIL_S = 2.0
_TURNS_IN_DETAIL = 3
_BEFORE_TRIP_S = 0.1
# Kept apart from the estimators' colours.
_PLUM, _OCHRE, _SLATE = "#8A5FBF", "#B08800", "#52606D"


@dataclass(frozen=True)
class Plot:
    name: str  # of its file
    title: str
    caption: str
    figure: Figure


def run_plots(run: Run) -> Iterator[Plot]:
    """Call inside `figure_style()`."""
    if run.samples < 2:
        return
    overview = run.overview(points=drawing.POINTS)
    for plot in (_trip(run), _errors(run, overview), _angles(run, overview), _operation(run, overview)):
        if plot:
            drawing.mark_origin(plot.figure, run)
            plot.figure.align_ylabels()
            yield plot


def scored_estimators(run: Run) -> list[str]:
    return [name for name in run.layout.estimators if f"error_{name}" in run.layout.units]


def _stack(count: int, height_in: float = _PANEL_HEIGHT_IN) -> tuple[Figure, list[Axes]]:
    figure = new_figure(0.45 + height_in * count)
    return figure, list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])


def _errors(run: Run, overview: Overview) -> Plot | None:
    names = scored_estimators(run)
    if not names:
        return None
    figure, panels = _stack(len(names))
    peaks = [drawing.draw_error(axes, overview, name) for axes, name in zip(panels, names, strict=True)]
    for axes, name, peak in zip(panels, names, peaks, strict=True):
        magnified = 0 < peak < max(peaks) / 10  # on the common scale it would be a flat line
        drawing.scale_errors(axes, peak if magnified else max(peaks))
        axes.set_title(plain(name), fontweight="bold")
        axes.set_title("on a finer scale" if magnified else "", loc="right")
        axes.set_ylabel("Error (rad)")
    drawing.mark_time_axis(panels, run)
    caption = "Electrical angle against the encoder. Grey or blank where the estimate was not valid."
    return Plot("angle-error", "Angle error", caption + _key(run), figure)


def _angles(run: Run, overview: Overview) -> Plot | None:
    sources = {"encoder": "theta"} | {name: f"theta_{name}" for name in run.layout.estimators}
    sources = {name: channel for name, channel in sources.items() if channel in run.layout.units}
    sources = {name: channel for name, channel in sources.items() if np.isfinite(overview.maximum[channel]).any()}
    if not sources:
        return None
    centre_s, where = _moment_of_interest(run, overview)
    start_s, stop_s = _few_turns(run, next(iter(sources.values())), centre_s)
    frame = run.read(None, start_s, stop_s)
    figure, (axes,) = _stack(1, height_in=1.8)
    for name, channel in sources.items():
        angle = (frame[channel] + np.pi) % (2 * np.pi) - np.pi
        if name == "encoder":
            style: dict[str, Any] = {"linestyle": (0, (4, 2)), "zorder": 3}
        else:
            angle, style = np.where(frame[f"status_{name}"] > 0, angle, np.nan), {}
        axes.plot(*break_at_wraps(frame.t, angle), color=estimator_colour(name), label=plain(name), **style)
    drawing.add_legend(axes, list(axes.lines))
    axes.set_yticks(np.pi * np.linspace(-1, 1, 5), ["−π", "−π/2", "0", "π/2", "π"])
    axes.set(ylabel="Electrical angle (rad)", ylim=(-3.4, 3.4))
    drawing.mark_time_axis([axes], run, start_s, stop_s)
    caption = f"Every sample, {where}. While its polarity is unknown, an estimate may lie π from the encoder."
    return Plot("angle", "Angle in detail", caption, figure)


def _moment_of_interest(run: Run, overview: Overview) -> tuple[float, str]:
    names = scored_estimators(run)
    for name in sorted(names, key=lambda name: name != "fused"):
        size = np.fmax(np.abs(overview.minimum[f"error_{name}"]), np.abs(overview.maximum[f"error_{name}"]))
        size[~(overview.minimum[f"status_{name}"] > 0)] = np.nan
        if np.isfinite(size).any():
            worst = int(np.nanargmax(size))
            frame = run.read([f"error_{name}"], overview.edges_s[worst], overview.edges_s[worst + 1])
            return float(frame.t[np.nanargmax(np.abs(frame.data[0]))]), f"around the largest error of {name}"
    return run.duration_s, "at the end of the run"


def _few_turns(run: Run, channel: str, centre_s: float) -> tuple[float, float]:
    def around(span_s: float) -> tuple[float, float]:
        start_s = max(0.0, min(centre_s - span_s / 2, run.duration_s - span_s))
        return start_s, min(start_s + span_s, run.duration_s)

    steps = np.diff(run.read([channel], *around(_LONGEST_DETAIL_S)).data[0])
    turns = abs(float(np.nansum((steps + np.pi) % (2 * np.pi) - np.pi))) / (2 * np.pi)
    return around(min(_LONGEST_DETAIL_S, run.duration_s) * _TURNS_IN_DETAIL / max(turns, _TURNS_IN_DETAIL))


def _operation(run: Run, overview: Overview) -> Plot | None:
    speeds = [("speed_rpm", estimator_colour("encoder"), "encoder"), ("speed_ref_rpm", INK, "set-point")]
    currents = [("i_d", _OCHRE, "d axis"), ("i_q", _PLUM, "q axis")]
    currents += [("i_d_ref", _SLATE, "d set-point"), ("i_q_ref", INK, "q set-point")]
    groups = {"Speed (rpm)": speeds, "Current (A)": currents, "DC bus (V)": [("u_dc", _SLATE, "bus")]}
    drawn = _channel_panels(run, overview, groups)
    if not drawn:
        return None
    figure, panels = drawn
    drawing.mark_time_axis(panels, run)
    caption = "Each trace spans the least and greatest sample at that time, so it includes the injection's ripple."
    return Plot("operating-point", "Operating point", caption + _key(run), figure)


def _trip(run: Run) -> Plot | None:
    trip = next((event for event in run.events if event.kind == "trip"), None)
    if trip is None:
        return None
    trip_s = min(max(trip.sample / run.layout.sample_rate_hz, 0), run.duration_s)
    start_s, stop_s = max(trip_s - _BEFORE_TRIP_S, 0), min(trip_s + _BEFORE_TRIP_S / 4, run.duration_s)
    groups = {
        "Phase current (A)": [("i_a", _OCHRE, "a"), ("i_b", _PLUM, "b"), ("i_c", _SLATE, "c")],
        "DC bus (V)": [("u_dc", _SLATE, "bus")],
        "Speed (rpm)": [("speed_rpm", estimator_colour("encoder"), "encoder")],
    }
    drawn = _channel_panels(run, run.overview(None, drawing.POINTS, start_s, stop_s), groups)
    if not drawn:
        return None
    drawing.mark_time_axis(drawn[1], run, start_s, stop_s)
    return Plot("trip", "Before the trip", "The dashed red line is the trip.", drawn[0])


def _channel_panels(
    run: Run, overview: Overview, groups: dict[str, list[tuple[str, str, str]]]
) -> tuple[Figure, list[Axes]] | None:
    """A panel for each axis label, of the (channel, colour, name) that hold any sample."""
    held = {channel for channel, values in overview.maximum.items() if np.isfinite(values).any()}
    groups = {label: [trace for trace in traces if trace[0] in held] for label, traces in groups.items()}
    groups = {label: traces for label, traces in groups.items() if traces}
    if not groups:
        return None
    figure, panels = _stack(len(groups))
    for axes, (label, traces) in zip(panels, groups.items(), strict=True):
        entries = []
        if label.startswith("Speed") and "speed_rpm" not in held:  # with no encoder, the estimates stand in
            names = [name for name in run.layout.estimators if f"speed_{name}_rpm" in held]
            entries = [drawing.draw_estimate(axes, overview, f"speed_{name}_rpm", name) for name in names]
        entries += [drawing.draw_channel(axes, overview, *trace, dashed="_ref" in trace[0]) for trace in traces]
        drawing.add_legend(axes, entries)
        axes.set_ylabel(label)
        low, high = axes.get_ylim()
        if high - low < 1:  # a steady channel must not have its rounding blown up
            axes.set_ylim((low + high - 1) / 2, (low + high + 1) / 2)
    return figure, panels


def _key(run: Run) -> str:
    kinds = {event.kind for event in run.events}
    marks = {
        " Measurement windows are shaded.": bool(run.result and run.result.windows),
        " Gaps are yellow.": "gap" in kinds,
        " The dashed red line is the trip.": "trip" in kinds,
    }
    return "".join(text for text, present in marks.items() if present)
