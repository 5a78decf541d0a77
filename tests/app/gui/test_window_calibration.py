"""The Commission view: maps, export, a file on show, and how high commissioning goes."""

import pytest
from PySide6.QtCore import QPoint
from PySide6.QtWidgets import QLabel

from app.bench.bench import Bench
from app.gui.dialogs import EnergiseDialog
from app.lab.emulation import emulated
from app.rigs.flux_maps import load_flux_map
from ipmsm_bench import save_calibration


def test_the_calibration_in_force_is_mapped_read_and_exported(user, tmp_path):
    page = user.view("Commission")
    user.idle()
    page.fit.tabs.setCurrentWidget(sheet := page.fit.sheets["Flux"])
    torque = sheet.maps[2]
    user.until(torque.isVisible)
    area, picture = torque.area(), torque.grab().toImage()
    above, below = (area.center() + QPoint(area.width() // 10, way * area.height() // 3) for way in (-1, 1))
    bands = [torque.chart.colours.index(picture.pixelColor(point).name().upper()) for point in (above, below)]
    assert bands[0] > len(torque.chart.colours) / 2 > bands[1]
    user.qtbot.mouseMove(torque, below)
    user.until(lambda: "Torque −" in sheet.reading.text())
    user.qtbot.mouseMove(torque, area.topLeft() + QPoint(2, 2))
    user.until(lambda: sheet.reading.text().endswith("not commissioned"))

    user.click(page.fit.export_button)
    user.name_file(tmp_path / "map.mat")
    assert load_flux_map(tmp_path / "map.mat").i_q[-1] > 8


def test_a_file_is_looked_at_without_being_used(user, calibration, tmp_path):
    motor = calibration.motor.model_copy(update={"pole_pairs": 5, "l_q_h": calibration.motor.l_d_h})
    save_calibration(calibration.model_copy(update={"motor": motor}), tmp_path / "surface.toml")
    page = user.view("Commission")
    user.click(page.look_button)
    user.name_file(tmp_path / "surface.toml")
    assert "no saliency" in page.fit.notes.text() and "not in use" in page.viewing.text()
    assert user.session.bench.calibration == calibration
    page.fit.tabs.setCurrentWidget(sheet := page.fit.sheets["Saliency"])
    user.until(sheet.isVisible)
    picture, middle = sheet.maps[0].grab().toImage(), sheet.maps[0].area().center()
    colours = [picture.pixelColor(middle + QPoint(step, 20)) for step in range(12)]
    assert "injection cannot work" in sheet.legend.text() and any(c.red() > 200 > c.green() for c in colours)
    user.click(page.back_button)
    user.idle()
    assert page.fit.findings.calibration == calibration and page.viewing.isHidden()
    assert page.fit.tabs.currentWidget() is page.fit.sheets["Saliency"]


def test_real_hardware_says_how_high_it_goes_before_it_is_confirmed(sit_down, tmp_path):
    (tmp_path / "again.toml").write_text("[[step]]\ncommission = true\n")
    with emulated() as (rig, emulator):
        user = sit_down(Bench(rig))
        plan, page = user.session.bench.commissioning_plan().in_words(), user.view("Commission")
        assert page.plan.text() == plan
        for view in ("Commission", "Sequence"):
            if view == "Sequence":
                user.drop(tmp_path / "again.toml")
                user.until(lambda: plan in user.window.view.problem.text())
            user.click(user.window.view.run_button)
            dialog = user.dialog(EnergiseDialog)
            assert any(plan in label.text() for label in dialog.findChildren(QLabel))
            dialog.reject()
        assert not emulator.switches.energised
        user.window.release()


@pytest.mark.slow
def test_the_checklist_shows_what_was_corrected_and_stays_after_a_failure(user):
    def shown(checklist):
        return {title.text(): (status.text(), text.text()) for status, title, text in checklist.rows}

    user.start()
    user.session.bench.stop()
    page = user.view("Commission")
    user.session.bench.inject("phase_open")
    user.click(page.run_button)
    user.until(lambda: "failed" in page.outcome.text())
    status, text = shown(page.checklist)["Sensor signs and order"]
    assert page.checklist.isVisible() and status == "to do" and "Phase b of the motor is open" in text
    assert shown(page.checklist)["Sensor offsets"][0] == "found" and shown(page.checklist)["Fit"][0] == "unknown"

    user.session.bench.inject(None)
    user.session.bench.inject("current_sensor_reversed")
    user.click(page.run_button)
    user.until(page.fit.checklist.isVisible)
    assert shown(page.fit.checklist)["Sensor signs and order"][0] == "corrected"
