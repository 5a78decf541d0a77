"""What a rig's text comes to: the rig, the values derived from it, and what is wrong or doubtful, in a form's words."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from app.documents import parse_toml
from app.editing.device_entries import check_devices, device_defaults, device_sections
from app.editing.entries import Entry
from app.editing.rig_entries import BACK_EMF, INJECTION, LIMITS, MOTOR, SIMULATION, TORQUE_CONSTANT, Section
from app.editing.toml_text import Document, with_values
from app.errors import InputError
from app.messages import Action, Aside, Key, Message, Part, UnknownKey, keys_in, parts_of, worded
from app.rigs.data_sheet import FLUX_CONSTANTS
from app.rigs.plausibility import Doubt
from app.rigs.remarks import blind_at_rest
from app.rigs.rig import Rig, build_rig

#: What has no line of its own in a form.
_KEYS = {"motor.l_d_h": "Ld", "motor.l_q_h": "Lq", "motor.pm_flux_wb": "Magnet flux"}
#: A form has a list of units where a file has other keys.
_ADVICE: dict[Part, str] = {
    Action.GIVE_AS_KE: "Then choose that unit",
    Action.GIVE_AS_KE_OR_KV: "check its unit",
    Action.GIVE_BOTH_AXES: "fill in both d and q",
}


@dataclass
class Review:
    """`problem` is the loader's message, and `problem_in_words` the same with the forms' labels for its keys."""

    rig: Rig | None = None
    problem: str = ""
    problem_in_words: str = ""
    incomplete: bool = False  # nothing is wrong but that entries are still empty
    doubts: list[str] = field(default_factory=list)
    derived: list[tuple[str, str, str]] = field(default_factory=list)  # words, value, unit
    #: What holds where an entry is left empty.
    defaults: Document = field(default_factory=dict)
    refused: set[Entry] = field(default_factory=set)
    doubted: set[Entry] = field(default_factory=set)


def device_forms(document: Document) -> tuple[Section, ...]:
    return device_sections(document) if "devices" in document else SIMULATION


def review_rig(text: str, path: Path, new: bool = False) -> Review:
    """A `new` rig must state its bus voltage and current limit, whose defaults are another motor's."""
    try:
        document = parse_toml(text, path.name)
    except InputError as error:
        return Review(problem=str(error), problem_in_words=str(error))
    labels = {
        each: f"{each.label} ({section.heading})" if each.keys[0].startswith("devices.") else each.label
        for section in (*MOTOR, *LIMITS, *INJECTION, *device_forms(document))
        for each in section.entries
    }
    missing = [each for each in labels if each.needed and not each.given(document)]
    if TORQUE_CONSTANT.given(document) and BACK_EMF in missing:
        missing.remove(BACK_EMF)
    defaulted = [] if new else [each for each in missing if each.keys[0].startswith(("bus.", "limits."))]
    review = Review(defaults={"devices": device_defaults(document)})
    try:
        for each in labels:
            review.refused = {each}
            each.check(document)
        review.refused = set()
        rig = build_rig(document, path.name, path.parent)
        review.derived, review.defaults = _derived(rig), _defaults(rig) | review.defaults
        check_devices(document, path.name)
    except InputError as error:
        review.problem = Message(error)
        review.problem_in_words = _in_words(review.problem.removeprefix(f"{path.name}: "), labels)
        review.refused |= _entries(keys_in(error), labels) - set(missing)
    else:
        doubts = list(filter(None, [*rig.doubts, blind_at_rest(rig.file)]))
        review.rig, review.doubts = rig, [_in_words(doubt, labels) for doubt in doubts]
        review.doubts += [f"{each.label} is not given, so it is the paper's bench's." for each in defaulted]
        review.doubted = _entries((each.key for each in doubts if isinstance(each, Doubt)), labels) | set(defaulted)
    needed = [labels[each] for each in missing if each not in defaulted]
    misspelt = any(isinstance(part, UnknownKey) for part in parts_of(review.problem))
    if needed and not review.refused and not misspelt:
        review.rig, review.incomplete = None, True
        review.problem_in_words = f"Still needed: {'; '.join(needed)}"
        review.problem = review.problem or review.problem_in_words
    return review


def _entries(keys: Iterable[str], labels: dict[Entry, str]) -> set[Entry]:
    """A key may also be one item of an entry's list."""
    named = {each for key in keys for each in (key, key.rpartition(".")[0])}
    return {each for each in labels if named.intersection(each.keys)}


def _in_words(message: object, labels: dict[Entry, str]) -> str:
    def words(part: Part) -> str | None:
        if not isinstance(part, Key):
            return "" if isinstance(part, Aside) else _ADVICE.get(part)
        return _KEYS.get(part.name) or next((labels[each] for each in _entries([part.name], labels)), None)

    return worded(message, words)


def _defaults(rig: Rig) -> Document:
    file = rig.file
    limits = {"bus_min_v": file.bus_min_v, "bus_max_v": file.bus_max_v, "injection_v": file.bus.voltage_v / 4}
    document = with_values(rig.document(), {f"limits.{key}": value for key, value in limits.items()})
    return {key: value for key, value in document.items() if key != "motor"}


def _derived(rig: Rig) -> list[tuple[str, str, str]]:
    motor, ratings, injection = rig.file.motor, rig.file.ratings, rig.file.injection
    linkage = motor.pole_pairs * motor.pm_flux_wb
    values = [
        ("Pole pairs", motor.pole_pairs, ""),
        ("Phase resistance", motor.resistance_ohm, "Ω"),
        ("Ld", 1e3 * motor.l_d_h, "mH"),
        ("Lq", 1e3 * motor.l_q_h, "mH"),
        ("Magnet flux", 1e3 * motor.pm_flux_wb, "mWb"),
        ("Lq / Ld", motor.l_q_h / motor.l_d_h, ""),
        ("Time constant", 1e3 * motor.l_d_h / motor.resistance_ohm if motor.resistance_ohm else math.inf, "ms"),
        ("Back-EMF at 1000 RPM", linkage / FLUX_CONSTANTS["ke_vrms_per_krpm"], "V rms"),
        ("Torque constant", linkage / FLUX_CONSTANTS["kt_nm_per_arms"], "N·m/A rms"),
        ("Current limit", ratings.current_a, "A peak"),
        ("Torque at that limit", ratings.peak_torque_nm, "N·m"),
        ("Speed that the bus allows", ratings.base_speed_rpm, "RPM"),
    ]
    if injection.shape.injects:
        values += [
            ("Injection frequency", injection.frequency_hz, "Hz"),
            ("Injection amplitude", injection.amplitude_v, "V"),
            ("Its current ripple", injection.ripple_a(ratings.least_inductance_h), "A peak"),
        ]
    return [(words, f"{float(f'{value:.4g}'):g}", unit) for words, value, unit in values]
