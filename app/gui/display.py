"""Whether there is a screen, told without loading Qt."""

import os
import sys

NO_DISPLAY = "there is no display to open the window on. Without one, try: ipmsm-bench run speed-reversal"


def has_display() -> bool:
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    return named or sys.platform in ("win32", "darwin")
