"""Messages that read as the terminal's text, and keep typed parts for the window to put in its own words.

An f-string, `str.join`, a slice and `str(error)` all give plain text. `Message(...)`, `+` and `join` keep the parts.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Self


@dataclass(frozen=True)
class Key:
    """A set-point, or the whole dotted key of a rig or a sequence. `text` is its spelling here, if that differs."""

    name: str
    text: str = ""

    def __str__(self) -> str:
        return self.text or self.name


@dataclass(frozen=True)
class UnknownKey:
    """As the user wrote it, so it has no other wording."""

    name: str

    def __str__(self) -> str:
        return f"unknown key '{self.name}'"


@dataclass(frozen=True)
class MapOption:
    """Which of a capture's channels carries a signal. For "t", `channel` may be a rate."""

    signal: str
    channel: str = "CHANNEL"
    scale: str = ""
    unit: str = ""
    divisor: int = 0
    quoted: bool = False  # for the shell, where `channel` comes from a file
    typed: str = ""  # all that follows the "=", where the user wrote it

    def __str__(self) -> str:
        marked = zip("*/:", (self.scale, self.divisor, self.unit), strict=True)
        target = self.typed or self.channel + "".join(f"{mark}{value}" for mark, value in marked if value)
        return f'--map "{self.signal}={target}"' if self.quoted else f"--map {self.signal}={target}"


@dataclass(frozen=True)
class Aside:
    """A remark on a file's keys, which a form or a table leaves out."""

    text: str

    def __str__(self) -> str:
        return self.text


class Action(Enum):
    """What is done one way at a terminal or in a file, and another way with the window's controls."""

    CONFIRM = "confirm=True, or --yes on the command line"
    GIVE_RIG = "give --rig"
    MAP = "--map"
    RESET = "run check --reset"
    HOW_TO_RESET = " (at a terminal, with check --reset)"
    HOW_TO_SET_TIME = "; --map t=COLUMN:ms or --map t=5kHz says otherwise"
    GIVE_AS_KE = "That goes in ke_vrms_per_krpm"
    GIVE_AS_KE_OR_KV = "a back-EMF constant goes in ke_vrms_per_krpm or ke_vpeak_per_krpm, and a Kv in kv_rpm_per_v"
    GIVE_BOTH_AXES = "write [d axis, q axis]"

    def __str__(self) -> str:
        return self.value


Part = Key | UnknownKey | MapOption | Aside | Action


class Message(str):
    """Its pieces in a row: text, typed parts, other messages, and errors or anything else that prints as one."""

    parts: tuple[str | Part, ...]

    def __new__(cls, *pieces: object) -> Self:
        parts = tuple(part for piece in pieces for part in parts_of(piece))
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Message":
        return Message(other, self) if isinstance(other, str) else NotImplemented

    def removeprefix(self, prefix: str, /) -> "Message":
        first, *rest = self.parts or ("",)
        if isinstance(first, str) and first.startswith(prefix):
            return Message(first.removeprefix(prefix), *rest)
        return Message(super().removeprefix(prefix)) if self.startswith(prefix) else self


def parts_of(piece: object) -> tuple[str | Part, ...]:
    if isinstance(piece, Part):
        return (piece,)
    if isinstance(piece, BaseException) and len(piece.args) == 1 and isinstance(piece.args[0], Message):
        piece = piece.args[0]
    text = piece if isinstance(piece, Message) else str(piece)
    return text.parts if isinstance(text, Message) else (text,) if text else ()


def keys_in(message: object) -> list[str]:
    return [part.name for part in parts_of(message) if isinstance(part, Key)]


def worded(message: object, words: Callable[[Part], str | None]) -> Message:
    """With each typed part as `words` has it. One that it has None for stays typed, and text is never touched."""
    parts = parts_of(message)
    return Message(*(part if isinstance(part, str) or (new := words(part)) is None else new for part in parts))


def join(separator: str, pieces: Iterable[object]) -> Message:
    return Message(*[each for piece in pieces for each in (separator, piece)][1:])


def with_full_stop(text: str) -> str:
    return text if text.endswith((".", "?", "…")) else text + "."
