"""The window: the only package that imports Qt. It presents a `Bench`, and decides nothing about the rig."""

import os

import app.documents  # noqa: F401  (pydantic has to be loaded before PySide6)

os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"
