"""Saving what the scope shows. It is taken at the click, not when the file has been named."""

from pathlib import Path

from PySide6.QtCore import QBuffer, Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QWidget

from app.errors import InputError
from app.gui.dialogs import ask_to_save
from app.gui.scope.traces import Traces
from app.gui.session import Notice, Session
from app.gui.tasks import Task
from app.records.export import export
from app.records.frame import Frame
from app.records.output import new_file

PICTURE_SCALE = 2


def save_data(parent: QWidget, session: Session, frame: Frame) -> None:
    """Every channel, as it was measured."""

    def chosen(path: Path) -> None:
        session.tasks.run(
            f"Saving {path.name}",
            lambda task: export(frame, path, progress=task.progress_or_stop),
            lambda count: session.noticed.emit(Notice(f"Saved {count} samples to {path}", "good")),
        )

    ask_to_save(parent, session, "Save the selection", "CSV (*.csv);;MATLAB (*.mat)", "selection.csv", chosen)


def save_picture(traces: Traces, session: Session) -> None:
    picture = QImage(traces.size() * PICTURE_SCALE, QImage.Format.Format_RGB32)
    picture.setDevicePixelRatio(PICTURE_SCALE)
    picture.fill(Qt.GlobalColor.white)
    for strip in traces.strips:
        strip.chooser.hide()
    traces.render(picture)
    for strip in traces.strips:
        strip.chooser.show()

    def write(path: Path, _: Task) -> None:
        if path.suffix.lower() != ".png":
            raise InputError(f"{path}: the name must end in .png")
        encoded = QBuffer()
        picture.save(encoded, "PNG")  # type: ignore[call-overload]
        with new_file(path) as file:
            file.write(encoded.data().data())

    def chosen(path: Path) -> None:
        saved = Notice(f"Saved {path}", "good")
        session.tasks.run(f"Saving {path.name}", lambda task: write(path, task), lambda _: session.noticed.emit(saved))

    ask_to_save(traces, session, "Save the plots", "PNG (*.png)", "plots.png", chosen)
