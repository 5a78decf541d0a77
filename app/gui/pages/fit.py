"""A calibration: what was found beside the nameplate, and the error before and after."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QGridLayout

from app.gui.plot import NEUTRAL, TRACE_COLOURS, Legend, Plot
from app.gui.theme import scaled_font
from app.gui.widgets import Card, Table, column, label, number, row
from app.palette import estimator_colour
from estimators.calibration import Calibration
from estimators.drive_model import drop_curve
from estimators.parameters import Motor

MOTOR_ROWS = {
    "resistance_ohm": ("Resistance (Ω)", 1),
    "l_d_h": ("Ld (mH)", 1e3),
    "l_q_h": ("Lq (mH)", 1e3),
    "pm_flux_wb": ("Magnet flux (mWb)", 1e3),
}


class Fit(Card):
    def __init__(self) -> None:
        grid = QGridLayout()
        super().__init__(grid)
        self.table = Table("Quantity", "Found", "Nameplate", "Off by")
        self.errors, self.drop, legend = Plot(), Plot("Phase current (A)"), Legend()
        legend.show_entries({"before": NEUTRAL}, "and after, in each estimator's colour")
        self._drop_curve = self.drop.curve(TRACE_COLOURS[0], width=2)
        self.errors.plotItem.showGrid(False, True)
        errors = column(row(label("RMSD (rad)", "heading"), legend, spacing=12, grow=1), self.errors, grow=1)
        grid.setContentsMargins(14, 14, 14, 14)
        grid.setSpacing(16)
        grid.addLayout(column(label("The fit", "heading"), self.table), 0, 0, 2, 1)
        grid.addLayout(errors, 0, 1)
        grid.addLayout(column(label("The inverter's voltage drop (V)", "heading"), self.drop, grow=1), 1, 1)
        for index in (0, 1):
            grid.setColumnStretch(index, 1)
            grid.setRowStretch(index, 1)

    def show_calibration(self, calibration: Calibration, nameplate: Motor) -> None:
        self.table.fill(_rows(calibration, nameplate))
        current = np.linspace(-1, 1, 401) * (calibration.conditions.peak_current_a or 1.0)
        self._drop_curve.setData(
            current, drop_curve(calibration.drive, current) if calibration.drive else current * np.nan
        )
        before, after = calibration.quality.rmsd_before_rad, calibration.quality.rmsd_after_rad
        self.errors.plotItem.clear()
        self.errors.axis("bottom").setTicks([list(enumerate(after))])
        for place, name in enumerate(after):
            for x, rmsd, colour in (
                (place - 0.2, before.get(name), NEUTRAL),
                (place + 0.2, after[name], estimator_colour(name)),
            ):
                if rmsd is not None:
                    self.errors.addItem(pg.BarGraphItem(x=[x], height=[rmsd], width=0.36, brush=colour, pen=colour))
                    text = pg.TextItem(number(rmsd, ".4f"), colour, anchor=(0.5, 1))
                    text.setFont(scaled_font(0.9, bold=True))
                    text.setPos(x, rmsd)
                    self.errors.addItem(text)
        highest = max([*before.values(), *after.values(), 1e-3])
        self.errors.view.setRange(xRange=(-0.6, len(after) - 0.4), yRange=(0, 1.2 * highest), padding=0)


def _rows(calibration: Calibration, nameplate: Motor) -> list[tuple[str, ...]]:
    drive, made, rule = calibration.drive, calibration.conditions, calibration.polarity
    rows: list[tuple[str, ...]] = []
    for key, (name, scale) in MOTOR_ROWS.items():
        found, stated = getattr(calibration.motor, key) if drive else None, getattr(nameplate, key)
        apart = number(found / stated - 1 if found and stated else None, "+.1%")
        rows.append((name, number(found and scale * found), number(scale * stated), apart))
    if drive:
        offsets = (number(1e3 * each, ".1f") for each in (drive.current_offset_alpha_a, drive.current_offset_beta_a))
        rows += [
            ("Voltage delay (µs)", number(1e6 * drive.voltage_delay_s)),
            ("Current offsets α, β (mA)", ", ".join(offsets)),
            ("Current noise (mA)", number(1e3 * drive.current_noise_a, ".2g")),
            ("Flux left unexplained", number(calibration.quality.residual_fraction, ".1%")),
        ]
    rows += [
        ("Encoder offset (rad)", number(calibration.encoder.offset_rad)),
        ("Encoder direction", "forward" if calibration.encoder.direction > 0 else "reversed"),
        ("Asymmetry for polarity", number(rule.asymmetry, "+.0%") if rule else "none"),
    ]
    for name, fitted in calibration.corrections.items():
        rows += [
            (f"{name}: phase lag (rad)", number(fitted.phase_lag_rad, ".3f")),
            (f"{name}: ℓ1, ℓ3", f"{number(fitted.l1, '.3f')}, {number(fitted.l3, '.3f')}"),
            (f"{name}: ℓ2 (1/H)", number(fitted.l2_per_h)),
        ]
    return [*rows, ("Made with", f"{made.injection.amplitude_v:.3g} V, {made.injection.frequency_hz:.4g} Hz")]
