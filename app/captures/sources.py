"""Opening a capture: one file of any format, or one file a channel."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from app.captures.binary.matlab import read_hdf5, read_mat
from app.captures.binary.mdf import read_mdf
from app.captures.binary.npz import read_npz
from app.captures.binary.tdms import read_tdms
from app.captures.columns import with_unique_names
from app.captures.model import (
    MAX_CHANNELS,
    MAX_FILE_BYTES,
    MAX_FILES,
    MAX_ROWS,
    Capture,
    Channel,
    Floats,
    Progress,
    Series,
    part_of,
)
from app.captures.names import key, split_unit
from app.captures.text.table import read_table
from app.errors import BenchError, InputError

#: The files of a folder that are read. A file named on its own is recognised by its content.
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".lvm", ".tdms", ".mat", ".mf4", ".mdf", ".npz", ".h5")

Reader = Callable[[Path, ExitStack, Progress], Capture]
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES: dict[bytes, Reader] = {
    b"TDSm": read_tdms, b"MDF     ": read_mdf, b"UnFinMF ": read_mdf, b"PK\x03\x04": read_npz,
    b"MATLAB 7.3": read_hdf5, _HDF5: read_hdf5, b"MATLAB 5.0": read_mat,
}  # fmt: skip
_NAMELESS = re.compile(r"ampl|amplitude|values?|data|y|volts?|voltage|current|untitled|column\d+")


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
    files = []
    for path in map(Path, paths):
        if not path.is_dir():
            files.append(path)
            continue
        inside = [file for file in sorted(path.iterdir()) if file.suffix.lower() in SUFFIXES and file.is_file()]
        inside = [file for file in inside if not re.match(r"(?i)[.~]|readme|notes?\.txt", file.name)]
        if not inside:
            raise InputError(f"{path}: holds no capture files ({', '.join(SUFFIXES)})")
        files += inside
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


def _read(path: Path, stack: ExitStack, progress: Progress) -> Capture:
    try:
        with path.open("rb") as file:
            head = file.read(520)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    reader = next((reader for signature, reader in _SIGNATURES.items() if head.startswith(signature)), None)
    if reader is None and path.suffix.lower() == ".mat" and b"\0" in head:
        reader = read_hdf5 if head.endswith(_HDF5) else read_mat
    if reader is None:
        capture = read_table(path, stack, progress)
    else:
        with _reporting_damage(path):
            capture = reader(path, stack, progress)
        capture.channels = [replace(channel, values=_Guarded(channel.values, path)) for channel in capture.channels]
    if not capture.channels:
        raise InputError(". ".join([f"{path}: holds no channel of numbers", *capture.warnings]))
    if len(capture.channels) > MAX_CHANNELS or max(len(channel.values) for channel in capture.channels) > MAX_ROWS:
        raise InputError(f"{path}: is past the limit of {MAX_CHANNELS} channels or {MAX_ROWS:,} rows; save fewer")
    progress(1.0)
    return capture


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """The libraries raise nearly any exception for a damaged file."""
    try:
        yield
    except BenchError:
        raise
    except Exception as error:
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
    merged, places = Capture(", ".join(dict.fromkeys(part.format for part in parts)), []), []
    for part, file in zip(parts, files, strict=True):
        merged.channels += [_named_after(file, part.channels[0])] if len(part.channels) == 1 else part.channels
        merged.time_columns += part.time_columns
        merged.warnings += [f"{file.name}: {warning}" for warning in part.warnings]
        places += [file.stem] * len(part.channels)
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
