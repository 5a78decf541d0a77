"""Compiled per-sample loops and the records that hold their state, for the estimators, the simulator and the app."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

#: A NumPy record: named fields that Python and kernels both read and write in place.
Record = Any

#: This only fuses multiply-adds; the other fast-math flags would lose NaN.
FAST_MATH = ("contract",)

#: Besides those in its own folder, a kernel calls only the ones at the top of these.
SHARED_KERNELS = tuple(Path(__file__).parents[1] / name for name in ("estimators", "hal/firmware"))

_kernels: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk. The kernel runs without the GIL, and may not allocate."""
    return _compile(function, nogil=True)


def live_kernel(function: Function) -> Function:
    """A kernel that runs for each live block, which keeps the GIL.

    A block takes microseconds, while getting the GIL back from a painting window takes milliseconds.
    """
    return _compile(function, nogil=False)


def _compile(function: Function, nogil: bool) -> Function:
    # numba's cache misses edits to a callee in another file, so its file name carries a stamp of the sources.
    folders = frozenset({Path(__file__).parent, *SHARED_KERNELS, Path(inspect.getfile(function)).parent})
    function.__qualname__ += f"_{_source_stamp(folders)}"
    # No kernel allocates, and without numba's runtime a call does not count references to each array.
    # Inlined, the small kernels keep their values in registers.
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": set(FAST_MATH), "_nrt": False, "forceinline": True}
    _kernels.append(numba.njit(cache=True, nogil=nogil, **options)(function))
    return cast(Function, _kernels[-1])


@contextmanager
def compile_progress(report: Callable[[float], None]) -> Iterator[None]:
    """Reports the fraction of the kernels that are ready, and nothing if all come from the disk's cache."""

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            report(sum(bool(known.overloads) for known in _kernels) / len(_kernels))

        def on_end(self, _: Any) -> None:
            """The next start reports it."""

    with event.install_listener("numba:compile", Listener()):
        yield


def record_type(**fields: Any) -> np.dtype[Any]:
    """Each field is a NumPy type, another record's, or (type, shape). Give it a line, with its meaning and unit."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)), align=True)


def new_record(kind: np.dtype[Any], **values: Any) -> Record:
    record = np.zeros(1, kind)[0]
    assign(record, **values)
    return record


def cell(record: Record) -> NDArray[Any]:
    """The record as a plain array of one, which reaches a kernel several microseconds sooner."""
    return np.asarray(record.base)


def assign(record: Record, **values: Any) -> None:
    for name, value in values.items():
        record[name] = value


@cache
def _source_stamp(folders: frozenset[Path]) -> str:
    sources = (path.read_bytes() for folder in sorted(folders) for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"kernel" in text)).hexdigest()[:8]
