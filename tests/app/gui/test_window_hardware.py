"""The window on the real drivers, against the emulator on loopback."""

import pytest
from PySide6.QtCore import Qt

from app.bench.bench import Bench
from app.bench.state import State
from app.gui.dialogs import EnergiseDialog
from app.lab.emulation import emulated


@pytest.fixture
def lab(sit_down):
    with emulated() as (rig, emulator):
        user = sit_down(Bench(rig))
        yield user, emulator
        user.window.release()


def confirm(user):
    dialog = user.dialog(EnergiseDialog)
    user.qtbot.keyClick(dialog.clear_box, Qt.Key.Key_Space)
    user.click(dialog.go_button)


def test_energising_takes_a_confirmation_and_the_bus_shows_live_until_discharged(lab):
    user, emulator = lab
    assert user.header.kind.text() == "REAL HARDWARE"
    assert "encoder" in user.live.controls.control.toolTip()
    assert "simulated" in user.window.menus.faults.menuAction().toolTip()
    user.click(user.header.start)
    dialog = user.dialog(EnergiseDialog)
    user.qtbot.keyClick(dialog, Qt.Key.Key_Return)
    user.qtbot.mouseClick(dialog.go_button, Qt.MouseButton.LeftButton)
    assert dialog.isVisible() and not user.session.tasks.running
    confirm(user)
    user.idle()
    assert emulator.switches == (True, True, True) and not user.session.demonstration
    assert user.header.bus.text().startswith("BUS LIVE")

    seen = []
    user.session.updated.connect(lambda: seen.append((user.session.snapshot.bus_live, user.header.bus.isVisible())))
    user.window.close()
    user.until(user.window.isHidden)
    assert not emulator.switches.energised and not user.session.snapshot.bus_live
    assert all(shown for live, shown in seen if live)


def test_an_unconfirmed_shutdown_is_shouted_and_keeps_the_window_open(lab):
    user, emulator = lab
    user.click(user.header.start)
    confirm(user)
    user.idle()
    emulator.inject("bus_dropped")
    user.window.close()
    banners = user.window.banners
    user.until(lambda: "may be energised" in banners.latest.text)
    assert "SHUTDOWN NOT CONFIRMED" in banners.alarm.text and user.window.isVisible()
    user.press(banners.latest, "Stay")
    user.until(user.window.menus.disconnect_action.isEnabled)
    user.choose(user.menu("Bench"), "Disconnect")
    user.idle()
    assert user.now.state == State.DISCONNECTED and banners.alarm.isVisible()
    user.press(banners.alarm, "The rig is safe now")
    user.until(banners.alarm.isHidden)
