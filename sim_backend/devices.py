"""The device interfaces over a plant. Its time passes only while the inverter's stream is read."""

import time
from collections.abc import Mapping

from estimators.waveforms import WAVEFORMS
from hal.devices import (
    AngleObserver,
    BusStatus,
    DcBus,
    Device,
    Devices,
    Inverter,
    InverterStatus,
    LoadDrive,
    LoadStatus,
)
from hal.encoder import StreamEncoder, StreamEncoderSettings
from hal.errors import DeviceError
from hal.firmware.contract import FaultCode, describe_fault
from hal.samples import SampleBlock
from ipmsm_kernels import assign
from sim_backend.angle_source import AngleSelector
from sim_backend.faults import Fault
from sim_backend.plant import Plant

WATCHDOG_S = 0.5
#: A paced drive drops what its reader has not fetched within this time, as a real one's queue would.
QUEUE_S = 1.0
LOST_SAMPLES = 37


class Simulation:
    """A plant, its four devices, and the pace at which its time passes."""

    def __init__(self, plant: Plant, paced: bool) -> None:
        self.plant, self.paced = plant, paced
        self.inverter, self.load, self.bus = SimulatedInverter(self), SimulatedLoad(plant), SimulatedBus(plant)
        counts = StreamEncoderSettings(counts_per_turn=float(plant.state.sensors.counts_per_turn))
        encoder = StreamEncoder(counts)
        if not plant.state.sensors.quantised:
            encoder.resolution_mech = 0.0
        self.devices = Devices(self.inverter, self.load, self.bus, encoder)
        self._epoch: float | None = None

    def pause(self) -> None:
        """The wall-clock time until the next read does not count."""
        self._epoch = None

    def wait_for(self, samples: int) -> int:
        """Sleep until that many more samples are due. Returns how many overflowed the drive's queue."""
        now, rate = time.perf_counter(), self.plant.sample_rate_hz
        if self._epoch is None:
            self._epoch = now - self.plant.time_s
        late_s = now - (self._epoch + (self.plant.sample + samples) / rate)
        if late_s < 0:
            time.sleep(-late_s)
        return round(late_s * rate) if late_s > QUEUE_S else 0


class _SimulatedDevice(Device):
    role: str

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.fault: str | None = None
        self._fed_at = 0

    def open(self) -> str:
        return f"ipmsm-bench simulated {self.role}"

    def close(self) -> None:
        """There is no link to release."""

    def heartbeat(self) -> None:
        self._fed_at = self.plant.sample

    def reset_fault(self) -> None:
        self.fault = None

    def _starved(self) -> bool:
        return self.plant.sample - self._fed_at > WATCHDOG_S * self.plant.sample_rate_hz

    def _refuse_if_faulted(self) -> None:
        if self.fault:
            raise DeviceError(f"the {self.role} has a fault: {self.fault}")
        self.heartbeat()


class SimulatedInverter(_SimulatedDevice, Inverter):
    role = "inverter"
    no_sensorless_reason = None
    waveforms = tuple(WAVEFORMS)
    correctable = True
    _fault_code: FaultCode | None = None

    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation.plant)
        self.sample_rate_hz = self.plant.sample_rate_hz
        self._simulation, self._firmware = simulation, self.plant.firmware
        self._angle, self._enabled = AngleSelector(self.plant), False

    def enable(self) -> None:
        self._refuse_if_faulted()
        self._firmware.enabled = self._enabled = True

    def disable(self) -> None:
        self._firmware.enabled = self._enabled = False

    def reset_fault(self) -> None:
        self.fault, self._fault_code, self._firmware.tripped = None, None, 0

    def set_current(self, i_d: float, i_q: float) -> None:
        self._firmware.reference = complex(i_d, i_q)

    def set_injection(self, amplitude_v: float, frequency_hz: float) -> None:
        self.plant.set_injection(amplitude_v, frequency_hz)

    def set_waveform(self, name: str) -> None:
        self.plant.set_waveform(name)

    def set_angle_source(self, source: AngleObserver | float | None) -> None:
        self._angle.select(source)

    def set_corrections(self, values: Mapping[str, float]) -> None:
        self.plant.correct(values)

    def status(self) -> InverterStatus:
        return InverterStatus(self._enabled, self.fault, self._fault_code, self.plant.awaits_index)

    def read(self, max_samples: int, timeout_s: float) -> SampleBlock | None:
        plant = self.plant
        lost = self._simulation.wait_for(max_samples) if self._simulation.paced else 0
        if plant.faults and Fault.LOST_SAMPLES in plant.faults:
            plant.faults.discard(Fault.LOST_SAMPLES)
            lost += LOST_SAMPLES
        while lost:
            lost -= len(self._advance(min(lost, max_samples)))
        block = self._advance(max_samples)
        return None if plant.faults and Fault.STREAM_STALL in plant.faults else block

    def _advance(self, samples: int) -> SampleBlock:
        block = self._angle.advance(samples)
        if self._angle.went_blind:
            self._trip(FaultCode.NO_ESTIMATE)
        elif self.plant.faults and Fault.INVERTER_FAULT in self.plant.faults:
            self._trip(FaultCode.GATE_DRIVER)
        elif self._enabled and self.plant.inverter_trip:
            self._trip(FaultCode(self.plant.inverter_trip))
        elif self._enabled and self._starved():
            self._trip(FaultCode.NO_HEARTBEAT)
        self._simulation.load.supervise()
        self._simulation.bus.supervise()
        return block

    def _trip(self, code: FaultCode) -> None:
        self.disable()
        self._fault_code = self._fault_code or code
        self.fault = describe_fault(self._fault_code)


class SimulatedLoad(_SimulatedDevice, LoadDrive):
    role = "load drive"
    _enabled = False

    def enable(self) -> None:
        self._refuse_if_faulted()
        self.set_speed(0.0, self.plant.load.acceleration or 100.0)
        self.plant.load.enabled = self._enabled = True

    def disable(self) -> None:
        self.plant.load.enabled = self._enabled = False

    def reset_fault(self) -> None:
        self.fault, self.plant.state.load_tripped = None, 0

    def set_speed(self, speed_mech: float, acceleration_mech: float) -> None:
        assign(self.plant.load, target=speed_mech, acceleration=acceleration_mech)
        # In the paper's simulation the test motor's own loop holds this speed.
        self.plant.firmware.speed_reference = speed_mech

    def status(self) -> LoadStatus:
        return LoadStatus(self._enabled, self.plant.load_speed_mech, self.fault)

    def supervise(self) -> None:
        if self.plant.faults and Fault.LOAD_FAULT in self.plant.faults:
            self._trip("it is overheated")
        elif self._enabled and self.plant.load_tripped:
            self._trip(describe_fault(FaultCode.OVER_VOLTAGE))
        elif self._enabled and self._starved():
            self._trip("its heartbeat stopped")

    def _trip(self, cause: str) -> None:
        self.disable()
        self.fault = self.fault or cause


class SimulatedBus(_SimulatedDevice, DcBus):
    role = "DC bus"
    _on = False

    def switch_on(self, voltage_v: float, over_voltage_v: float) -> None:
        self._refuse_if_faulted()
        self.plant.link.source_v = voltage_v
        self.plant.link.on = self._on = True

    def switch_off(self) -> None:
        self.plant.link.on = self._on = False

    def status(self) -> BusStatus:
        return BusStatus(self._on, *self.plant.bus_reading, self.fault)

    def supervise(self) -> None:
        if self._on and self._starved():
            self.switch_off()
            self.fault = "its heartbeat stopped"
