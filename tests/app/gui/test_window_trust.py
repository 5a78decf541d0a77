"""The window shows what is in force, and nothing happens by a slip of the hand."""

import ast
import re
from pathlib import Path

import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QAbstractButton, QComboBox, QLabel, QLineEdit, QTabBar

import app
from app.bench.bench import Bench
from app.bench.slow_devices import DEVICE_ADVICE
from app.bench.state import State, Trip
from app.errors import RigError
from app.gui.advice import name_controls
from app.gui.dialogs import TickDialog
from app.gui.in_force import rig_path
from app.gui.pages.verdict import Verdict
from app.gui.session import Notice
from app.messages import Action, MapOption, Message
from app.records.reader import list_runs
from app.records.result import RunResult

RIG = """name = "mine"
[motor]
pole_pairs = 3
resistance_ohm = 0.43
l_d_h = 3.38e-3
l_q_h = 5.07e-3
pm_flux_wb = 0.1323
[injection]
frequency_hz = 400
amplitude_v = 2
[commissioning]
automatic = false
[bus]
voltage_v = 521
[limits]
current_a = 10
"""
SMALL = RIG.replace("521", "48").replace("current_a = 10", "current_a = 2")


@pytest.fixture
def own(sit_down, calibration, tmp_path):
    (file := tmp_path / "mine.toml").write_text(RIG)
    return sit_down(Bench(file, calibration)), file


def test_saving_the_rig_in_force_puts_its_limits_in_force_and_keeps_the_calibration(own, calibration):
    user, file = own
    page = user.view("Rig")
    user.until(lambda: page.verdict.property("role") == "good")
    page.editor.setPlainText(SMALL)
    user.until(lambda: "NOT in force" in page.verdict.text())
    assert page.verdict.property("role") == "warning" and user.header.limits.text().startswith("521 V")
    user.click(user.header.start)
    assert "Nothing was started" in user.window.banners.latest.text and not user.session.rig_task

    user.qtbot.keyClick(page.editor, Qt.Key.Key_S, Qt.KeyboardModifier.ControlModifier)
    user.until(lambda: "and in force" in page.verdict.text())
    assert file.read_text() == SMALL and user.header.limits.text() == "48 V · max 2 A, 1500 RPM"
    assert user.session.bench.calibration == calibration
    user.click(user.header.start)
    user.until(lambda: user.session.snapshot.state == State.RUNNING)
    assert user.now.bus_voltage_v == pytest.approx(48, abs=2)


def test_a_file_changed_elsewhere_holds_up_start_and_another_motor_loses_the_calibration_aloud(own):
    user, file = own
    file.write_text(SMALL.replace("0.43", "0.9"))
    user.click(user.header.start)
    assert not user.session.rig_task
    user.press(user.window.banners.latest, "Load the file")
    user.idle()
    assert user.header.limits.text().startswith("48 V") and not user.session.bench.calibration
    user.press(user.window.banners.latest, "Use that one anyway")
    user.until(lambda: user.session.bench.calibration)


def test_an_automatic_calibration_is_made_again_and_one_that_was_given_is_kept(sit_down, calibration, tmp_path):
    (file := tmp_path / "small.toml").write_text(rig_path("paper-bench").read_text("utf-8").replace("521", "48"))
    for given in (calibration, None):
        user = sit_down(Bench(calibration=given))
        user.click(user.live.controls.connect_button)
        user.idle()
        user.session.open_rig(str(file))
        user.idle()
        assert "48 V" in user.header.limits.text() and user.session.bench.calibration == given


def test_no_message_moves_a_control(user):
    def places():
        user.qtbot.wait(20)
        kinds = (QAbstractButton, QLineEdit, QComboBox, QTabBar)
        controls = [each for kind in kinds for each in user.window.findChildren(kind) if each.isVisible()]
        return {each: each.mapTo(user.window, QPoint()) for each in controls}

    user.start()
    before = places()
    user.type(user.live.controls.fields["speed_rpm"], "9000")
    assert "the rig's limit on speed (RPM)" in user.window.banners.latest.text
    user.type(user.live.controls.fields["injection_hz"], "625")
    user.session.bench.inject("over_current")
    user.until(lambda: user.window.banners.trip.notice)
    user.idle()
    user.session.other_alarms = ("the DC bus did not answer",)
    user.session.noticed.emit(Notice("a long story " * 200))
    user.scope.pause()
    user.session.poll()
    after = places()
    assert len(before) > 25 and {each: after.get(each) for each in before} == before


def test_an_alarm_takes_a_tick_and_a_click_to_close_on_even_when_disconnected(user):
    user.session.other_alarms = ("the DC bus did not answer",)
    user.window.close()
    user.press(user.window.banners.latest, "Close anyway…")
    dialog = user.dialog(TickDialog)
    user.qtbot.mouseClick(dialog.go_button, Qt.MouseButton.LeftButton)
    user.qtbot.keyClick(dialog, Qt.Key.Key_Return)
    assert user.window.isVisible()
    user.confirm()
    assert user.window.isHidden()


def test_three_banners_leave_each_button_its_whole_label(user):
    user.start()
    user.session.bench.inject("nan")
    user.until(lambda: user.session.snapshot.trip_run)
    user.session.other_alarms = ("the DC bus did not answer",)
    user.session.bench.inject(None)
    user.window.close()
    user.until(lambda: "stays open" in user.window.banners.latest.text)
    user.qtbot.wait(20)
    buttons = [each for each in user.window.banners.findChildren(QAbstractButton) if each.isVisible()]
    assert len(buttons) >= 6 and not [each.text() for each in buttons if each.width() < each.sizeHint().width()]


