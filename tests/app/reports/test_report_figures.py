import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from app.palette import ESTIMATOR_COLOURS, estimator_colour
from app.records.reader import open_run
from app.reports import wording
from app.reports.run_figures import run_plots
from app.reports.style import figure_style, new_figure, plain, save_figure
from tests.app.records.synthetic import record, turning


def test_wraps_draw_no_strokes_and_a_one_sample_peak_is_drawn(tmp_path):
    frame = turning(20_000)
    frame["error_lti"][:] = (np.linspace(0, 20, len(frame)) + np.pi / 2) % np.pi - np.pi / 2
    frame["error_fused"][7777] = 0.9
    with figure_style():
        figures = {plot.name: plot.figure for plot in run_plots(open_run(record(tmp_path, frame)))}
    lti, _, fused = (
        [path.vertices[:, 1] for band in axes.collections for path in band.get_paths()]
        for axes in figures["angle-error"].axes
    )
    assert len(lti) > 6 and max(np.abs(np.diff(outline)).max() for outline in lti) < 0.1
    assert max(outline.max() for outline in fused) == pytest.approx(0.9)
    for line in figures["angle"].axes[0].lines:
        assert np.isnan(line.get_ydata()).any() and np.nanmax(np.abs(np.diff(line.get_ydata()))) < 1
        assert line.get_color() == estimator_colour(line.get_label())
        assert line.get_xdata()[0] < 7777 / 5000 < line.get_xdata()[-1]


def test_plain_text_is_not_mathematics_and_the_users_style_is_restored(tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        with figure_style():
            figure = new_figure(1)
            for text in ("$\\nope{$", "\\$a\\$ $b_$", "a\x00\nb"):
                figure.text(0, 0, plain(text))
        assert b"<svg" in save_figure(figure, tmp_path / "f.svg").read_bytes()
        assert matplotlib.rcParams["text.usetex"]


def test_every_colour_is_legible_on_light_and_dark():
    def luminance(colour):
        linear = [v / 12.92 if v <= 0.04045 else ((v + 0.055) / 1.055) ** 2.4 for v in to_rgb(colour)]
        return np.dot(linear, [0.2126, 0.7152, 0.0722]) + 0.05

    custom = {estimator_colour(f"mine{number}") for number in range(100)}
    assert len(custom) > 4 and custom.isdisjoint(ESTIMATOR_COLOURS.values())
    for colour in [*custom, *ESTIMATOR_COLOURS.values()]:
        assert luminance("#FFFFFF") / luminance(colour) >= 3 and luminance(colour) / luminance("#2B2B2B") >= 3


def test_a_fraction_short_of_all_is_not_shown_as_all():
    assert [wording.percent(fraction) for fraction in (0.99999, 1.0, 0.57)] == ["99.9 %", "100.0 %", "57.0 %"]
