"""Emulating a rig, and the rig file that reaches the emulator through the real drivers."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomlkit

from app.bench.automatic_calibration import automatic_calibration
from app.bench.backend import build_plant
from app.documents import MAX_DOCUMENT_BYTES, suggest
from app.errors import InputError, RigError
from app.estimation.config import EstimatorConfig
from app.firmware.build import CURRENT_MARGIN, VOLTAGE_MARGIN, FirmwareBuild
from app.records.output import new_file, refuse_existing
from app.rigs.calibration_files import CalibrationLike, calibration_for
from app.rigs.rig import DEFAULT_RIG, Rig, RigLike, build_rig, load_rig
from app.rigs.schema import ENCODER, RIG_FORMAT_VERSION
from app.textfiles import read_text
from estimators.calibration import Calibration
from estimators.gradient import Gradient
from hal.firmware.contract import HOSTED_ESTIMATOR
from hal.samples import Row, SampleBlock
from sim_backend.emulators.cia402 import NODE_ID
from sim_backend.emulators.dictionary import Entry, Key, read_eds
from sim_backend.emulators.drive_firmware import DriveFirmware, Flashed, ModelFirmware
from sim_backend.emulators.emulator import Emulator, Switches
from sim_backend.emulators.faults import FAULT_NAMES
from sim_backend.emulators.habits import Habit
from sim_backend.plant import Plant

MAX_SAMPLE_RATE_HZ = 100_000
MAX_EDS_BYTES = 8 << 20
#: The emulator shares the PC with the bench, and may be held up for longer than a drive would.
STALL_S = 1.0
#: Of the bus voltage.
TRIP_VOLTAGE = 1.5
OWN_FIRMWARE = {Habit.OWN_FIRMWARE, Habit.STALE_DUTY}


class Emulation(NamedTuple):
    rig: Rig  # real hardware, as far as a bench can tell
    emulator: Emulator


@contextmanager
def emulated(
    rig: RigLike = DEFAULT_RIG,
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    passive_bus: bool = False,
    on_change: Callable[[float, Switches], None] | None = None,
    habits: Iterable[str] = (),
    eds: str | Path | None = None,
    calibration: CalibrationLike | None = None,
    commission: bool = False,
    firmware: Callable[[Plant, FirmwareBuild], DriveFirmware] | None = None,
) -> Iterator[Emulation]:
    """Serve a rig's simulated plant on loopback, from a thread of this process.

    `habits` are names of `Habit`. With `eds`, the load drive has the objects of that file. The drive's
    firmware is configured for the rig and `calibration`, or with `commission` for one that the simulated rig makes.
    It is the simulator's model, unless `firmware` builds another.
    """
    source = load_rig(rig, overrides)
    if source.file.simulation.paper_control:
        raise InputError(
            f"{source.source}: runs sensorless on the test motor's own speed loop, which no drive's firmware has;"
            " emulate another rig"
        )
    if source.file.simulation.inverter.sample_rate_hz > MAX_SAMPLE_RATE_HZ:
        raise InputError(
            f"{source.source}: simulation.inverter.sample_rate_hz can be emulated up to {MAX_SAMPLE_RATE_HZ}"
        )
    if not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0, not {seed}")
    known, objects = [_habit(name) for name in habits], _load_objects(Path(eds)) if eds else None
    plant = build_plant(source, seed)
    document = _document(source)
    calibration = calibration_for(source, calibration) or (_own_calibration(source) if commission else None)
    build = _firmware_build(document, source, plant, calibration)
    plant.flash(build.config, guarded=not (firmware or OWN_FIRMWARE.intersection(known)))
    running = firmware(plant, build) if firmware else _model_firmware(plant, build, known)
    with Emulator(plant, passive_bus, on_change, known, objects, running) as emulator:
        document["devices"] = emulator.device_tables()
        yield Emulation(build_rig(document, document["name"], source.folder), emulator)


def _own_calibration(rig: Rig) -> Calibration | None:
    """A rig that cannot commission itself can still be emulated, if only to see why."""
    file = rig.file
    if file.injection.waveform in (Gradient.waveforms or ()) and rig.simulated and file.commissioning.automatic:
        with suppress(InputError, RigError):
            return automatic_calibration(rig)
    return None


def check_fault_name(name: str) -> str:
    if name not in FAULT_NAMES:
        raise InputError(f"unknown fault {name[:60]!a} ({suggest(name, FAULT_NAMES)})")
    return name


def _firmware_build(
    document: dict[str, Any], source: Rig, plant: Plant, calibration: Calibration | None
) -> FirmwareBuild:
    """For the rig file that is about to be written. Its ports are not known yet, and play no part."""
    estimators = {key: value for key, value in document.get("estimators", {}).items() if key != "custom"}
    estimators |= {"use": [], "control": ENCODER}
    tables = document | {"estimators": estimators, "devices": {"encoder": {"counts_per_turn": plant.counts_per_turn}}}
    rig = build_rig(tables, source.source, source.folder)
    return FirmwareBuild(EstimatorConfig.of(rig, calibration, plant.sample_rate_hz))


def _model_firmware(plant: Plant, build: FirmwareBuild, habits: list[Habit]) -> ModelFirmware:
    if OWN_FIRMWARE.intersection(habits):
        return ModelFirmware(plant, None, Habit.STALE_DUTY in habits)
    # Compiles, which must not happen while a client waits.
    build.observer(plant.sample_rate_hz / 10, 1.0).observe(SampleBlock(0, np.zeros((len(Row), 1), np.float32)))
    return ModelFirmware(plant, Flashed(build.identity, build.observer))


def _habit(name: str) -> Habit:
    if name not in list(Habit):
        raise InputError(f"unknown habit {name[:60]!a} ({suggest(name, list(map(str, Habit)))})")
    return Habit(name)


def _load_objects(path: Path) -> dict[Key, Entry]:
    text = read_text(path, MAX_EDS_BYTES)
    try:
        return read_eds(text, NODE_ID)
    except Exception as error:  # canopen's parser raises anything
        why = str(error).partition("\n")[0][:200]
        raise InputError(f"{path}: cannot be read as a CiA 402 drive's EDS file: {why}") from None


def write_rig(rig: Rig, path: Path) -> None:
    body = tomlkit.dumps(_without_none(rig.file.model_dump(by_alias=True, exclude_unset=True))).encode()
    make_way(path)
    with new_file(path) as file:
        file.write(_heading(body) + body)


def make_way(path: Path) -> None:
    """Remove an earlier emulator's rig file, unless someone has edited it. Any other file is refused."""
    with suppress(OSError):
        if path.is_file() and path.stat().st_size < MAX_DOCUMENT_BYTES:
            heading, _, body = path.read_bytes().partition(b"\n")
            if heading + b"\n" == _heading(body):
                path.unlink()
    refuse_existing(path)


