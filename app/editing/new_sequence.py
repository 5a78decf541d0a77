"""What a new sequence starts as, sized for the rig's motor, and its check's messages in a table's words."""

from app.editing.entries import tidy
from app.editing.limit_sheet import FIRST_WINDOW, USUAL_RMSD_RAD
from app.editing.toml_text import Document, written
from app.labels import in_a_sentence, keys_in_words
from app.messages import Aside, Key, Part, worded
from app.rigs.rig import Rig
from app.sequences.schema import SEQUENCE_FORMAT_VERSION
from app.sequences.scope import RigScope

#: The estimators start afresh at time 0, and take about this long to find the angle.
SETTLING_S = 0.5


def new_sequence(rig: Rig) -> str:
    speed = tidy(RigScope(rig.file).scaled_speed(60))
    document = {"format_version": SEQUENCE_FORMAT_VERSION, "name": "my-test", "start": {"speed_rpm": speed}}
    return written(document | {"step": [{"hold": 1}]} | starting_limits(rig, 1))


def starting_limits(rig: Rig, duration_s: float) -> Document:
    """One that any rig can judge, so that a first run has a verdict."""
    if not rig.file.estimators.names:
        return {}
    limit = {"estimator": "*", "best": True, "rmsd_rad": USUAL_RMSD_RAD}
    return {"window": {FIRST_WINDOW: {"skip_s": min(SETTLING_S, duration_s / 2), "limits": [limit]}}}


def message_in_words(message: str) -> str:
    return keys_in_words(worded(message.removeprefix("sequence: "), _in_words))


def _in_words(part: Part) -> str | None:
    match part.name.split(".") if isinstance(part, Key) else None:
        case ["window", *name, "limits", number] if number.isdecimal():
            return f"window “{'.'.join(name)}”, limit {number}"
        case ["window", *name, "limits", number, key]:
            return f"window “{'.'.join(name)}”, limit {number}: {in_a_sentence(key)}"
    return "" if isinstance(part, Aside) else None
