"""The module's `ipmsm_config`, its hash, and the header that holds it."""

import hashlib
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hal.devices import FirmwareIdentity
from hal.firmware.contract import ALWAYS_SENT, CONTRACT_VERSION, IDENTITY_BASE


@dataclass(frozen=True, eq=False)
class FirmwareConfig:
    """`module/ipmsm_drive.h` says what each field means."""

    sample_rate_hz: float
    delay_samples: float
    current_bandwidth_rad_s: float
    trip_current_a: float
    trip_voltage_v: float
    pole_pairs: float
    turns_per_count: float
    offset_counts: float
    offset_rad: float
    resistance_ohm: float
    l_d_h: float
    l_q_h: float
    pm_flux_wb: float
    first_i_d_a: float = 0.0
    first_i_q_a: float = 0.0
    cells_per_i_d: float = 0.0
    cells_per_i_q: float = 0.0
    lag_rad: float = 0.0
    lag_rad_per_hz: float = 0.0
    l1: float = 0.0
    l2_per_h: float = 0.0
    l3: float = 0.0
    alpha_bandwidth_ratio: float = 0.0
    alpha_bandwidth_rad_s: float = 0.0
    alpha_gamma: float = 0.0
    beta_bandwidth_ratio: float = 0.0
    beta_bandwidth_rad_s: float = 0.0
    beta_gamma: float = 0.0
    pll_kp: float = 0.0
    pll_ki: float = 0.0
    #: With its border. None for constant inductances.
    flux: NDArray[np.complex128] | None = None
    # Those from here on came with contract version 3.
    trip_under_voltage_v: float = 0.0
    lock_error_rad: float = 0.0
    drop_share: float = 0.0
    least_inductance_h: float = 0.0
    sensor_offsets_a: tuple[float, ...] = (0.0,) * 3
    sensor_mix: tuple[float, ...] = (0.0,) * 9
    swap_phases: float = 0.0

    def numbers(self, contract: int = CONTRACT_VERSION) -> dict[str, float]:
        """By their names in C."""
        names, numbers = [field.name for field in fields(self)], dict[str, float]()
        for name in names if contract > 2 else names[: names.index("flux")]:
            if isinstance(value := getattr(self, name), tuple):
                numbers |= {f"{name}[{k}]": item for k, item in enumerate(value)}
            elif name != "flux":
                numbers[name] = value
        return numbers

    def corrected(self, values: Mapping[str, float]) -> Self:
        """As a drive that was flashed with this takes `values`. They cannot raise its trip level."""
        numbers, changes = self.numbers() | dict(values), dict[str, Any]()
        numbers["trip_current_a"] = min(numbers["trip_current_a"], self.trip_current_a)
        for name, value in numbers.items():
            field, indexed, _ = name.partition("[")
            changes[field] = (*changes.get(field, ()), value) if indexed else value
        return replace(self, **changes)

    def digest(self, contract: int = CONTRACT_VERSION) -> int:
        """Never 0. It is of the values as the drive holds them, so that another PC's rounding does not change it."""
        numbers = [value for name, value in self.numbers(contract).items() if name not in ALWAYS_SENT]
        values = np.array(numbers, "<f4") + np.float32(0)  # −0 becomes 0
        hashed = hashlib.sha256(values.tobytes())
        if self.flux is not None:
            parts = np.stack([self.flux.real, self.flux.imag])
            hashed.update(np.rint(1e6 * parts / np.abs(parts).max()).astype("<i4").tobytes())
        return int.from_bytes(hashed.digest()[:8], "little") % (IDENTITY_BASE - 1) + 1

    def header(self, identity: FirmwareIdentity) -> str:
        rows, columns = (0, 0) if self.flux is None else self.flux.shape
        values = {name: _literal(value) for name, value in self.numbers().items()} | {
            "flux": "ipmsm_rig_flux" if rows else "0",
            "flux_rows": str(rows),
            "flux_columns": str(columns),
            "rig_hash": f"0x{identity.rig_hash:05X}u",
            "calibration_hash": f"0x{identity.calibration_hash or 0:05X}u",
        }
        lines = [
            "/* Written by ipmsm-bench firmware. Change the rig file and write it again: the hashes below would not",
            " * show an edit made here. */",
            "#ifndef IPMSM_CONFIG_H\n#define IPMSM_CONFIG_H\n",
            '#include "ipmsm_drive.h"\n',
            *self._table(),
            "static const ipmsm_config ipmsm_rig_config = {",
            *(f"    .{name} = {value}," for name, value in values.items()),
            "};\n\n#endif\n",
        ]
        return "\n".join(lines)

    def _table(self) -> list[str]:
        if self.flux is None:
            return []
        rows = (" ".join(f"{{{_literal(point.real)},{_literal(point.imag)}}}," for point in row) for row in self.flux)
        body = (
            textwrap.fill(row, 120, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
            for row in rows
        )
        return [f"static const ipmsm_vector ipmsm_rig_flux[{self.flux.size}] = {{", *body, "};\n"]


def _literal(value: float) -> str:
    """The fewest digits that give the same float."""
    return f"{np.float32(value)!s}f"
