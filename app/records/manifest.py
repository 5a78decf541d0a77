"""What is known about a run before its first sample."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from app import __version__

#: Version 1 has no `Repeats` in its events, and version 2 no findings in its result. They are otherwise the same.
RUN_FORMAT_VERSION = 3


class Manifest(BaseModel):
    model_config = ConfigDict(frozen=True)

    format_version: int = RUN_FORMAT_VERSION
    software_version: str = __version__
    started: str = Field(default_factory=lambda: datetime.now().astimezone().isoformat(timespec="seconds"))
    name: str
    note: str = ""
    simulated: bool
    seed: int | None = None
    sample_rate_hz: float
    channels: dict[str, str]  # name: unit
    rig: dict[str, Any]
    calibration: dict[str, Any] | None = None
    sequence: dict[str, Any] | None = None
    instruments: dict[str, str] = Field(default_factory=dict)  # role: identity
