"""The oscilloscope, which takes single records and plays no part in running the rig."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class ScopeRecord:
    start_s: float
    interval_s: float
    #: By the name of the signal, in its unit. A sample that is off the screen is ±infinity.
    signals: dict[str, NDArray[np.float32]]


class Scope(ABC):
    @abstractmethod
    def open(self) -> str:
        """Connect and return the scope's identity. Changes nothing on it."""

    @abstractmethod
    def close(self) -> None:
        """Release the link. Never raises, and may be called twice."""

    @abstractmethod
    def record(self, duration_s: float, progress: Callable[[float], None]) -> ScopeRecord:
        """Take a new record that lasts at least `duration_s`. `progress` is given the fraction done."""

    @property
    def address(self) -> str | None:
        """Names the physical device, so that two programs cannot take it at once."""
        return None
