"""A motor as its data sheet has it, turned into the nameplate: one phase of the equivalent star, and peak flux."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from app.documents import suggest, validate
from app.errors import InputError
from app.messages import Action, Aside, Key, Message, UnknownKey, join, keys_in
from app.rigs.plausibility import Doubt
from app.rigs.schema import MotorTable, motor_key
from hal.settings import Settings

_KRPM = 1000 * math.tau / 60
#: Pole pairs times flux (Wb) for a 1 of each constant. Voltages are between two lines. Kv is a reciprocal.
FLUX_CONSTANTS = {
    "ke_vrms_per_krpm": math.sqrt(2 / 3) / _KRPM,
    "ke_vpeak_per_krpm": 1 / (math.sqrt(3) * _KRPM),
    "ke_vpeak_s_per_rad": 1 / math.sqrt(3),
    "kv_rpm_per_v": 60 / (math.tau * math.sqrt(3)),
    "kt_nm_per_arms": 1 / (1.5 * math.sqrt(2)),
    "kt_nm_per_apeak": 1 / 1.5,
}
INDUCTANCE_UNITS = {"line_inductance_h": 1.0, "line_inductance_mh": 1e-3, "line_inductance_uh": 1e-6}
#: The data-sheet keys that can stand for each key of the nameplate.
SPELLINGS: dict[str, tuple[str, ...]] = {
    "pole_pairs": ("poles",),
    "resistance_ohm": ("line_resistance_ohm",),
    "l_d_h": tuple(INDUCTANCE_UNITS),
    "l_q_h": tuple(INDUCTANCE_UNITS),
    "pm_flux_wb": tuple(FLUX_CONSTANTS),
}
#: Two constants of one sheet differ by less, although Kt is often given for a hot motor.
AGREEMENT = 1.15

_Positive = Annotated[float, Field(gt=1e-12, lt=1e12)]
_Axes = Annotated[
    list[_Positive], Field(min_length=2, max_length=2), BeforeValidator(lambda v: v if isinstance(v, list) else [v, v])
]


class DataSheet(Settings):
    """The further keys of `[motor]`. An inductance is one number, or those of the d and q axes."""

    poles: int | None = Field(default=None, ge=2, le=200, multiple_of=2)
    line_resistance_ohm: float | None = Field(default=None, ge=0, le=2e3)
    line_inductance_h: _Axes | None = None
    line_inductance_mh: _Axes | None = None
    line_inductance_uh: _Axes | None = None
    ke_vrms_per_krpm: _Positive | None = None
    ke_vpeak_per_krpm: _Positive | None = None
    ke_vpeak_s_per_rad: _Positive | None = None
    kv_rpm_per_v: _Positive | None = None
    kt_nm_per_arms: _Positive | None = None
    kt_nm_per_apeak: _Positive | None = None


@dataclass(frozen=True)
class Derivation:
    """`origins` gives, for each key of `motor` that was derived, what it came from, such as "poles = 8"."""

    motor: MotorTable
    origins: dict[str, str]
    doubts: list[Doubt]

    @property
    def lines(self) -> list[str]:
        return [f"motor.{key} = {getattr(self.motor, key):.4g}, from {origin}" for key, origin in self.origins.items()]


def derive_motor(table: Mapping[str, Any], source: str = "the motor") -> Derivation:
    """From a `[motor]` table with any mix of nameplate and data-sheet keys. Raises InputError."""
    known = [*MotorTable.model_fields, *DataSheet.model_fields]
    for key in table:
        if key not in known:
            raise InputError(Message(f"{source}: ", UnknownKey(f"motor.{key[:60]}"), f" ({suggest(key, known)})"))
    plain = {key: value for key, value in table.items() if key in MotorTable.model_fields}
    sheet = {key: table[key] for key in DataSheet.model_fields if table.get(key) is not None}
    values = validate(DataSheet, sheet, source, "motor.").model_dump()
    origins: dict[str, str] = {}
    doubts: list[Doubt] = []
    for key, spellings in SPELLINGS.items():
        given = [name for name in spellings if name in sheet]
        if key not in plain and not given:
            also = Aside(f"; a data sheet's {_one_of(spellings)} also gives it")
            raise InputError(Message(f"{source}: ", Key(f"motor.{key}", f"'motor.{key}'"), " is missing", also))
        both = [key] * (key in plain) + given
        if len(both) > 1 and (key in plain or key != "pm_flux_wb"):
            twice = join(" and ", (Key(f"motor.{name}") for name in both[:2]))
            raise InputError(f"{source}: " + twice + " give the same thing; keep one")
        if given and (key != "pm_flux_wb" or (type(plain["pole_pairs"]) is int and plain["pole_pairs"] > 0)):
            found = {name: _convert(key, name, values[name], plain.get("pole_pairs", 1)) for name in given}
            plain[key], origins[key] = found[given[0]], Message(motor_key(given[0]), f" = {sheet[given[0]]}")
            doubts += _disagreements(found)
    if "l_d_h" in origins and plain["l_d_h"] == plain["l_q_h"]:
        text = "gives one inductance, so the motor is taken to have no saliency. If it has some, "
        doubts.append(Doubt(keys_in(origins["l_d_h"])[0], Message(text, Action.GIVE_BOTH_AXES)))
    try:
        return Derivation(validate(MotorTable, plain, source, "motor."), origins, doubts)
    except InputError as error:
        refused, flux = keys_in(error), plain.get("pm_flux_wb")
        hints = [Message(motor_key(key), " comes from ", origins[key]) for key in origins if f"motor.{key}" in refused]
        if "motor.pm_flux_wb" in refused and isinstance(flux, int | float) and flux > 1 and not hints:
            hints = [Message(Action.GIVE_AS_KE_OR_KV)]
        raise InputError(join("; ", [error, *hints])) from None


def respelt(table: Mapping[str, Any], replaced: set[str], source: str) -> dict[str, Any]:
    """`table` made ready for the keys `replaced`, which take the place of other spellings of the same thing."""
    kept = dict(table)
    for key, spellings in SPELLINGS.items():
        if replaced & set(spellings):
            kept = {name: value for name, value in kept.items() if name not in (key, *spellings)}
        elif key in replaced and (given := [name for name in spellings if name in kept]):
            if given[0] in INDUCTANCE_UNITS:  # the other axis stays as it was
                motor = derive_motor(table, source).motor
                kept |= {"l_d_h": motor.l_d_h, "l_q_h": motor.l_q_h}
            kept = {name: value for name, value in kept.items() if name not in given}
    return kept


def _convert(key: str, name: str, value: Any, pole_pairs: int) -> float:
    if key == "pole_pairs":
        return int(value) // 2
    if key == "pm_flux_wb":
        return FLUX_CONSTANTS[name] * float(1 / value if name == "kv_rpm_per_v" else value) / pole_pairs
    # Between two lines lie two phases of the equivalent star, whether the winding is a star or a delta.
    return float(value if key == "resistance_ohm" else value[key == "l_q_h"] * INDUCTANCE_UNITS[name]) / 2


def _disagreements(fluxes: dict[str, float]) -> list[Doubt]:
    (first, used), *others = fluxes.items()
    return [
        Doubt(
            f"motor.{name}",
            Message(f"gives a flux of {flux:.4g} Wb, but ", motor_key(first), f", which is used, gives {used:.4g}")
            + ". Check for rms against peak (a factor of 1.41) and line against phase (1.73)",
        )
        for name, flux in others
        if not 1 / AGREEMENT < flux / used < AGREEMENT
    ]


def _one_of(names: tuple[str, ...]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
