"""Building drivers from a rig file's `[devices.*]` tables. Nothing here touches a device."""

from importlib.metadata import entry_points
from typing import Any

from pydantic import Field

from app.documents import suggest, validate
from app.errors import InputError
from app.rigs.plugins import load_class
from app.rigs.rig import Rig
from hal.devices import DcBus, Devices, Encoder, Inverter, LoadDrive
from hal.scope import Scope
from hal.settings import Settings

ROLES: dict[str, type] = {"inverter": Inverter, "load": LoadDrive, "bus": DcBus, "encoder": Encoder, "scope": Scope}
BUILT_IN = {
    "inverter": {"ultrazohm": "hal.drivers.ultrazohm.inverter:UltraZohm"},
    "load": {"cia402": "hal.drivers.cia402:Cia402Drive"},
    "bus": {"ea": "hal.drivers.ea:EaSupply", "passive": "hal.drivers.passive_bus:PassiveBus"},
    "encoder": {"stream": "hal.encoder:StreamEncoder"},
    "scope": {"rigol": "hal.drivers.rigol:RigolScope"},
}


class DeviceTables(Settings):
    inverter: dict[str, Any] = Field(default_factory=dict)
    load: dict[str, Any] = Field(default_factory=dict)
    bus: dict[str, Any] = Field(default_factory=dict)
    encoder: dict[str, Any] = Field(default_factory=dict)
    scope: dict[str, Any] = Field(default_factory=dict)


def build_devices(rig: Rig) -> Devices:
    devices = Devices(*(_build(rig, role) for role in ("inverter", "load", "bus", "encoder")))
    build_scope(rig)  # a mistake in its table is better found now than in the middle of a test
    return devices


def build_scope(rig: Rig) -> Scope | None:
    return _build(rig, "scope") if "scope" in (rig.file.devices or {}) else None


def _build(rig: Rig, role: str) -> Any:
    table = dict(getattr(validate(DeviceTables, rig.file.devices or {}, rig.source, "devices."), role))
    name = table.pop("driver", "stream" if role == "encoder" and table else None)
    if not isinstance(name, str):
        example = next(iter(BUILT_IN[role]))
        raise InputError(
            f'{rig.source}: a real rig needs a table [devices.{role}], with a line like driver = "{example}"'
        )
    where = f"{rig.source}: devices.{role}.driver"
    driver = load_class(_target(role, name, where), ROLES[role], rig.folder, where)
    settings = validate(getattr(driver, "Settings", Settings), table, rig.source, f"devices.{role}.")
    try:
        return driver(settings)
    except Exception as error:
        raise InputError(f"{where}: {driver.__name__}(settings) raised {type(error).__name__}: {error}") from None


def _target(role: str, name: str, where: str) -> str:
    if ":" in name or name in BUILT_IN[role]:
        return BUILT_IN[role].get(name, name)
    installed = {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=f"ipmsm_bench.{role}")}
    if name not in installed:
        raise InputError(f"{where}: there is no driver '{name}' ({suggest(name, [*BUILT_IN[role], *installed])})")
    return installed[name]
