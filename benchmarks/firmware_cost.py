"""The firmware's code size, stack and instructions for each interrupt, on a Cortex-R5 and a Cortex-M4F.

    python -m benchmarks.firmware_cost

It is built with ziglang's clang at -O2, and run in Unicorn on the samples of a sensorless reversal under load.
Instructions are not cycles: a division takes about 14 on either core, and memory may add waits.
"""

import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import unicorn
from elftools.elf.elffile import ELFFile
from numpy.typing import NDArray
from unicorn import arm_const as arm

from app.bench.bench import Bench
from app.firmware.sources import write_firmware
from app.rigs.rig import load_rig
from estimators.calibration import Calibration
from hal.firmware.contract import CORRECTIONS, FIRST_CORRECTION, AngleSource

#: The compiler's target and processor, and Unicorn's.
CORES = {
    "Cortex-R5": ("arm-freestanding-eabihf", "cortex_r5+vfp3d16", unicorn.UC_MODE_ARM, arm.UC_CPU_ARM_CORTEX_R5F),
    "Cortex-M4F": ("thumb-freestanding-eabihf", "cortex_m4+vfp4d16sp", unicorn.UC_MODE_THUMB, arm.UC_CPU_ARM_CORTEX_M4),
}
FLAGS = ["-std=c99", "-O2", "-Wall", "-Werror", "-ffreestanding", "-fomit-frame-pointer", "-fno-stack-protector"]
# clang's driver does not see that zig gives the R5 its floating-point unit.
FLAGS += ["-Wno-unsupported-abi", "-nostdlib", "-Wl,-e,boot", "-Wl,--no-gc-sections"]
MEMORY, STACK_TOP, RETURN = 1 << 24, (1 << 24) - 0x1000, (1 << 24) - 0x800
CALLER = """
#include "ipmsm_config.h"
ipmsm_drive drive;
ipmsm_set_points wanted;
ipmsm_measurements measured;
float valid;
void boot(void) { ipmsm_init(&drive, &ipmsm_rig_config); }
void interrupt(void) { ipmsm_step(&drive, IPMSM_CONTROL, &wanted, &measured); }
void look(void) { valid = drive.switching ? (float)drive.gradient.valid : -1.0f; }
"""


class Processor:
    def __init__(self, core: str, folder: Path) -> None:
        target, cpu, mode, model = CORES[core]
        (folder / "caller.c").write_text(CALLER)
        sources = [path for path in folder.glob("*.c") if "ultrazohm" not in path.name]
        flags = ["-target", target, f"-mcpu={cpu}", *FLAGS, "-o", str(folder / "drive.elf")]
        subprocess.run([sys.executable, "-m", "ziglang", "cc", *flags, *sources], check=True)
        self.cpu: Any = unicorn.Uc(unicorn.UC_ARCH_ARM, mode, model)  # type: ignore[call-arg]
        self.cpu.mem_map(0, MEMORY)
        with (folder / "drive.elf").open("rb") as file:
            elf: Any = ELFFile(file)
            self.bytes = {section.name: section["sh_size"] for section in elf.iter_sections()}
            self.symbols = {one.name: one["st_value"] for one in elf.get_section_by_name(".symtab").iter_symbols()}
            for segment in elf.iter_segments("PT_LOAD"):
                self.cpu.mem_write(segment["p_vaddr"], segment.data())
        if mode == unicorn.UC_MODE_ARM:  # its floating-point unit starts switched off
            self.cpu.reg_write(arm.UC_ARM_REG_C1_C0_2, 0xF << 20)
            self.cpu.reg_write(arm.UC_ARM_REG_FPEXC, 1 << 30)
        self.instructions, self._paint = 0, bytes([0xA5]) * 0x1000
        self._block: list[int] = []
        self.cpu.hook_add(unicorn.UC_HOOK_CODE, self._count)  # code that has run before this would escape it
        self.call("boot")
        self.cpu.mem_write(STACK_TOP - len(self._paint), self._paint)

    def call(self, name: str) -> int:
        """Returns how many instructions it took, those whose condition failed included."""
        self.instructions = 0
        self.cpu.reg_write(arm.UC_ARM_REG_SP, STACK_TOP)
        self.cpu.reg_write(arm.UC_ARM_REG_LR, RETURN | self.symbols[name] & 1)
        self.cpu.emu_start(self.symbols[name], RETURN)
        return self.instructions

    def write(self, name: str, *values: float) -> None:
        self.cpu.mem_write(self.symbols[name], struct.pack(f"<{len(values)}f", *values))

    def estimate_is_valid(self) -> bool:
        self.call("look")
        (valid,) = struct.unpack("<f", self.cpu.mem_read(self.symbols["valid"], 4))
        if valid < 0:
            raise RuntimeError("the drive has tripped, so its counts would be too low")
        return bool(valid)

    def stack_bytes(self) -> int:
        return len(bytes(self.cpu.mem_read(STACK_TOP - len(self._paint), len(self._paint))).lstrip(self._paint[:1]))

    def _count(self, cpu: Any, address: int, size: int, _: Any) -> None:
        # Unicorn does not report the instructions that a Thumb IT block skips, so the block is counted whole.
        if address in self._block:
            return
        self.instructions, self._block = self.instructions + 1, []
        if size == 2 and (word := int.from_bytes(cpu.mem_read(address, 2), "little")) >> 8 == 0xBF and word & 0xF:
            address += 2
            for _ in range(5 - (word & -word).bit_length()):
                self.instructions += 1
                self._block.append(address)
                address += 4 if cpu.mem_read(address + 1, 1)[0] >= 0xE8 else 2


