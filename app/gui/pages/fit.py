"""A calibration: its values with their uncertainty, the error before and after, and its maps and curves."""

from functools import partial
from itertools import groupby

import pyqtgraph as pg
from PySide6.QtWidgets import QLayout, QTabWidget, QWidget

from app.bench.checklist import stages_of
from app.findings.charts import sheets_of
from app.findings.findings import ABOUT_HARMONICS, ABOUT_VALUES, Findings
from app.gui.dialogs import save_as
from app.gui.pages.checklist import ChecklistView
from app.gui.pages.map_sheet import MapSheet
from app.gui.plot import NEUTRAL, TRACE_COLOURS, Legend, Plot
from app.gui.session import Session
from app.gui.theme import scaled_font, units
from app.gui.widgets import Card, Table, allow, button, column, label, number, row, say, sentence
from app.palette import estimator_colour
from app.reports import write_calibration_report


class Fit(Card):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.tabs = session, QTabWidget()
        self.export_button = button("Export map…", self._export, "As CSV or MAT, which a rig can name as its flux map.")
        self.report_button = button("Report…", self._report, "An HTML page, and each figure as PDF.")
        corner = QWidget()
        corner.setLayout(row(self.export_button, self.report_button))
        self.tabs.setCornerWidget(corner)
        self.setLayout(column(self.tabs, margin=4))
        self.findings: Findings | None = None
        self.sheets: dict[str, MapSheet] = {}
        self.table = Table("Quantity", "Found", "Nameplate", "Off by")
        self.table.header().setStretchLastSection(False)
        self.harmonics = Table("Harmonic", "With no current (%)", "Largest (%)")
        self.notes, self.quality = label(wrap=True), label(role="muted", wrap=True)
        self.errors, self.drop, legend = Plot(), Plot("Phase current (A)"), Legend()
        self._errors_heading = label(role="heading")
        legend.show_entries({"before": NEUTRAL}, "and after, in colour")
        self._drop_curve = self.drop.curve(TRACE_COLOURS[0], width=2)
        self.errors.plotItem.showGrid(False, True)

        values = column(self.table, label(ABOUT_VALUES, "muted", wrap=True), grow=0)
        heading = row(self._errors_heading, legend, spacing=12, grow=1)
        self._add_tab("Values", values, column(self.notes, heading, self.errors, self.quality, spacing=8, grow=2), 60)
        about = label(ABOUT_HARMONICS, "muted", wrap=True)
        harmonics = column(label("Harmonics of the rotor's angle", "heading"), self.harmonics, about, grow=1)
        drop = column(label("The inverter's voltage drop (V)", "heading"), self.drop, grow=1)
        self._add_tab("Harmonics and drop", harmonics, drop, 45)
        self.checklist = ChecklistView()
        self.tabs.addTab(self.checklist, "Checklist")

    def show_findings(self, findings: Findings) -> None:
        self.findings = findings
        lacking = [sentence("there are no maps: " + findings.no_map_reason)] if findings.no_map_reason else []
        say(self.notes, "\n".join(f"• {note}" for note in findings.notes + lacking), "")
        self.quality.setText(findings.quality)
        allow(self.export_button, findings.no_map_reason and "this calibration has no map: " + findings.no_map_reason)
        sizes = [
            (each.name, number(100 * each.at_no_current, ".2f"), number(100 * each.largest, ".2f"))
            for each in findings.harmonics
        ]
        self.harmonics.fill(sizes or [(str(findings.no_harmonics_reason),)])
        self._drop_curve.setData(*(([], []) if findings.drop_v is None else (findings.drop_current_a, findings.drop_v)))
        self.show_units()
        calibration = findings.calibration
        self.checklist.show_stages(stages_of(calibration.bring_up, calibration.findings))
        if calibration.findings:
            self.tabs.setCurrentWidget(self.checklist)

    def show_units(self) -> None:
        if findings := self.findings:
            self._show_values(findings)
            self._show_errors(findings)
            self._show_maps(findings)

    def _export(self) -> None:
        assert self.findings
        save_as(
            self,
            self._session,
            "Export the flux map",
            "CSV (*.csv);;MATLAB (*.mat)",
            "flux-map.csv",
            self.findings.export,
        )

    def _report(self) -> None:
        assert self.findings
        write = partial(write_calibration_report, self.findings, figures="pdf", degrees=units().degrees)
        save_as(self, self._session, "Save the report", "HTML (*.html)", "calibration.html", write)

    def _add_tab(self, name: str, left: QLayout, right: QLayout, left_percent: int) -> None:
        tab, both = QWidget(), row(left, right, margin=10, spacing=16)
        both.setStretch(0, left_percent)
        both.setStretch(1, 100 - left_percent)
        tab.setLayout(both)
        self.tabs.addTab(tab, name)

    def _show_values(self, findings: Findings) -> None:
        rows: list[tuple[str, ...]] = []
        for group, values in groupby(findings.values, lambda value: value.group):
            rows.append((group,))
            rows += [(each.label(units()), each.in_words(units()), *each.beside_nameplate()) for each in values]
        for item, cells in zip(self.table.fill(rows), rows, strict=True):
            if len(cells) == 1:
                item.setFont(0, scaled_font(1.0, bold=True))

    def _show_errors(self, findings: Findings) -> None:
        errors, factor, highest = findings.errors_rad, units().factor("rad"), 1e-3
        self._errors_heading.setText(f"RMSD ({units().angle})")
        self.errors.plotItem.clear()
        self.errors.axis("bottom").setTicks([list(enumerate(errors))])
        for place, (name, (before, after)) in enumerate(errors.items()):
            for x, rad, colour in ((place - 0.22, before, NEUTRAL), (place + 0.22, after, estimator_colour(name))):
                if rad is not None:
                    rmsd = factor * rad
                    highest = max(highest, rmsd)
                    self.errors.addItem(pg.BarGraphItem(x=[x], height=[rmsd], width=0.4, brush=colour, pen=colour))
                    text = pg.TextItem(number(rmsd, ".3g" if rmsd > 0.1 else ".2g"), colour, anchor=(0.5, 1))
                    text.setFont(scaled_font(0.9, bold=True))
                    text.setPos(x, rmsd)
                    self.errors.addItem(text)
        self.errors.view.setRange(xRange=(-0.55, len(errors) - 0.45), yRange=(0, 1.2 * highest), padding=0)

    def _show_maps(self, findings: Findings) -> None:
        """The tab that was open stays open."""
        chosen = self.tabs.tabText(self.tabs.currentIndex())
        for old in self.sheets.values():
            self.tabs.removeTab(self.tabs.indexOf(old))
            old.deleteLater()
        plane = findings.plane
        self.sheets = {sheet.title: MapSheet(plane, sheet) for sheet in sheets_of(plane, units())} if plane else {}
        for index, (name, sheet) in enumerate(self.sheets.items(), 1):
            self.tabs.insertTab(index, sheet, name)
        names = [self.tabs.tabText(index) for index in range(self.tabs.count())]
        self.tabs.setCurrentIndex(names.index(chosen) if chosen in names else 0)
