"""The inverter's reading of the bus voltage against the supply's own meter."""

from collections import deque

from estimators.findings import Code, Finding, finding
from hal.devices import BusStatus

#: Shares of the voltage: two readings in a row are steady within the first, and two meters agree within the second.
STEADY, AGREE = 0.02, 0.05


class BusReading:
    def __init__(self, wanted_v: float) -> None:
        self._wanted_v = wanted_v
        self._pairs: deque[tuple[float, float]] = deque(maxlen=2)

    def add(self, supply: BusStatus, read_v: float) -> None:
        """Once for each answer of the supply. Only one that holds the wanted voltage is a witness."""
        if supply.output_on and supply.voltage_v and abs(supply.voltage_v - self._wanted_v) < AGREE * self._wanted_v:
            self._pairs.append((supply.voltage_v, read_v))
        else:
            self._pairs.clear()

    @property
    def steady(self) -> tuple[float, float] | None:
        """The supply's voltage and the inverter's."""
        settled = len(self._pairs) == 2 and abs(self._pairs[0][1] - self._pairs[1][1]) < STEADY * self._wanted_v
        return self._pairs[1] if settled else None

    def findings(self) -> list[Finding]:
        true_v, read_v = self.steady or (0.0, 0.0)
        return (
            [finding(Code.BUS_READING, read_v=read_v, true_v=true_v)] if abs(read_v - true_v) > AGREE * true_v else []
        )