def _heading(body: bytes) -> bytes:
    digest = hashlib.sha256(body).hexdigest()[:12]
    return f"# Written by ipmsm-bench emulate; its ports end with that process. ({digest})\n".encode()


def _document(source: Rig) -> dict[str, Any]:
    """The rig file but for its devices."""
    document = source.file.model_dump(by_alias=True, exclude_unset=True, exclude={"simulation", "calibration"})
    document |= {"format_version": RIG_FORMAT_VERSION, "name": f"{source.name[:180]} (emulated)"}
    document["limits"] = {"stall_s": STALL_S, **document.get("limits", {})}
    inverter = source.file.simulation.inverter
    document["firmware"] = {
        # Stated, so that the limits and the bus voltage can be changed without another build.
        "trip_current_a": CURRENT_MARGIN * source.file.limits.current_a,
        "trip_voltage_v": max(TRIP_VOLTAGE * source.file.bus.voltage_v, VOLTAGE_MARGIN * source.file.bus_max_v),
        **({"dead_time_s": inverter.dead_time_s} if inverter.dead_time_s else {}),
        **document.get("firmware", {}),
        "current_bandwidth_rad_s": inverter.current_bandwidth_rad_s,
        "delay_samples": inverter.delay_samples,
    }
    if source.file.estimators.control not in (ENCODER, HOSTED_ESTIMATOR):
        document["estimators"]["control"] = ENCODER
    # The new file may be written anywhere.
    if source.file.motor.flux_map:
        document["motor"]["flux_map"] = str(source.folder / source.file.motor.flux_map)
    for custom in document.get("estimators", {}).get("custom", {}).values():
        if custom["class"].rpartition(":")[0].endswith(".py"):
            custom["class"] = str(source.folder / custom["class"])
    return document


def _without_none(table: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in table.items() if value is not None}
    return {key: _without_none(value) if isinstance(value, dict) else value for key, value in kept.items()}
