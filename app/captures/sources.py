"""Opening a capture: one file of any format, or one file a channel."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from app.captures.columns import joined, with_unique_names
from app.captures.formats import SUFFIXES, binary_reader
from app.captures.model import (
    MAX_FILE_BYTES,
    MAX_FILES,
    Capture,
    Channel,
    Floats,
    Progress,
    Series,
    check_extent,
    part_of,
)
from app.captures.names import key, split_unit
from app.captures.text.table import read_table
from app.errors import BenchError, InputError
from app.messages import join

_NAMELESS = re.compile(r"ampl|amplitude|values?|data|y|volts?|voltage|current|untitled|waveform|column\d+")


@contextmanager
def open_capture(paths: Sequence[Path], progress: Progress | None = None) -> Iterator[Capture]:
    """The channels can be read until the block ends."""
    files = _files(paths)
    sizes = [file.stat().st_size for file in files]
    with ExitStack() as stack:
        parts = [
            _read(file, stack, part_of(progress, sum(sizes[:n]) / sum(sizes), sum(sizes[: n + 1]) / sum(sizes)))
            for n, file in enumerate(files)
        ]
        capture = parts[0] if len(parts) == 1 else _merge(parts, files)
        capture.source = ", ".join(map(str, paths))
        yield capture


def _files(paths: Sequence[Path]) -> list[Path]:
    files = [file for path in map(Path, paths) for file in (_inside(path) if path.is_dir() else [path])]
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(f"a capture is 1 to {MAX_FILES} files, not {len(files)}; name the files of one capture")
    for file in files:
        if not file.is_file():
            raise InputError(f"{file}: " + ("is not a regular file" if file.exists() else "does not exist"))
        if not file.stat().st_size:
            raise InputError(f"{file}: is empty")
        if file.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{file}: is larger than the limit of {MAX_FILE_BYTES >> 30} GB; save a shorter stretch")
    return list(dict.fromkeys(files))


def _inside(folder: Path) -> list[Path]:
    # A Rohde & Schwarz .Wfm.bin is read through the .bin beside it.
    ignored = re.compile(r"(?i)[.~]|readme|notes?\.txt|.*\.wfm\.bin$")
    files = [file for file in sorted(folder.iterdir()) if file.is_file() and not ignored.match(file.name)]
    for group in SUFFIXES:
        if any(file.suffix.lower() in group for file in files):
            wanted = (*group, ".txt") if group is SUFFIXES[0] else group
            return [file for file in files if file.suffix.lower() in wanted]
    raise InputError(f"{folder}: holds no capture files ({', '.join(itertools.chain(*SUFFIXES))})")


def _read(path: Path, stack: ExitStack, progress: Progress) -> Capture:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    with _reporting_damage(path):
        reader = binary_reader(path)
    if reader is None:
        capture = read_table(path, stack, progress)
    else:
        with _reporting_damage(path):
            capture = reader(path, stack, progress)
        capture.channels = [replace(channel, values=_Guarded(channel.values, path)) for channel in capture.channels]
    if not capture.channels:
        raise InputError(join(". ", [f"{path}: holds no channel of numbers", *capture.warnings]))
    check_extent(max(len(channel.values) for channel in capture.channels), len(capture.channels), path)
    progress(1.0)
    return capture


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """The libraries raise nearly any exception for a damaged file."""
    try:
        yield
    except BenchError:
        raise
    except BaseException as error:
        # A panic in a library written in Rust is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{path}: is damaged or cut short ({str(error)[:200]}); save or copy it again") from None


@dataclass(frozen=True)
class _Guarded:
    """Samples left on disk may turn out damaged when they are read."""

    values: Series
    path: Path

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> Floats:
        with _reporting_damage(self.path):
            return self.values[rows]


def _merge(parts: list[Capture], files: list[Path]) -> Capture:
    for part, file in zip(parts, files, strict=True):
        part.channels = [_named_after(file, part.channels[0])] if len(part.channels) == 1 else part.channels
    formats = ", ".join(dict.fromkeys(part.format for part in parts))
    merged, places = joined(formats, zip((file.stem for file in files), parts, strict=True), label_warnings=True)
    merged.channels = with_unique_names(merged.channels, places)
    return merged


def _named_after(file: Path, channel: Channel) -> Channel:
    aliases = [file.stem, file.name, *channel.aliases]
    # C1Trace00000, F0003CH1
    if found := re.search(r"(?i)^C(\d)(?!\d)|CH(\d)(?!\d)", file.stem):
        aliases += [f"{prefix}{found[1] or found[2]}" for prefix in ("C", "CH")]
    # run3_i_a
    if found := re.search(r"(?i)[-_ ]([iuv]_?(?:[abcuvw]|alpha|beta)|theta\w*)$", file.stem):
        aliases.append(found[1])
    name = file.stem if _NAMELESS.fullmatch(key(channel.name)) else channel.name
    return replace(channel, name=name, unit=channel.unit or split_unit(file.stem)[1], aliases=tuple(aliases))
