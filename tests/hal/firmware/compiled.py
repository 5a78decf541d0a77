"""What `ipmsm-bench firmware` writes, compiled on a stand-in platform, with the simulated plant on its gates."""

import ctypes
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np

from app.firmware.sources import write_firmware
from hal.samples import Row, SampleBlock
from ipmsm_kernels import assign
from sim_backend import stepping
from sim_backend.emulators import drive_firmware
from sim_backend.emulators.drive_firmware import Platform
from sim_backend.faults import Fault
from sim_backend.plant import NOISE_ROWS

WARNINGS = ("all", "extra", "pedantic", "conversion", "double-promotion", "shadow", "float-equal", "error")
STRICT = ["-std=c99", "-O2", *(f"-W{name}" for name in WARNINGS)]
#: Places in the array that platform/interrupt.c shares.
STATE, FIELDS, MEASURED, GATE_FAULT, AWAITS_INDEX, DUTY = 0, 1, slice(21, 26), 26, 27, slice(28, 31)
SWITCHING, ERROR, THETA, SPEED, VALID, SIGNALS = 31, 32, 33, 34, 35, 36
SENSED = tuple(int(row) for row in (Row.I_A, Row.I_B, Row.I_C, Row.U_DC, Row.ENCODER_COUNTS))
FIRST_MEASURED, FIRST_DUTY = MEASURED.start, DUTY.start
RELEASED = Path(__file__).parents[2] / "fixtures" / "v2" / "firmware"


def zig_cc(*arguments):
    done = subprocess.run([sys.executable, "-m", "ziglang", "cc", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def flash(rig, calibration, folder):
    """Returns the build and its library."""
    build, _ = write_firmware(rig, calibration, folder / "ipmsm")
    return build, compile_folder(folder)


def compile_folder(folder):
    """With the module in `folder`/ipmsm. On Linux it links with no other library, so it can call none."""
    shutil.copytree(Path(__file__).parent / "platform", folder, dirs_exist_ok=True)
    sources = [path for path in (folder / "ipmsm").glob("*.c") if "ultrazohm" not in path.name]
    library = folder / {"win32": "drive.dll", "darwin": "drive.dylib"}.get(sys.platform, "drive.so")
    alone = ["-ffreestanding", "-nostdlib", "-Wl,-z,defs"] if sys.platform == "linux" else []
    zig_cc(*STRICT, *alone, "-fno-stack-protector", "-shared", "-fPIC", "-o", library, folder / "interrupt.c", *sources)
    return ctypes.CDLL(str(library))


class Processor:
    """One at a time for each library."""

    def __init__(self, library):
        self.io = np.zeros(SIGNALS + drive_firmware.SIGNALS, np.float32)
        self.signals, self.interrupt = self.io[SIGNALS:], library.interrupt
        self.interrupt.argtypes, self.interrupt.restype = (), None
        library.boot(self.io.ctypes.data_as(ctypes.c_void_p))

    def enter(self, state):
        self.io[STATE], self.io[ERROR] = list(Platform).index(state), 0

    def set_field(self, field, value):
        self.io[FIELDS + field] = value


class CompiledFirmware(Processor):
    """A `DriveFirmware`. The plant's own model of one is left in open loop, and gets only the duty cycles."""

    signal_count = drive_firmware.SIGNALS

    def __init__(self, plant, library):
        super().__init__(library)
        self._plant = plant
        assign(plant.firmware, open_loop=1, guarded=0, trip_current=math.inf, trip_voltage=math.inf)
        assign(plant.firmware, sensor_offsets=0, sensor_mix=0)
        assert plant.firmware.delay >= 1  # a command can be put in place only after its sample

    @property
    def fault_code(self):
        return int(self.io[ERROR] and self.signals[drive_firmware.FAULT_CODE])

    def run(self, cycles):
        plant, first = self._plant, self._plant.sample
        signals, sample = np.empty((cycles, self.signal_count), np.float32), np.empty((len(Row), 1), np.float32)
        self.io[GATE_FAULT] = Fault.INVERTER_FAULT in plant.faults
        while (done := plant.sample - first) < cycles:
            if not (used := plant.sample % NOISE_ROWS):
                plant._random.standard_normal(out=plant._noise)
            part, tables = signals[done : done + NOISE_ROWS - used], (*plant._tables, plant._drive_table, plant._noise)
            _close_the_loop(self.interrupt, self.io, plant._cell, *tables, plant.count_scale, sample, part)
            plant.sample += len(part)
        rows = np.ascontiguousarray(signals.T)
        return SampleBlock(first, rows[drive_firmware.PLANT_SIGNALS]), rows


@numba.njit(nogil=True)
def _close_the_loop(interrupt, io, cell, table, energy, drive_table, noise, count_scale, sample, signals):
    r = cell[0]
    for k in range(len(signals)):
        u_dc = r.link.voltage
        stepping.run_samples(cell, table, energy, drive_table, noise, sample, 0, 1)
        for place in range(5):
            io[FIRST_MEASURED + place] = sample[SENSED[place], 0] * (count_scale if place == 4 else 1)
        io[AWAITS_INDEX] = r.sensors.before_index
        interrupt()
        a, b, c = 1.0 * io[FIRST_DUTY], 1.0 * io[FIRST_DUTY + 1], 1.0 * io[FIRST_DUTY + 2]
        r.firmware.pending[r.firmware.head] = u_dc * complex((2 * a - b - c) / 3, (b - c) / math.sqrt(3))
        r.firmware.enabled = int(io[SWITCHING])
        for signal in range(signals.shape[1]):
            signals[k, signal] = io[SIGNALS + signal]
