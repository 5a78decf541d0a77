"""What the window offers follows the user's own rig and files, and can be read."""

import numpy as np
import pytest
from PySide6.QtWidgets import QPushButton

from app.gui.plot import Plot
from app.labels import keys_in_words
from app.messages import Key, Message
from app.rigs.rig import built_in_rigs
from app.traces.measures import decibel_range


def test_advice_on_a_rig_names_a_button_that_works(user):
    page = user.view("Rig")
    page.editor.setPlainText(page.editor.toPlainText() + "# mine\n")
    user.until(lambda: page.verdict.text().endswith("until you save it."))
    page.rigs.setCurrentRow(list(built_in_rigs()).index("realistic-bench"))
    user.until(lambda: page.verdict.text().endswith("until you press Use this rig.") and page.use_button.isEnabled())
    page.editor.setPlainText(page.editor.toPlainText() + "# mine\n")
    user.until(lambda: page.verdict.text().endswith("until you press See it turn.") and page.turn_button.isEnabled())


def test_the_sweep_on_offer_follows_the_rig_and_keeps_what_was_typed(user):
    page = user.view("Sweep")
    (_, frequencies), (_, amplitudes) = page.axes
    assert (frequencies.text(), amplitudes.text()) == ("200; 300; 400", "1; 2; 3")
    user.type(frequencies, "250; 500")
    user.session.open_rig("realistic-bench", pytest.fail)
    user.until(lambda: amplitudes.text() == "5; 10; 15")
    assert frequencies.text() == "250; 500"
    user.type(amplitudes, "")
    assert page.problem.text().startswith("2 points")


def test_the_rig_beside_one_capture_is_not_kept_for_the_next(user, tmp_path):
    t = np.arange(100) / 1000
    for name in ("theirs", "mine"):
        (tmp_path / name).mkdir()
        np.savetxt(tmp_path / name / "log.csv", np.c_[t, np.sin(99 * t)], delimiter=",", header="t,CH1", comments="")
    (tmp_path / "theirs" / "rig.toml").touch()
    for name, rig in (("theirs", "theirs/rig.toml"), ("mine", "The bench's rig")):
        user.drop(tmp_path / name / "log.csv")
        user.idle()
        assert user.window.view.rig.currentText() == rig


def test_the_buttons_of_a_calibration_have_their_whole_height(user):
    fit = user.view("Commission").fit
    user.until(fit.isVisible)
    assert all(each.height() >= each.sizeHint().height() for each in fit.tabs.cornerWidget().findChildren(QPushButton))


def test_an_axis_has_room_for_words_that_come_later(qtbot):
    bare, named, later = Plot(), Plot(y_label="RMSD"), Plot()
    later.set_label("left", "RMSD")
    for plot in (bare, named, later):
        qtbot.addWidget(plot)
    assert later.axis("left").fixedWidth == named.axis("left").fixedWidth > bare.axis("left").fixedWidth + 10


def test_a_spectrum_reaches_95_db_below_its_peak():
    for peak_db in np.linspace(-40, 40, 81):
        bottom, top = decibel_range(peak_db)
        assert bottom < peak_db - 94 and top >= peak_db + 5


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (
            Message(Key("i_q_a"), " is 9, above ", Key("limits.current_a"), "."),
            "q current (A) is 9, above the rig's limit on current (A).",
        ),
        (Message(Key("acceleration_rpm_s"), " must be above 0"), "acceleration (RPM/s) must be above 0"),
        ("/lab/motor_a/limits.toml: no 'speed_rpm'", None),
        (Message("/lab/my motor_a (2): ", Key("injection.frequency_hz"), " and ", Key("hold")), None),
        ("phase_a.toml and limits.toml", None),
    ],
)
def test_keys_become_words_but_names_stay(message, words):
    assert keys_in_words(message) == (words or message)
