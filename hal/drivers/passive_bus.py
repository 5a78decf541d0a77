"""A rectifier and a braking chopper, switched at the mains. The inverter's stream is its only meter."""

from hal.devices import BusStatus, DcBus
from hal.settings import Settings


class PassiveBus(DcBus):
    switchable = False

    def __init__(self, settings: Settings) -> None:
        """It has no settings."""

    def open(self) -> str:
        return "passive bus, monitored through the inverter"

    def close(self) -> None:
        """There is no link."""

    def heartbeat(self) -> None:
        """There is no watchdog."""

    def reset_fault(self) -> None:
        """Nothing latches."""

    def switch_on(self, voltage_v: float, over_voltage_v: float) -> None:
        """The operator does this."""

    def switch_off(self) -> None:
        """The operator does this."""

    def status(self) -> BusStatus:
        return BusStatus(output_on=True, voltage_v=None)
