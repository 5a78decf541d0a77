"""A run's sample file: ordinary TDMS, one group of float32 channels in short segments.

npTDMS writes the header. The data segments are framed here, because npTDMS repeats every channel's metadata in
every segment, in Python, which is too slow at both ends for an hour's run. A segment here repeats it only when the
number of samples changes, as the format allows.
"""

import io
import os
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.errors import InputError
from app.records.manifest import Manifest
from app.records.run_folder import to_json

GROUP = "samples"

_LEAD_IN = struct.Struct("<4sIIQQ")  # tag, contents, version, bytes that follow, bytes of metadata
_TAG, _VERSION = b"TDSm", 4712
_HAS_METADATA, _NEW_OBJECT_LIST, _HAS_DATA = 1 << 1, 1 << 2, 1 << 3
_FLOAT32_TYPE, _VALUE_BYTES = 9, 4


def encode_header(manifest: Manifest) -> bytes:
    """Units, timing and a copy of the manifest, so that the file makes sense away from its folder."""
    from nptdms import ChannelObject, GroupObject, RootObject, TdmsWriter

    about = {
        "name": manifest.name.encode(errors="replace").decode(),
        "manifest": to_json(manifest.model_dump()).decode(),
    }
    timing = {
        "wf_increment": 1 / manifest.sample_rate_hz,
        "wf_start_offset": 0.0,
        "wf_xname": "t",
        "wf_xunit_string": "s",
    }
    channels = [
        ChannelObject(GROUP, name, np.empty(0, np.float32), {"unit_string": unit} | timing)
        for name, unit in manifest.channels.items()
    ]
    content = io.BytesIO()
    with TdmsWriter(content, version=_VERSION) as writer:
        writer.write_segment([RootObject(about), GroupObject(GROUP), *channels])
    return content.getvalue()


def embedded_manifest(path: Path) -> str | None:
    from nptdms import TdmsFile

    try:
        with path.open("rb") as file:
            lead_in = file.read(_LEAD_IN.size)
            header = lead_in + file.read(min(_LEAD_IN.unpack(lead_in)[3], 1 << 24))
        return TdmsFile.read(io.BytesIO(header)).properties["manifest"]
    except Exception:  # npTDMS has no one error for a damaged file
        return None


class SegmentEncoder:
    def __init__(self, channels: Sequence[str]) -> None:
        self._channels = list(channels)
        self._declared_samples = 0

    def encode(self, segments: NDArray[np.float32]) -> list[memoryview]:
        """The bytes of equally long segments, given with shape (segments, channels, samples)."""
        count, channels, samples = segments.shape
        data_bytes = channels * samples * _VALUE_BYTES
        lead_in = np.frombuffer(_LEAD_IN.pack(_TAG, _HAS_DATA, _VERSION, data_bytes, 0), "<u4")
        # One copy for the whole batch: each NumPy call may have to wait its turn for the GIL.
        words = np.empty((count, len(lead_in) + channels * samples), "<u4")
        words[:, : len(lead_in)] = lead_in
        words[:, len(lead_in) :].view("<f4").reshape(segments.shape)[...] = segments
        content = words.reshape(-1).view(np.uint8).data
        if samples == self._declared_samples:
            return [content]
        self._declared_samples = samples
        metadata = _metadata(self._channels, samples)
        contents = _HAS_METADATA | _NEW_OBJECT_LIST | _HAS_DATA
        first_lead_in = _LEAD_IN.pack(_TAG, contents, _VERSION, len(metadata) + data_bytes, len(metadata))
        return [memoryview(first_lead_in + metadata), content[_LEAD_IN.size :]]


class SampleFile:
    """The whole segments that the file held when this was made. Whatever follows them is ignored."""

    def __init__(self, path: Path, channels: Sequence[str]) -> None:
        self._path = path
        self._channels = list(channels)
        self._offsets: list[int] = []
        #: Segment k holds the samples from `edges[k]` up to `edges[k + 1]`.
        self.edges = np.cumsum([0, *self._find_segments()]) if path.exists() else np.zeros(1, np.int64)

    @property
    def samples(self) -> int:
        return int(self.edges[-1])

    def read(self, rows: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        data = np.empty((len(rows), stop - start), np.float32)
        if not data.size:
            return data
        lowest, span = min(rows), max(rows) - min(rows) + 1
        picks = np.array(rows) - lowest
        first, end = np.searchsorted(self.edges, start, "right") - 1, np.searchsorted(self.edges, stop)
        with self._path.open("rb", buffering=0) as file:
            for segment in range(first, end):
                begin, finish = int(self.edges[segment]), int(self.edges[segment + 1])
                block = np.empty((span, finish - begin), "<f4")
                file.seek(self._offsets[segment] + lowest * block[0].nbytes)
                if file.readinto(block.data) != block.nbytes:
                    raise InputError(f"{self._path}: has been shortened since it was opened; open the run again")
                left, right = max(begin, start), min(finish, stop)
                data[:, left - start : right - start] = block[picks, left - begin : right - begin]
        return data

    def _find_segments(self) -> list[int]:
        lengths: list[int] = []
        with self._path.open("rb", buffering=0) as file:
            size, position = os.fstat(file.fileno()).st_size, 0
            while position + _LEAD_IN.size <= size:
                file.seek(position)
                tag, _, _, following, metadata_bytes = _LEAD_IN.unpack(file.read(_LEAD_IN.size))
                end = position + _LEAD_IN.size + following
                if tag != _TAG or end > size or metadata_bytes > following:
                    break
                if following > metadata_bytes:
                    samples, rest = divmod(following - metadata_bytes, len(self._channels) * _VALUE_BYTES)
                    if not lengths and file.read(metadata_bytes) != _metadata(self._channels, samples):
                        raise InputError(
                            f"{self._path}: does not hold the channels that the manifest lists, as they were "
                            "recorded; if another program saved it, restore the original"
                        )
                    if rest:
                        break
                    self._offsets.append(position + _LEAD_IN.size + metadata_bytes)
                    lengths.append(samples)
                position = end
        return lengths


def _metadata(channels: Sequence[str], samples: int) -> bytes:
    index = struct.pack("<IIIQI", 20, _FLOAT32_TYPE, 1, samples, 0)  # its length, type, dimension, count, properties
    paths = [f"/'{GROUP}'/'{name.replace(chr(39), chr(39) * 2)}'".encode() for name in channels]
    return struct.pack("<I", len(paths)) + b"".join(struct.pack("<I", len(path)) + path + index for path in paths)
