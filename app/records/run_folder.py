"""The files of a run's folder, and making a folder that no other run has."""

import errno
import itertools
import json
import math
import os
import re
import sys
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

from app.errors import InputError
from app.folders import runs_folder
from app.records.manifest import Manifest

MANIFEST = "manifest.json"
SAMPLES = "samples.tdms"
EXTREMES = "overview.bin"
EVENTS = "events.jsonl"
RESULT = "result.json"
PENDING_RESULT = "result.pending"

# Taken at the start, so that even a full disk has room to say how the run ended.
_RESULT_RESERVE_BYTES = 64 * 1024


def new_run_folder(name: str, parent: Path | None = None) -> Path:
    """Creates an empty folder named after the time and `name`, in the runs folder unless `parent` is given."""
    parent = runs_folder() if parent is None else Path(parent)
    stem = f"{datetime.now():%Y-%m-%d_%H%M%S}_{safe_name(name)}"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        for number in itertools.count(1):
            folder = parent / (stem if number == 1 else f"{stem}-{number}")
            try:
                folder.mkdir()
                break
            except FileExistsError:
                continue
    except OSError as error:
        raise InputError(f"{parent}: cannot hold a new run: {error.strerror}") from None
    return folder


def safe_name(text: str) -> str:
    """A piece of a file name that every operating system accepts."""
    text = text.encode(sys.getfilesystemencoding(), "replace").decode(sys.getfilesystemencoding())
    return re.sub(r"[^\w]+", "-", text)[:48].strip("-") or "run"


def claim_folder(folder: Path, manifest: Manifest) -> None:
    """Makes `folder` this run's by writing its manifest, which appears whole or not at all."""
    taken = InputError(f"{folder}: exists and is not an empty folder; runs are never overwritten, so choose a new name")
    pending = folder / "manifest.pending"
    content = to_json(manifest.model_dump(), indent=2)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise taken
        with pending.open("xb") as file:
            file.write(content)
        if (folder / MANIFEST).exists():  # another process got here first
            pending.unlink()
            raise taken
        pending.rename(folder / MANIFEST)
        (folder / PENDING_RESULT).write_bytes(b" " * _RESULT_RESERVE_BYTES)
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None


def publish_result(folder: Path, document: Mapping[str, Any]) -> None:
    """The result appears whole or not at all."""
    with (folder / PENDING_RESULT).open("r+b") as file:
        file.write(to_json(document, indent=2))
        file.truncate()
        file.flush()
        sync_file(file)
    (folder / PENDING_RESULT).rename(folder / RESULT)


def sync_file(file: BinaryIO) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network shares cannot sync
            raise


def to_json(document: Any, indent: int | None = None) -> bytes:
    return json.dumps(json_safe(document), indent=indent, ensure_ascii=False).encode(errors="replace") + b"\n"


def json_safe(value: Any) -> Any:
    """`value` in the types of strict JSON: NaN and infinity become None, and unknown objects text."""
    if isinstance(value, Mapping):
        return {str(key): json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return json_safe(value.tolist()) if hasattr(value, "tolist") else str(value)
