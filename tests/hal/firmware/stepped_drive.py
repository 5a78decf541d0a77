"""The compiled module as a simulated rig's inverter, with no link and no clock, so that a seed gives one result."""

from dataclasses import replace

import numpy as np

from app.bench.bench import Bench
from hal.devices import InverterStatus
from hal.firmware import contract
from hal.firmware.contract import AngleSource, FaultCode
from hal.samples import SampleBlock
from sim_backend.devices import WATCHDOG_S, SimulatedInverter
from sim_backend.emulators import drive_firmware as wire
from sim_backend.emulators.drive_firmware import Platform
from tests.hal.firmware.compiled import CompiledFirmware


class CompiledInverter(SimulatedInverter):
    def __init__(self, simulation, build, library):
        super().__init__(simulation)
        self.firmware_identity = build.identity
        self.drive, self._beat, self._angle_fields, self._lag = CompiledFirmware(self.plant, library), 0, (0, 0.0), []
        self.plant.flash = lambda *_: None  # this drive was flashed once, and only takes corrections
        self.drive.set_field(wire.WATCHDOG_S, WATCHDOG_S)
        self.drive.enter(Platform.IDLE)

    def enable(self):
        self._refuse_if_faulted()
        self._enabled = True
        self.drive.enter(Platform.CONTROL)

    def disable(self):
        self._enabled = False
        self.drive.enter(Platform.ERROR if self._fault_code else Platform.IDLE)

    def reset_fault(self):
        self.fault = self._fault_code = None
        self.drive.enter(Platform.IDLE)

    def heartbeat(self):
        self._beat = self._beat % 1000 + 1
        self.drive.set_field(wire.HEARTBEAT, self._beat)

    def set_current(self, i_d, i_q):
        self.drive.set_field(wire.I_D, i_d)
        self.drive.set_field(wire.I_Q, i_q)

    def set_injection(self, amplitude_v, frequency_hz):
        self.drive.set_field(wire.INJECTION_V, amplitude_v)
        self.drive.set_field(wire.INJECTION_HZ, frequency_hz)

    def set_waveform(self, name):
        self.drive.set_field(wire.WAVEFORM, contract.WAVEFORM_CODES.index(name))

    def set_angle_source(self, source):
        fixed = isinstance(source, float)
        self._angle_fields = (AngleSource.FIXED, source) if fixed else (AngleSource(source is not None), 0.0)
        self._send(*self._angle_fields)

    def set_corrections(self, values):
        codes = {contract.FIRST_CORRECTION + contract.CORRECTIONS.index(name): value for name, value in values.items()}
        self._lag += [(contract.AS_FLASHED, 0.0), *codes.items()]

    def ready(self):
        return not self._lag

    def status(self):
        awaits = self.drive.signals[wire.FAULT_CODE] == FaultCode.NO_INDEX and not self._fault_code
        return InverterStatus(self._enabled, self.fault, self._fault_code, bool(awaits))

    def _send(self, code, value):
        self.drive.set_field(wire.ANGLE_SOURCE, code)
        self.drive.set_field(wire.FIXED_ANGLE, value)

    def _advance(self, samples):
        """The module takes one correction in each cycle."""
        blocks = []
        while self._lag and len(blocks) < samples:
            self._send(*self._lag.pop(0))
            blocks.append(self.drive.run(1)[0])
        if len(blocks) < samples:
            self._send(*self._angle_fields)
            blocks.append(self.drive.run(samples - len(blocks))[0])
        if code := self.drive.fault_code:
            self._fault_code = self._fault_code or FaultCode(code)
            self._trip(self._fault_code)
        self._simulation.load.supervise()
        self._simulation.bus.supervise()
        return SampleBlock(blocks[0].first_sample, np.hstack([block.data for block in blocks]))


def bench_behind(firmware, rig, calibration=None, seed=0):
    """Not yet connected, with its plant. `firmware` is what `flash` returns."""
    bench = Bench(rig, calibration, fast=True, seed=seed)
    backend, simulation = bench._backend, bench._backend.simulation
    simulation.inverter = backend.roles["inverter"] = CompiledInverter(simulation, *firmware)
    simulation.devices = backend.devices = replace(backend.devices, inverter=simulation.inverter)
    return bench, simulation.plant
