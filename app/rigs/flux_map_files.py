"""Reading a flux map from NPZ, MAT or CSV."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from app.errors import InputError
from app.textfiles import read_text
from estimators.magnetics import FluxMap

MAX_FLUX_MAP_BYTES = 16 * 1024 * 1024
_SPELLINGS = {
    "i": ("isdq", "idq"),
    "psi": ("psisdq", "psidq"),
    "i_d": ("id", "isd"),
    "i_q": ("iq", "isq"),
    "psi_d": ("psid", "psisd", "fluxd", "lambdad", "fd"),
    "psi_q": ("psiq", "psisq", "fluxq", "lambdaq", "fq"),
}
_UNITS = {"": 1.0, "a": 1.0, "wb": 1.0, "vs": 1.0, "ma": 1e-3, "mwb": 1e-3, "mvs": 1e-3}


def load_flux_map(path: Path) -> FluxMap:
    """Needs i_d, i_q, psi_d and psi_q, or the complex i_s_dq and psi_s_dq."""
    try:
        if path.stat().st_size > MAX_FLUX_MAP_BYTES:
            raise ValueError(f"it is larger than {MAX_FLUX_MAP_BYTES >> 20} MB")
        reader = {".npz": _read_npz, ".mat": _read_mat}.get(path.suffix.lower(), _read_table)
        found = dict(filter(None, (_recognise(name, values) for name, values in reader(path).items())))
        if "i" not in found or "psi" not in found:
            missing = [name for name in ("i_d", "i_q", "psi_d", "psi_q") if name not in found]
            if missing:
                raise ValueError(f"it has no {', '.join(missing)}")
            found["psi"] = found["psi_d"] + 1j * found["psi_q"]
            found["i"] = _currents(found["i_d"], found["i_q"], found["psi"])
        flux_map = FluxMap.from_points(found["i"], found["psi"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"{path}: is not a usable flux map: {error}") from None
    at_rest = flux_map.flux[np.abs(flux_map.i_d).argmin(), np.abs(flux_map.i_q).argmin()]
    if not at_rest.real > 4 * abs(at_rest.imag):
        raise InputError(f"{path}: the magnet's flux must lie along +d, but at zero current it is {at_rest:.3g} Wb")
    return flux_map


def _recognise(name: str, values: Any) -> tuple[str, Any] | None:
    parts = re.fullmatch(r"(.+?)(?:\s*[(\[]([^,;\t]*)[)\]]|_(m?(?:a|wb|vs)))?", name.strip().lower())
    plain = re.sub(r"[\s_]", "", parts[1]).replace("ψ", "psi") if parts else ""
    for quantity, spellings in _SPELLINGS.items():
        if parts and plain in spellings:
            unit = re.sub(r"\W", "", parts[2] or parts[3] or "")
            if unit not in _UNITS:
                raise ValueError(f"the unit of '{name}' is not known; use A and Wb")
            return quantity, np.squeeze(np.asarray(values)) * _UNITS[unit]
    return None


def _currents(i_d: Any, i_q: Any, flux: Any) -> Any:
    """The currents may also be just the two axes of the flux's grid, which then runs either way round."""
    if i_d.shape == flux.shape or flux.ndim != 2:
        return i_d + 1j * i_q
    grid = i_d[:, None] + 1j * i_q[None, :]
    d_along_rows = np.abs(np.diff(flux.real, axis=0)).mean() > np.abs(np.diff(flux.real, axis=1)).mean()
    return grid if d_along_rows else grid.T


def _read_npz(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as arrays:
        if sum(member.file_size for member in arrays.zip.infolist()) > 4 * MAX_FLUX_MAP_BYTES:
            raise ValueError(f"it unpacks to more than {4 * MAX_FLUX_MAP_BYTES >> 20} MB")
        return dict(arrays)


def _read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        variables = loadmat(path, simplify_cells=True)
    except NotImplementedError:
        raise ValueError("it is MAT version 7.3; save it with -v7") from None
    for struct in [value for value in variables.values() if isinstance(value, dict)]:
        variables |= struct
    return variables


def _read_table(path: Path) -> dict[str, Any]:
    lines = read_text(path, MAX_FLUX_MAP_BYTES).split("\n")
    for number, line in enumerate(lines[:50]):
        for separator in "\t;,":
            names = next(csv.reader([line.lstrip("#% ")], delimiter=separator, skipinitialspace=True), [])
            wanted = {column: name for column, name in enumerate(names) if _recognise(name, 0.0)}
            if len(wanted) >= 4:
                return _read_rows(lines[number + 1 :], number + 2, separator, wanted)
    raise ValueError("no row names the columns i_d, i_q, psi_d and psi_q")


def _read_rows(lines: list[str], first_line: int, separator: str, wanted: dict[int, str]) -> dict[str, Any]:
    rows: list[list[float]] = []
    for number, cells in enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True), first_line):
        if not "".join(cells).strip() or cells[0].startswith("#"):
            continue
        try:
            rows.append([float(cells[column].replace(",", ".").replace("−", "-")) for column in wanted])
        except (ValueError, IndexError):
            units = [re.sub(r"\W", "", cell.lower()) for cell in cells]
            if rows or len(cells) <= max(wanted) or not all(units[column] in _UNITS for column in wanted):
                raise ValueError(f"line {number} is not a row of numbers") from None
            wanted = {column: f"{name} ({units[column]})" for column, name in wanted.items()}
    return dict(zip(wanted.values(), np.reshape(rows, (-1, len(wanted))).T, strict=True))