def record() -> tuple[Calibration | None, NDArray[np.float32], list[float]]:
    """The calibration, a row of measurements for each sample, and the injection."""
    with Bench("realistic-bench", fast=True) as bench:
        bench.start()
        bench.set(speed_rpm=30, i_q_a=5, control="gradient")
        bench.hold(0.5)
        bench.set(speed_rpm=-30)
        frame, injection = bench.hold(0.15), bench.rig.file.injection
        measured = np.stack([frame[name] for name in ("i_a", "i_b", "i_c", "u_dc", "encoder_counts")], axis=1)
        first = np.argmax(np.cos(frame["carrier_phase"][:25]))  # where the processor's phase starts
        return bench.calibration, measured[first:], [injection.amplitude_v, injection.frequency_hz]


def tolerate(processor: Processor) -> None:
    """The recorded currents do not answer this drive's commands. Its guards are to run, but not to trip.

    The two interrupts take the injection's phase through a whole turn.
    """
    for name, value in (("drop_share", 10.0), ("lock_error_rad", 4.0)):
        processor.write("wanted", 0, 0, 0, 2500, 0.5, 0.5, 0, FIRST_CORRECTION + CORRECTIONS.index(name), value)
        processor.write("measured", 0, 0, 0, 521, 0)
        processor.call("interrupt")


def count(
    processor: Processor, measured: NDArray[np.float32], injection: list[float], source: AngleSource
) -> list[int]:
    """The set-point of the current changes now and then, which costs one more look at the flux map."""
    counts = []
    for sample, row in enumerate(measured):
        processor.write("wanted", 0.0, 5 + 0.01 * (sample // 25), *injection, sample // 50 + 1, 0.5, 0, source, 0)
        processor.write("measured", *row)
        counts.append(processor.call("interrupt"))
    if processor.estimate_is_valid() != (source == AngleSource.ESTIMATE):
        raise RuntimeError("the estimator did not run, so its counts would be too low")
    return counts


def main() -> None:
    calibration, measured, injection = record()
    builds = {
        "constant inductances": (load_rig("realistic-bench"), None),
        "flux map": (load_rig("realistic-bench", {"motor.saturation_current_a": 12}), calibration),
    }
    print("| Core | Motor | Code, B | Constants, B | RAM, B | Stack, B | On the encoder | Sensorless |")
    print("|---|---|---|---|---|---|---|---|")
    for core in CORES:
        for name, (rig, given) in builds.items():
            with tempfile.TemporaryDirectory() as folder:
                write_firmware(rig, given, Path(folder))
                processor = Processor(core, Path(folder))
            tolerate(processor)
            on_encoder = count(processor, measured[:150], injection, AngleSource.ENCODER)
            sensorless = count(processor, measured[150:], injection, AngleSource.ESTIMATE)
            sizes = [processor.bytes[section] for section in (".text", ".rodata", ".bss")]
            counts = [f"{np.median(each):.0f}, at most {max(each)}" for each in (on_encoder, sensorless)]
            print("| " + " | ".join(map(str, [core, name, *sizes, processor.stack_bytes(), *counts])) + " |")


if __name__ == "__main__":
    main()
