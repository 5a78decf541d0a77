"""Loading a rig: a built-in name or a file, with overrides, and the files that it names."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from app.documents import check_version, encoding_doubts, from_mapping, read_toml, suggest, validate
from app.errors import InputError
from app.rigs.data_sheet import derive_motor, respelt
from app.rigs.flux_maps import load_flux_map, load_flux_table
from app.rigs.given_estimators import take_classes, with_classes_in_tables
from app.rigs.plausibility import Doubt, question_map, question_motor
from app.rigs.schema import RIG_FORMAT_VERSION, RigFile
from app.rigs.sizing import choose_defaults
from estimators.base import Estimator
from estimators.magnetics import FluxMap
from sim_backend.flux_tables import FluxTable, knee_law

BUILT_IN_FOLDER = Path(__file__).parent / "builtin"
DEFAULT_RIG = "paper-bench"
#: A change to one of these makes it another rig, which is sized afresh.
SIZING_KEYS = ("motor", "bus", "limits.current_a", "limits.speed_rpm", "bench.sized_for", "devices")


@dataclass(frozen=True)
class Rig:
    """A checked rig file. `folder` is where its relative paths start, and `source` names it in messages."""

    file: RigFile
    source: str
    folder: Path
    flux_map: FluxMap | None = None  # the estimators'
    true_flux_map: FluxTable | None = None  # the simulated motor's
    #: The tables as their author wrote them, overrides included.
    written: dict[str, Any] = field(default_factory=dict)
    #: The dotted keys that were left out and have been chosen for the motor.
    chosen: dict[str, Any] = field(default_factory=dict)
    #: The nameplate's values that were derived from a data sheet's, a line each.
    derived: tuple[str, ...] = ()
    #: What is valid but probably a mistake.
    doubts: tuple[Doubt | str, ...] = ()
    #: The custom estimators that were given as classes.
    classes: dict[str, type[Estimator]] = field(default_factory=dict)
    #: `true_flux_map` comes from no file, so a change to the rig keeps it.
    keeps_true_flux_map: bool = False

    @property
    def name(self) -> str:
        return self.file.name or Path(self.source).stem

    @property
    def simulated(self) -> bool:
        return self.file.devices is None

    def document(self) -> dict[str, Any]:
        """Every key, defaults included, so that a run's record does not depend on a later release's defaults."""
        return self.file.model_dump(by_alias=True, exclude=None if self.simulated else {"simulation"})

    def states(self, dotted: str) -> bool:
        """Whether its author gave that key."""
        return _holds(self.written, dotted)

    def changed(self, overrides: Mapping[str, Any]) -> "Rig":
        """With dotted keys such as "injection.frequency_hz" replaced. For the same motor, the bench stays as it is."""
        if not overrides:
            return self
        kept = {} if any(key.startswith(SIZING_KEYS) for key in overrides) else self.chosen
        if "injection.waveform" in overrides:
            kept = {key: value for key, value in kept.items() if key != "bench.speed_scale"}
        rig = build_rig(self.written, self.source, self.folder, overrides, kept)
        if self.keeps_true_flux_map:
            rig = replace(rig, true_flux_map=self.true_flux_map, keeps_true_flux_map=True)
        return replace(rig, doubts=(*rig.doubts, *(doubt for doubt in self.doubts if isinstance(doubt, str))))


RigLike = Rig | Mapping[str, Any] | str | os.PathLike[str]


def built_in_rigs() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_FOLDER.glob("*.toml"))


def load_rig(rig: RigLike = DEFAULT_RIG, overrides: Mapping[str, Any] | None = None) -> Rig:
    """A built-in rig by its name, a rig file, or its tables as a dict. `overrides` replaces dotted keys."""
    if isinstance(rig, Rig):
        return rig.changed(overrides or {})
    if isinstance(rig, Mapping):
        return build_rig(from_mapping(rig, "rig"), "rig", Path.cwd(), overrides)
    path = BUILT_IN_FOLDER / f"{rig}.toml" if rig in built_in_rigs() else Path(rig)
    if not os.path.exists(path):  # noqa: PTH110  (Path.exists raises on a name that is too long)
        raise InputError(f"{rig}: is neither a rig file nor a built-in rig ({suggest(str(rig), built_in_rigs())})")
    document = read_toml(path)
    built = build_rig(document, str(rig), path.resolve().parent, overrides)
    return replace(built, doubts=(*built.doubts, *encoding_doubts(path, document)))


def build_rig(
    document: dict[str, Any],
    source: str,
    folder: Path,
    overrides: Mapping[str, Any] | None = None,
    kept: Mapping[str, Any] | None = None,
) -> Rig:
    """`kept` holds earlier choices for keys that are left out."""
    check_version(document, RIG_FORMAT_VERSION, source)
    overrides, written, derived, doubts = overrides or {}, document, [], []
    if isinstance(table := document.get("motor"), dict):
        written = document | {"motor": respelt(table, {key.removeprefix("motor.") for key in overrides}, source)}
    written = with_classes_in_tables(with_overrides(with_classes_in_tables(written), overrides, source))
    tables, classes = take_classes(written)
    if isinstance(table := written.get("motor"), dict):
        derivation = derive_motor(table, source)
        tables = tables | {"motor": derivation.motor.model_dump(exclude_unset=True)}
        derived, doubts = derivation.lines, derivation.doubts
    file, chosen = _completed(tables, kept or {}, "injection" not in document or bool(derived), source)
    bus_v = file.bus.voltage_v if _holds(written, "bus.voltage_v") else None
    current_a = file.limits.current_a if _holds(written, "limits.current_a") else None
    doubts = [*doubts, *question_motor(file.motor, bus_v, current_a)]
    motor, true = file.motor, file.simulation.motor
    flux_map = load_flux_map(folder / motor.flux_map, motor.nameplate()) if motor.flux_map else None
    doubts += question_map(motor, flux_map) if flux_map else []
    if motor.saturation_current_a:
        flux_map = FluxMap.from_law(motor.l_d_h, motor.l_q_h, motor.pm_flux_wb, motor.saturation_current_a)
    # A simulated motor with no saturation of its own takes the nameplate's, like any other key.
    true_path, true_flux_map = true.flux_map or motor.flux_map, None
    if true_path:
        true_flux_map = load_flux_table(folder / true_path, motor.nameplate())
    elif motor.saturation_current_a:
        true_flux_map = knee_law(motor.l_d_h, motor.l_q_h, motor.pm_flux_wb, motor.saturation_current_a)
    return Rig(file, source, folder, flux_map, true_flux_map, written, chosen, tuple(derived), tuple(doubts), classes)


def _completed(
    tables: dict[str, Any], kept: Mapping[str, Any], scale_all: bool, source: str
) -> tuple[RigFile, dict[str, Any]]:
    """The checked file, and what was chosen for it."""
    chosen = {key: value for key, value in kept.items() if not _holds(tables, key)}
    tables = with_overrides(tables, chosen, source)
    injection = tables.get("injection", {})
    any_injection = {"frequency_hz": 400, "amplitude_v": 0} | injection if isinstance(injection, dict) else injection
    draft = validate(RigFile, tables | {"injection": any_injection}, source)
    more = {
        key: value for key, value in choose_defaults(draft, injection, scale_all).items() if not _holds(tables, key)
    }
    return validate(RigFile, with_overrides(tables, more, source), source), chosen | more


def _holds(tables: Any, dotted: str) -> bool:
    for name in dotted.split("."):
        if not (isinstance(tables, dict) and name in tables):
            return False
        tables = tables[name]
    return True


def with_overrides(document: dict[str, Any], overrides: Mapping[str, Any], source: str) -> dict[str, Any]:
    changed = copy.deepcopy(document)
    for dotted, value in overrides.items():
        *tables, key = dotted.split(".")
        table = changed
        for name in tables:
            if table.get(name) is None:
                table[name] = {}
            table = table[name]
            if not isinstance(table, dict):
                raise InputError(f"{source}: '{dotted}' cannot be set, because '{name}' is not a table")
        table[key] = value.tolist() if hasattr(value, "tolist") else value
    return changed
