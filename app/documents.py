"""Reading users' TOML files into checked models, with messages that name the file, the key and the fix."""

import difflib
import os
import re
import tomllib
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pydantic.fields  # noqa: F401  (PySide6's import hook breaks pydantic if it is loaded only in part)
from pydantic import BaseModel, ValidationError

from app.errors import InputError
from app.messages import Key, Message, UnknownKey, join
from app.textfiles import detect_encoding, read_text

MAX_DOCUMENT_BYTES = 1024 * 1024
MAX_NESTING = 24
MAX_VALUES = 200_000
MAX_PROBLEMS_SHOWN = 5
# A Western word has an accent or two among plain letters, and no sign beside them.
_GARBLED = r"X{3}|(?<![A-Za-z])X{2}(?![A-Za-z])|[\xa1-\xbf]X|X[\xa1-\xbf]|\ufffd".replace("X", r"[^\x00-\x7f]")

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, MAX_DOCUMENT_BYTES), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    too_deep = InputError(f"{source}: is nested more than {MAX_NESTING} levels deep")
    # The parser's time grows with the square of a dotted key's depth.
    if re.search(rf"^[ \t\[]*(?:[^\s.=#\[]+[ \t]*\.[ \t]*){{{MAX_NESTING}}}", text, re.MULTILINE):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{source}: is not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    if _depth(document) > MAX_NESTING:
        raise too_deep
    return document


def from_mapping(given: Mapping[str, Any], source: str) -> dict[str, Any]:
    """A copy of a document that was given in Python, with NumPy's numbers, tuples and paths as TOML has them."""
    count = 0

    def plain(value: Any, depth: int) -> Any:
        nonlocal count
        count += 1
        if depth > MAX_NESTING or count > MAX_VALUES:
            raise InputError(f"{source}: may be nested {MAX_NESTING} levels deep and hold {MAX_VALUES} values")
        if isinstance(value, Mapping):
            return {str(key): plain(item, depth + 1) for key, item in value.items()}
        if hasattr(value, "tolist") and not isinstance(value, type):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return [plain(item, depth + 1) for item in value]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return dict(plain(given, 0))


def encoding_doubts(path: Path, document: Mapping[str, Any]) -> list[str]:
    """A file in another country's code page cannot be told from one in this PC's, but its text comes out garbled."""
    with path.open("rb") as file:
        encoding = detect_encoding(file.read(MAX_DOCUMENT_BYTES))
    odd = r"\ufffd" if encoding.startswith("utf") else _GARBLED
    text = next((text for text in _texts(document) if re.search(odd, text)), None)
    if text is None:
        return []
    read = f"Its encoding was taken to be {encoding}, which gives {text[:40]!r}"
    return [f"{path.name} is not plain UTF-8. {read}; if that is garbled, save the file as UTF-8."]


def check_version(document: Mapping[str, Any], newest: int, source: str) -> None:
    """A file without `format_version` is version 1."""
    version = document.get("format_version", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: format_version must be a whole number from 1, not {version!r}")
    if version > newest:
        raise InputError(f"{source}: has format version {version}, and this release reads up to {newest}; upgrade")


def validate(
    model: type[Model],
    document: Any,
    source: str,
    prefix: str = "",
    context: Any = None,
    explain: Callable[[str], str] = lambda _: "",
) -> Model:
    """Build `model`. `prefix` is the dotted place of `document` in its file, such as "devices.bus.".

    `explain` gives what to say after a text that was refused.
    """
    try:
        return model.model_validate(document, context=context)
    except ValidationError as error:
        # A misspelt key is the cause of the missing one, so it comes first.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        lines = [_describe(model, problem, prefix, explain) for problem in problems[:MAX_PROBLEMS_SHOWN]]
        raise InputError(f"{source}: " + join("; ", lines)) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown `word`."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower()[:100], names, n=1, cutoff=0.5)
    return f"did you mean '{names[close[0]]}'?" if close else "known: " + (", ".join(names.values()) or "none")


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. A value that is not TOML is text."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"'{assignment}' is not of the form KEY=VALUE")
    try:
        value = parse_toml(f"value = {text}", key)["value"]
    except InputError:
        try:
            value = float(text)
        except ValueError:
            value = text.strip()
    return key.strip(), value


def _describe(model: type[BaseModel], problem: Mapping[str, Any], prefix: str, explain: Callable[[str], str]) -> str:
    location = problem["loc"]
    key = (prefix + ".".join(str(part + 1 if isinstance(part, int) else part) for part in location)).rstrip(".")
    if problem["type"] == "extra_forbidden":
        return Message(UnknownKey(key), f" ({suggest(str(location[-1]), _keys_at(model, location[:-1]))})")
    quoted = Key(key, f"'{key}'")
    if problem["type"] == "missing":
        return Message(quoted, " is missing")
    if problem["type"] == "value_error":
        return Message(Key(key), ": ", problem["ctx"]["error"]) if key else Message(problem["ctx"]["error"])
    wanted = "should be a table" if problem["type"] == "model_type" else problem["msg"].removeprefix("Input ")
    given = problem["input"]
    return Message(quoted, f" {wanted}, not {str(given)[:60]!r}", explain(given) if isinstance(given, str) else "")


def _keys_at(model: Any, location: Iterable[str | int]) -> list[str]:
    for part in location:
        if part in model.model_fields:
            model = _inner_model(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _inner_model(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_inner_model, typing.get_args(annotation))), None)


def _texts(node: Any) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _texts(child)


def _depth(document: Any) -> int:
    depth, level = 0, [document]
    while level := [
        child
        for node in level
        if isinstance(node, dict | list)
        for child in (node.values() if isinstance(node, dict) else node)
    ]:
        depth += 1
    return depth


def _syntax_hint(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else text.rsplit("\n", 1)[-1]
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "; write numbers with a decimal point, not a comma"
    if "\xa0" in line:
        return "; replace the no-break space on that line with a plain one"
    if re.search(r"[^\x00-\x7f]\\", line):  # the second byte of a character in an Asian code page
        return "; save the file as UTF-8"
    if re.search("[“”‘’]", line):
        return '; use straight quotes (")'
    if re.search(r'"[^"]*\\', line):
        return "; put a Windows path in single quotes"
    return f": {line.strip()[:80]}"
