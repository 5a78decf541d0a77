"""A deep-memory record from the rig's oscilloscope, saved so that `replay` and `inspect` read it unaided."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from app.bench.backend import claim
from app.errors import InputError
from app.records.output import new_file, refuse_unwritable
from app.rigs.hardware import build_scope
from app.rigs.rig import Rig
from hal.scope import ScopeRecord

CAPTURE_FORMAT_VERSION = 1
SHORTEST_S, LONGEST_S = 1e-3, 500.0
#: Our own keys, and the parameters of `numpy.savez`.
RESERVED = ("t", "format_version", "instrument", "file", "allow_pickle")


def capture(
    rig: Rig, out: Path, duration_s: float, progress: Callable[[float], None], overwrite: bool = False
) -> ScopeRecord:
    """Takes only the scope, so that another program can drive the rig meanwhile."""
    if not SHORTEST_S <= duration_s <= LONGEST_S:
        raise InputError(f"a capture lasts {SHORTEST_S:g} to {LONGEST_S:g} s, not {duration_s:g}")
    if out.suffix.lower() != ".npz":
        raise InputError(f"{out}: a capture is saved as NPZ, so end its name with .npz")
    if not (scope := build_scope(rig)):
        raise InputError(f"{rig.source}: has no [devices.scope]; add one, or try the rig file that emulate writes")
    refuse_unwritable(out, overwrite)
    with ExitStack() as held:
        if scope.address:
            held.enter_context(claim(scope.address))
        held.callback(scope.close)
        identity = scope.open()
        record = scope.record(duration_s, progress)
    count = len(next(iter(record.signals.values())))
    arrays: dict[str, Any] = {"t": record.start_s + record.interval_s * np.arange(count)}
    arrays |= {f"{name}_signal" if name in RESERVED else name: values for name, values in record.signals.items()}
    with new_file(out, overwrite) as file:
        np.savez(file, **arrays, format_version=CAPTURE_FORMAT_VERSION, instrument=identity)
    return record