def test_a_button_that_has_just_appeared_takes_no_click(user):
    pressed = []
    user.session.noticed.emit(Notice("Sure?", "warning", {"Yes": lambda: pressed.append(True)}))
    (yes,) = (each for each in user.window.banners.findChildren(QAbstractButton) if each.text() == "Yes")
    user.qtbot.mouseClick(yes, Qt.MouseButton.LeftButton)
    assert not pressed
    user.click(yes)
    assert pressed


def test_a_double_click_on_record_goes_on_recording(user):
    user.start()
    user.session._record_settling.setInterval(60_000)  # however slow this PC is
    user.click(user.header.record)
    user.idle()
    user.qtbot.mouseClick(user.header.record, Qt.MouseButton.LeftButton)
    user.idle()
    assert user.now.recording and not list_runs()[0].result


def test_aborting_commission_says_which_fit_is_shown(user, calibration):
    page = user.view("Commission")
    user.click(page.run_button)
    user.until(lambda: user.now.state == State.RUNNING)
    user.click(user.window.status.abort)
    user.idle()
    assert "aborted. The earlier fit stays in use" in page.outcome.text() and page.outcome.isVisible()
    assert "stopped before it was done" in user.window.banners.latest.text
    assert user.session.bench.calibration == calibration


FLAG = re.compile(r"(?<![\w-])--[a-z]|`(ipmsm-bench |commission`)")
#: The first defines the typed parts, and the window never shows what the others say.
MAY_SPELL_A_FLAG = ("messages.py", "cli/", "firmware/sources.py", "lab/serving.py", "lab/default_watchdogs.py")


def test_advice_names_a_control():
    advice = Message("as in ", MapOption("i_a", "CH1", scale="10"), ", or ", MapOption("t", "5kHz"), ".")
    assert advice == "as in --map i_a=CH1*10, or --map t=5kHz."
    assert name_controls(advice) == (
        "as in “Signal Phase a current, Scale 10” on the row of CH1, or “5kHz” in the Time field."
    )
    assert name_controls(Message(MapOption("duty_a", "a*b:c", divisor=2))) == (
        "“Signal Duty of phase a, Scale 0.5” on the row of a*b:c"
    )
    for path in ("saved to /data/--rig/a--map", "my --map t=1 --rig.csv"):
        assert name_controls(Message(path, ": ", Action.GIVE_RIG)) == f"{path}: open a rig file"


@pytest.mark.parametrize("part", [*Action, MapOption("theta"), MapOption("theta", "none"), MapOption("t", unit="ms")])
def test_the_window_has_words_without_a_flag_for_each_part(part):
    assert not FLAG.search(name_controls(Message(part)))


@pytest.mark.parametrize(
    ("head", "rate", "words"),
    [
        ("t,CH1,CH2", "", "“Signal Phase a current” on the row of CH1"),
        ("t,i_a,i_b", "0kHz", "“0kHz” in the Time field: the rate"),
        ("t,i_a,i_b", "", "say so as in “t:ms” in the Time field"),
        ("x [V],i_a,i_b", "", "give the rate with “5kHz” in the Time field"),
    ],
)
def test_a_capture_is_doubted_and_refused_in_the_windows_words(user, tmp_path, head, rate, words):
    (file := tmp_path / "scope.csv").write_text("\n".join([head, *(f"{k},{k % 3},{k % 5}" for k in range(200))]))
    page = user.view("Capture")
    page.open_files([file])
    user.until(page.replay_button.isEnabled)
    assert "Time field" in page.problem.text() and not FLAG.search(page.problem.text())
    page.rate.setText(rate)
    user.click(page.replay_button)
    user.until(lambda: page.problem.property("role") == "danger")
    assert words in page.problem.text() and not FLAG.search(page.problem.text())


def test_a_trips_advice_reaches_the_window_without_its_flag(user):
    trip = Trip("the bus reports a fault", DEVICE_ADVICE)
    assert str(trip).endswith("(at a terminal, with check --reset)")

    def fail(_):
        raise RigError(str(trip))

    user.session.tasks.run("", fail)
    user.until(lambda: user.window.banners.latest.notice)
    assert user.window.banners.latest.text == "The bus reports a fault. Remove the cause, then reset."
    page = user.view("Sequence").findChild(Verdict)
    page.show_result("run", RunResult(outcome="tripped", cause=str(trip), warnings=[DEVICE_ADVICE]))
    assert [text for each in page.findChildren(QLabel) if FLAG.search(text := each.text())] == []


def test_no_message_that_the_window_can_show_is_left_with_a_flag():
    def messages(node):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "x" for part in node.values)
        elif isinstance(node, ast.Constant):
            yield str(node.value)
        elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):  # a docstring
            for child in ast.iter_child_nodes(node):
                yield from messages(child)

    root = Path(app.__file__).parent
    spelt = [
        file.relative_to(folder).as_posix()
        for folder in (root, *(root.parent / name for name in ("estimators", "hal", "sim_backend")))
        for file in sorted(folder.rglob("*.py"))
        for text in messages(ast.parse(file.read_text(encoding="utf-8")))
        if FLAG.search(text)
    ]
    assert sum(name.startswith(MAY_SPELL_A_FLAG) for name in spelt) > 10
    assert [name for name in spelt if not name.startswith(MAY_SPELL_A_FLAG)] == []
