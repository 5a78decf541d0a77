"""Writing a file that appears whole or not at all, and replaces nothing unasked."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from app.errors import InputError

#: More than a calibration takes.
TRIAL_BYTES = 256_000


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path}: already exists and is left as it is; choose another name")


def refuse_unwritable(path: Path, overwrite: bool = False) -> None:
    """Before long work whose result goes to `path`."""
    try:
        if not overwrite or path.is_dir():
            refuse_existing(path)
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"{path}: cannot be written, because {folder} is not a folder that can be written to")
        # Only writing shows a full disk, a quota or a name that the file system will not take.
        with TemporaryDirectory(prefix=".", dir=folder) as trial, Path(trial, path.name).open("wb") as file:
            file.write(bytes(TRIAL_BYTES))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


@contextmanager
def new_file(path: Path, overwrite: bool = False) -> Iterator[BinaryIO]:
    """Yields a scratch file, which takes the name `path` once the block has succeeded."""
    scratch = path.parent / f".{secrets.token_hex(6)}.partial"
    try:
        if not overwrite:
            refuse_existing(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("xb") as file:
            yield file
        if not overwrite:
            refuse_existing(path)
        scratch.replace(path)
    except OSError as error:
        reason = f"{path.parent} is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{path}: cannot be written: {reason}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()
