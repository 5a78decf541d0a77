"""ASAM MDF: groups of channels, each group on its own clock."""

import gc
import sys
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np

from app.captures.binary.extras import check_unpacked_size, require
from app.captures.columns import with_unique_names
from app.captures.model import Capture, Channel, Clock, Progress
from app.captures.names import split_unit
from app.captures.units import tidy_unit

_SYNC_TIME = 1


def read_mdf(path: Path, stack: ExitStack, progress: Progress) -> Capture:
    asammdf = require("asammdf", "MDF", path)
    file = stack.enter_context(_open(asammdf, stack.enter_context(path.open("rb"))))
    check_unpacked_size(sum(8 * group.channel_group.cycles_nr * len(group.channels) for group in file.groups), path)
    channels, places, texts = [], [], []
    for number, group in enumerate(file.groups):
        master, clock = file.masters_db.get(number), None
        if master is not None and getattr(group.channels[master], "sync_type", _SYNC_TIME) == _SYNC_TIME:
            clock = Clock(group.channels[master].name, "s", file.get_master(number))
        for index, stored in enumerate(group.channels):
            if index == master or not group.channel_group.cycles_nr:
                continue
            values, invalid = file.get(group=number, index=index, samples_only=True, ignore_invalidation_bits=True)
            if values.ndim != 1 or values.dtype.kind not in "fiub":
                texts.append(stored.name)
                continue
            if invalid is not None:
                values = np.where(np.asarray(invalid), np.nan, values)
            name, unit = split_unit(stored.name)
            unit = tidy_unit(stored.unit or getattr(stored.conversion, "unit", "")) or unit
            channels.append(Channel(name, unit, values, clock))
            places.append(getattr(group.channel_group, "acq_name", "") or f"group {number + 1}")
        progress((number + 1) / len(file.groups))
    warnings = [f"Channels that are not plain numbers are left out: {', '.join(texts)}"] if texts else []
    return Capture(f"MDF {file.version}", with_unique_names(channels, places), warnings=warnings)


def _open(asammdf: ModuleType, file: BinaryIO) -> Any:
    """asammdf's half-built reader of a damaged file fails again in its destructor, which would print a traceback."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return asammdf.MDF(file)
        except Exception as error:
            cause = str(error)
        gc.collect()
        raise ValueError(cause)
    finally:
        sys.unraisablehook = hook
