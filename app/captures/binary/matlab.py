"""MAT files: v4 to v7 through SciPy, and v7.3 (HDF5) through h5py."""

import math
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from app.captures.binary.extras import check_unpacked_size, require
from app.captures.binary.variables import MAX_NESTING, from_variables
from app.captures.model import Capture, Progress
from app.errors import InputError

MAX_OBJECTS = 100_000
_OBJECTS_LEFT_OUT = "MATLAB objects (table, timeseries, string) cannot be read; save plain vectors or a struct"


def read_mat(path: Path, _stack: ExitStack, _progress: Progress) -> Capture:
    from scipy.io import loadmat, whosmat

    check_unpacked_size(path.stat().st_size, path)
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        try:
            listed = whosmat(file)
        except TypeError:  # SciPy cannot list a file that holds an object
            listed = []
        check_unpacked_size(sum(8 * math.prod(shape) for _, shape, _ in listed), path)
        variables = loadmat(file, simplify_cells=True)
    capture = from_variables("MAT", {name: value for name, value in variables.items() if name[:2] != "__"}, str(path))
    capture.warnings += [_OBJECTS_LEFT_OUT] if "__function_workspace__" in variables else []
    return capture


def read_hdf5(path: Path, stack: ExitStack, _progress: Progress) -> Capture:
    h5py = require("h5py", "MAT v7.3", path)
    file = stack.enter_context(h5py.File(path, "r"))
    visited = 0

    def convert(node: Any, depth: int) -> Any:
        """The same dicts, lists, text and arrays as SciPy gives, with long arrays left on disk."""
        nonlocal visited
        visited += 1
        if depth > MAX_NESTING or visited > MAX_OBJECTS:
            raise InputError(f"{path}: has more than {MAX_OBJECTS:,} variables or {MAX_NESTING} levels of structs")
        if isinstance(node, h5py.Group):
            # Links to other files are not followed.
            own = [name for name in node if name[0] != "#" and isinstance(node.get(name, getlink=True), h5py.HardLink)]
            fields = {name: convert(node[name], depth + 1) for name in own}
            lists = [value for value in fields.values() if isinstance(value, list)]
            if depth and lists and len(lists) == len(fields) and len(set(map(len, lists))) == 1:
                return [dict(zip(fields, values, strict=True)) for values in zip(*lists, strict=True)]
            return fields
        if not isinstance(node, h5py.Dataset) or node.attrs.get("MATLAB_empty") or not node.size:
            return ""
        if node.external or node.is_virtual or "MATLAB_object_decode" in node.attrs:
            return ""
        if h5py.check_dtype(ref=node.dtype):
            check_unpacked_size(node.size * 1024, path)
            return [convert(file[reference], depth + 1) if reference else "" for reference in np.ravel(node[()])]
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return "".join(map(chr, np.ravel(node[()]))) if node.size < 4096 else ""
        return node

    capture = from_variables("MAT v7.3", convert(file, 0), str(path))
    capture.warnings += [_OBJECTS_LEFT_OUT] if "#subsystem#" in file else []
    return capture
