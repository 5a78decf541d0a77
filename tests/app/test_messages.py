import copy
import json
import pickle

import pytest

from app.errors import InputError
from app.messages import Action, Key, Message, join, keys_in, worded
from app.records.result import RunResult

REFUSAL = Message("rig.toml: ", Key("limits.current_a"), " is too low; ", Action.GIVE_RIG)
TEXT = "rig.toml: limits.current_a is too low; give --rig"


def test_programs_get_plain_text():
    assert REFUSAL == TEXT and TEXT in {REFUSAL} and json.dumps(REFUSAL) == json.dumps(TEXT)
    dumped = RunResult(outcome="error", cause=REFUSAL, warnings=[REFUSAL]).model_dump()
    for text in (str(InputError(REFUSAL)), dumped["cause"], *dumped["warnings"]):
        assert type(text) is str and text == TEXT


@pytest.mark.parametrize(
    ("compose", "text"),
    [
        (lambda message: "at 1: " + message + ".", f"at 1: {TEXT}."),
        (lambda message: Message("at 1: ", InputError(message)), f"at 1: {TEXT}"),
        (lambda message: join("; ", ["a", message, OSError("b")]), f"a; {TEXT}; b"),
        (lambda message: message.removeprefix("rig.toml: "), TEXT.removeprefix("rig.toml: ")),
        (lambda message: message.removeprefix("other.toml: "), TEXT),
        (lambda message: Message(pickle.loads(pickle.dumps(InputError(message)))), TEXT),
        (lambda message: RunResult(outcome="error", warnings=[message]).warnings[0], TEXT),
        (copy.deepcopy, TEXT),
    ],
)
def test_composing_keeps_the_parts(compose, text):
    assert compose(REFUSAL) == text and keys_in(compose(REFUSAL)) == ["limits.current_a"]


def test_only_typed_parts_are_reworded_and_the_others_stay_typed():
    message = worded("limits.current_a.toml, " + REFUSAL, {Key("limits.current_a"): "the limit"}.get)
    assert worded(message, {Action.GIVE_RIG: ""}.get) == "limits.current_a.toml, rig.toml: the limit is too low; "
