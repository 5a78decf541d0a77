"""Calibration files: TOML, or JSON where the name ends in .json."""

import json
import os
from pathlib import Path
from typing import Any

from app.documents import MAX_DOCUMENT_BYTES, check_version, parse_toml, validate
from app.errors import InputError
from app.records.output import new_file
from app.records.run_folder import MANIFEST, SAMPLES
from app.rigs.calibration_checks import damage
from app.rigs.rig import Rig
from app.textfiles import read_text
from estimators.calibration import CALIBRATION_FORMAT_VERSION, Calibration

CalibrationLike = Calibration | str | os.PathLike[str]


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    text = read_text(Path(path), MAX_DOCUMENT_BYTES)
    # A line that starts with a brace marks JSON even where something has been put before it.
    if not text.lstrip().startswith("{") and "\n{" not in text:
        return parse_calibration(parse_toml(text, str(path)), str(path))
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}") from None
    return parse_calibration(document, str(path))


def is_calibration(path: Path) -> bool:
    """As against a run, which is a folder but may be named by a file in it."""
    return path.is_file() and path.name not in (MANIFEST, SAMPLES)


def parse_calibration(document: dict[str, Any], source: str) -> Calibration:
    check_version(document, CALIBRATION_FORMAT_VERSION, source)
    if "conditions" not in document:
        raise InputError(f"{source}: is not a calibration, as it has no [conditions]; commissioning writes one")
    calibration = validate(Calibration, document, source)
    if fault := damage(calibration):
        raise InputError(f"{source}: is damaged: {fault}; restore the file, or commission again")
    return calibration


def save_calibration(calibration: Calibration, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    import tomlkit

    document = calibration.model_dump(exclude_none=True)
    text = json.dumps(document, indent=2) + "\n" if Path(path).suffix.lower() == ".json" else tomlkit.dumps(document)
    with new_file(Path(path), overwrite) as file:
        file.write(text.encode())


def calibration_for(rig: Rig, given: CalibrationLike | None) -> Calibration | None:
    """The one given, or else the one that the rig file names."""
    if given is None and rig.file.calibration:
        given = rig.folder / rig.file.calibration
    calibration = given if given is None or isinstance(given, Calibration) else load_calibration(given)
    if calibration and calibration.motor.pole_pairs != rig.file.motor.pole_pairs:
        raise InputError(
            f"the calibration is of a motor with {calibration.motor.pole_pairs} pole pairs, but {rig.source} has"
            f" motor.pole_pairs = {rig.file.motor.pole_pairs}; commission this motor"
        )
    return calibration
