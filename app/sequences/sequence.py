"""Loading a sequence: a built-in name or a file, with its parameters worked out."""

import numbers
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from app.documents import check_version, read_toml, suggest, validate
from app.errors import InputError
from app.rigs.rig import Rig
from app.sequences.expressions import where
from app.sequences.schema import SEQUENCE_FORMAT_VERSION, SequenceFile, Step

BUILT_IN_FOLDER = Path(__file__).parent / "builtin"
MAX_STEPS = 2000
MAX_DEPTH = 6

SequenceLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Node:
    """A step, its place in the file such as "3.1", and the steps inside it."""

    place: str
    step: Step
    children: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


@dataclass(frozen=True)
class TestSequence:
    __test__ = False  # its name would draw pytest

    source: str
    file: SequenceFile
    steps: tuple[Node, ...]
    document: dict[str, Any]  # as written, with the parameters in force

    @property
    def name(self) -> str:
        return self.file.name or Path(self.source).stem

    def walk(self) -> Iterator[Node]:
        for node in self.steps:
            yield from node.walk()


def built_in_sequences() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_FOLDER.glob("*.toml"))


def read_sequence(sequence: SequenceLike) -> dict[str, Any]:
    path = BUILT_IN_FOLDER / f"{sequence}.toml" if sequence in built_in_sequences() else Path(sequence)
    if not os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises on a name that is too long)
        known = suggest(str(sequence), built_in_sequences())
        raise InputError(f"{sequence}: is neither a sequence file nor a built-in sequence ({known})")
    document = read_toml(path)
    check_version(document, SEQUENCE_FORMAT_VERSION, str(sequence))
    if not isinstance(document.setdefault("parameters", {}), dict):
        raise InputError(f"{sequence}: parameters must be a table of numbers")
    return document


def load_sequence(sequence: SequenceLike, rig: Rig, parameters: Mapping[str, Any] | None = None) -> TestSequence:
    """A parameter's value is the one given, else the rig's default, else the file's."""
    source, document = str(sequence), read_sequence(sequence)
    declared = document["parameters"]
    for name in parameters or {}:
        if name not in declared:
            raise InputError(f"{source}: has no parameter '{name}' ({suggest(name, declared)})")
    values = declared | {name: value for name, value in rig.file.defaults.items() if name in declared}
    for name, value in (values | dict(parameters or {})).items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(value) < 1e300:  # type: ignore[operator]
            raise InputError(f"{source}: the parameter {name} must be a finite number, not {str(value)[:40]!r}")
        values[name] = float(value)
    document["parameters"] = values
    context, explain = (values, rig.file.estimators.names), partial(where, parameters=values)
    file = validate(SequenceFile, document, source, context=context, explain=explain)
    count = 0

    def nodes(tables: list[dict[str, Any]], prefix: str) -> tuple[Node, ...]:
        nonlocal count
        count += len(tables)
        if count > MAX_STEPS or prefix.count(".") >= MAX_DEPTH:
            raise InputError(f"{source}: may have at most {MAX_STEPS} steps, nested {MAX_DEPTH} deep")
        built = []
        for number, table in enumerate(tables, 1):
            step = validate(Step, table, f"{source}: step {prefix}{number}", context=context, explain=explain)
            built.append(Node(f"{prefix}{number}", step, nodes(step.step, f"{prefix}{number}.") if step.step else ()))
        return tuple(built)

    return TestSequence(source, file, nodes(file.step, ""), document)


def split_settings(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Sequence parameters, and the rig's dotted keys."""
    parameters = {key: value for key, value in settings.items() if "." not in key}
    return parameters, {key: value for key, value in settings.items() if "." in key}
