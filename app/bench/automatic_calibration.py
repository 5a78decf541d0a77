"""A simulated rig's own calibration: made once, on a copy of the rig, and kept on disk."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

import estimators
import sim_backend
from app.bench.twin import commission_twin
from app.errors import InputError, RigError
from app.rigs.calibration_files import load_calibration, save_calibration
from app.rigs.rig import Rig
from estimators.calibration import Calibration
from estimators.findings import Code

KEPT_FILES = 500
GAVE_WAY = (Code.LOAD_GAVE_WAY, Code.BUS_SAGGED)
FIRST_START = "Commissioning the simulated rig, which happens once"
#: The keys that can change what commissioning finds.
DECISIVE = {
    **dict.fromkeys(("motor", "injection", "bus", "limits", "commissioning", "firmware", "simulation"), True),
    "estimators": {"lti", "gradient", "fused", "assumed_delay_samples"},
}


def commissions_itself(rig: Rig, calibration: Calibration | None) -> bool:
    """Whether a bench with that calibration takes the automatic one as it connects."""
    return rig.simulated and rig.file.commissioning.automatic and not calibration


def automatic_calibration(rig: Rig, progress: Callable[[float], None] | None = None) -> Calibration:
    """The same whatever the run's seed and starting angle, as a real rig's calibration is."""
    if rig.file.simulation.motor.initial_angle_rad is not None:
        rig = rig.changed({"simulation.motor.initial_angle_rad": None})
    path = _folder() / f"{_digest(rig)}.json"
    with suppress(InputError):
        return load_calibration(path)
    try:
        calibration = commission_twin(rig, 0, progress)
    except RigError as error:
        if rig.file.commissioning.current_a or not all(
            found.corrected or found.code in GAVE_WAY for found in error.findings
        ):
            raise
        # A rig whose supply or load motor cannot bear the current limit still runs within their means.
        gentle = {"commissioning.current_a": min(0.2 * rig.file.limits.current_a, rig.file.ratings.usable_current_a)}
        calibration = commission_twin(rig.changed(gentle), 0, progress)
    with suppress(InputError, OSError):  # a full or read-only disk only costs the next start its time
        path.parent.mkdir(parents=True, exist_ok=True)
        save_calibration(calibration, path, overwrite=True)
        for old in sorted(path.parent.glob("*.json"), key=os.path.getmtime)[:-KEPT_FILES]:
            old.unlink()
    return calibration


def _folder() -> Path:
    chosen = os.environ.get("IPMSM_BENCH_CACHE") or os.environ.get("IPMSM_BENCH_HOME")
    return Path(chosen or platformdirs.user_cache_path("ipmsm-bench", appauthor=False)) / "calibrations"


def _digest(rig: Rig) -> str:
    keys = rig.file.model_dump_json(include=DECISIVE)  # type: ignore[arg-type]
    maps = pickle.dumps((rig.flux_map, rig.true_flux_map))
    return hashlib.sha256(_code_digest() + keys.encode() + maps).hexdigest()[:24]


@cache
def _code_digest() -> bytes:
    """Another release's plant or fit would find something else."""
    folders = (Path(estimators.__file__).parent, Path(sim_backend.__file__).parent, Path(__file__).parent / "bring_up")
    files = [
        *(path for folder in folders for path in folder.rglob("*.py")),
        *Path(__file__).parent.glob("commission*.py"),
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).digest()
