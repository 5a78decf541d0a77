"""One plant, its four ports and its own clock."""

import gc
import math
import queue
import selectors
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from types import TracebackType
from typing import Any, NamedTuple, Self, TypeVar

from sim_backend.emulators import cia402, rigol
from sim_backend.emulators.dictionary import Entry, Key
from sim_backend.emulators.drive_firmware import DriveFirmware, ModelFirmware
from sim_backend.emulators.ea import EaEmulator
from sim_backend.emulators.faults import LinkFault
from sim_backend.emulators.habits import Habit
from sim_backend.emulators.port import HOST, Port, Surroundings
from sim_backend.emulators.ultrazohm import UltraZohmEmulator
from sim_backend.faults import Fault
from sim_backend.plant import Plant

Result = TypeVar("Result")
TICK_S = 0.005
#: Past this the emulator lets its clock slip, rather than starve its own watchdogs while it catches up.
MAX_BEHIND_S = 0.2


class Switches(NamedTuple):
    """What is on in the plant itself. A passive bus has no supply to switch."""

    supply: bool
    load: bool
    inverter: bool

    @property
    def energised(self) -> bool:
        return any(self)


class Emulator:
    """As a context manager it listens on free loopback ports and runs the plant in real time, on a thread.

    `on_change` is called on that thread, with the plant's time, whenever something switches.
    """

    def __init__(
        self,
        plant: Plant,
        passive_bus: bool = False,
        on_change: Callable[[float, Switches], None] | None = None,
        habits: Iterable[Habit] = (),
        load_objects: dict[Key, Entry] | None = None,
        firmware: DriveFirmware | None = None,
    ) -> None:
        self._firmware = firmware or ModelFirmware(plant, None)
        self._habits, self._load_objects = frozenset(habits), load_objects
        self.plant, self.passive_bus, self._on_change = plant, passive_bus, on_change
        self.switches = Switches(False, False, False)
        #: How far its clock has slipped behind the PC's, in all.
        self.slipped_s = 0.0
        self._link_faults: set[str] = set()
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="emulator", daemon=True)
        self._closing = False

    def __enter__(self) -> Self:
        self.plant.advance(1)  # compiles, which must not happen while a client waits
        self.plant.link.on = self.passive_bus
        self._selector = selectors.DefaultSelector()
        shared = Surroundings(self.plant, self._link_faults, self._habits, self._selector)
        self.inverter, self.load = (
            UltraZohmEmulator(shared, self._firmware),
            cia402.Cia402Emulator(shared, self._load_objects),
        )
        self.bus, self.scope = None if self.passive_bus else EaEmulator(shared), rigol.RigolEmulator(shared)
        self._ports: list[Port] = [port for port in (self.inverter, self.load, self.bus, self.scope) if port]
        gc.freeze()  # a full collection of all that was loaded would hold up the plant
        self._thread.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._closing = True
        self._thread.join()
        gc.unfreeze()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def inject(self, fault: str) -> None:
        """A `Fault` or a `LinkFault`, by its name."""
        if fault in list(Fault):
            self.call(lambda: self.plant.inject(Fault(fault)))
        else:
            self.call(lambda: self._link_faults.add(LinkFault(fault)))

    def mend(self) -> None:
        self.call(self.plant.clear_faults)
        self.call(self._link_faults.clear)

    def call(self, work: Callable[[], Result]) -> Result:
        """Do something to the plant between two of its steps."""
        if threading.current_thread() is self._thread:
            return work()
        future: Future[Result] = Future()
        self._calls.put((future, work))
        while not wait([future], 0.1).done:
            if not self.running:
                raise RuntimeError("the emulator is not running")
        return future.result()

    def device_tables(self) -> dict[str, Any]:
        """The `[devices]` of a rig file that reaches it. The watchdogs allow for sharing the PC with the bench."""
        design, supply = self.plant.design, {"driver": "passive"}
        amperes = design.settings.bus.precharge_current_a
        ceilings = {"current_a": amperes, "power_w": amperes * design.bus_voltage_v, "watchdog_s": 4}
        spans = {"theta": 4.0, "u_alpha": 0.04 * design.bus_voltage_v}
        probes = {
            name: {
                "channel": channel,
                "per_volt": per_volt,
                "volts_per_div": _volts_per_div(spans.get(name, 0.5 * design.rated_current_a) / per_volt),
            }
            for channel, (name, per_volt) in rigol.PROBES.items()
        }
        return {
            "inverter": {
                "driver": "ultrazohm",
                "host": HOST,
                "port": self.inverter.number,
                "sample_rate_hz": self.plant.sample_rate_hz,
                "watchdog_s": 1.5,
            },
            "load": {
                "driver": "cia402",
                "interface": "slcan",
                "channel": f"socket://{HOST}:{self.load.number}",
                "node_id": cia402.NODE_ID,
                "units_per_rpm": self.load.units_per_rpm,
                "units_per_rpm_s": self.load.units_per_rpm,
                "watchdog_s": 1.5,
            },
            "bus": {"driver": "ea", "resource": _resource(self.bus), **ceilings} if self.bus else supply,
            "encoder": {"driver": "stream", "counts_per_turn": self.plant.counts_per_turn},
            "scope": {"driver": "rigol", "resource": _resource(self.scope), "signals": probes},
        }

    def _serve(self) -> None:
        plant, rate = self.plant, self.plant.sample_rate_hz
        epoch, due = time.monotonic() - plant.time_s, plant.sample
        try:
            while not self._closing:
                rest_s = 0.0 if plant.sample < due else 0.001 if self.inverter.impatient else TICK_S
                for key, _ in self._selector.select(rest_s):
                    key.data()
                self._do_calls()
                elapsed_s = time.monotonic() - epoch
                self.slipped_s = max(self.slipped_s, elapsed_s - plant.time_s - MAX_BEHIND_S)
                due = int((elapsed_s - self.slipped_s) * rate)
                # On a busy PC catching up can take a second, for which no reply may wait.
                turn_end = time.monotonic() + TICK_S
                while plant.sample < due:
                    self.scope.watch(self.inverter.run_cycles(min(due - plant.sample, round(2 * TICK_S * rate))))
                    for port in self._ports[1:]:
                        port.supervise()
                    self._report()
                    if time.monotonic() > turn_end:
                        break
                for port in self._ports:
                    port.transmit()
        finally:
            for port in self._ports:
                port.close()
            self._selector.close()

    def _do_calls(self) -> None:
        while not self._calls.empty():
            future, work = self._calls.get()
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

    def _report(self) -> None:
        plant = self.plant
        supply = bool(plant.link["on"]) and not self.passive_bus
        switches = Switches(supply, bool(plant.load["enabled"]), bool(plant.firmware["enabled"]))
        if switches != self.switches:
            self.switches = switches
            if self._on_change:
                self._on_change(plant.time_s, switches)


def _resource(port: Port) -> str:
    return f"TCPIP::{HOST}::{port.number}::SOCKET"


def _volts_per_div(peak_v: float) -> float:
    """The finest of 1, 2, 5 and so on that holds the peak within five divisions."""
    decade = 10.0 ** math.floor(math.log10(peak_v / 5))
    return min(100.0, max(1e-3, next(step * decade for step in (1, 2, 5, 10) if 5.001 * step * decade >= peak_v)))
