"""The optional libraries behind some formats, and the limit on what is unpacked into memory."""

import importlib
from pathlib import Path
from types import ModuleType

from app.captures.model import MAX_UNPACKED_BYTES
from app.errors import InputError


def require(module: str, format_name: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{path}: reading {format_name} needs {module}, which is not installed; "
            'install it with: pip install "ipmsm-bench[formats]"'
        ) from None


def check_unpacked_size(size: float, path: Path) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GB for this format; "
            "save a shorter stretch or fewer channels"
        )
