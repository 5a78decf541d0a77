"""The tables of a sequence file. Any number may be an expression in quotes; it is worked out as it is checked."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from app.messages import Key, Message, join
from app.sequences.expressions import evaluate
from hal.settings import Settings

SEQUENCE_FORMAT_VERSION = 1
MAX_STEP_S = 7 * 24 * 3600.0
MAX_REPEATS = 1_000_000
ACTIONS = ("set", "ramp", "hold", "wait_until", "repeat", "mark", "commission", "polarity", "inject")
#: The channels that have a set-point, and its channel.
SETPOINT_CHANNELS = {"speed_rpm": "speed_ref_rpm", "i_d": "i_d_ref", "i_q": "i_q_ref"}


def _worked_out(value: Any, info: ValidationInfo) -> Any:
    return evaluate(value, *(info.context or ())) if isinstance(value, str) else value


def _setpoints(values: Any, info: ValidationInfo) -> Any:
    if not isinstance(values, dict):
        return values
    return {key: value if key == "control" else _worked_out(value, info) for key, value in values.items()}


def _truth(value: Any, info: ValidationInfo) -> Any:
    return bool(_worked_out(value, info)) if isinstance(value, str) else value


def _one_or_many(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_worked_out)]
Seconds = Annotated[Number, Field(ge=0, le=MAX_STEP_S)]
Positive = Annotated[Number, Field(gt=0)]
SetpointTable = Annotated[dict[str, Any], BeforeValidator(_setpoints)]
Text = Annotated[str, Field(max_length=2000)]


class Condition(Settings):
    channel: str
    above: Number | None = None
    below: Number | None = None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give above, below or both")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError("above must be less than below")
        return self


class Step(Settings):
    """Exactly one action. The steps of a `repeat` are checked one by one, so they are plain tables here."""

    set: SetpointTable | None = None
    ramp: SetpointTable | None = None
    hold: Seconds | None = None
    wait_until: Condition | None = None
    repeat: Annotated[Number, Field(ge=1, le=MAX_REPEATS, multiple_of=1)] | None = None
    mark: Text | None = None
    commission: bool | None = None
    polarity: bool | None = None
    inject: str | None = None
    duration_s: Annotated[Seconds, Field(gt=0)] | None = None
    timeout_s: Annotated[Seconds, Field(gt=0)] | None = None
    #: With `repeat`, which it implies: the steps run once for every combination of these values.
    for_each: dict[str, Annotated[list[Number], Field(min_length=1)]] | None = None
    step: list[dict[str, Any]] | None = None
    window: Annotated[list[str], BeforeValidator(_one_or_many)] = Field(default_factory=list)

    @property
    def action(self) -> str:
        return next(name for name in ACTIONS if getattr(self, name) is not None)

    @model_validator(mode="before")
    @classmethod
    def _each_once(cls, given: Any) -> Any:
        return {"repeat": 1} | given if isinstance(given, dict) and "for_each" in given else given

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        given = [name for name in ACTIONS if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError(
                f"a step has exactly one of {', '.join(ACTIONS)}; this has {' and '.join(given) or 'none'}"
            )
        if self.for_each is not None and not (self.for_each and self.step):
            raise ValueError("for_each needs a name with its values, and step")
        for action, key in (("ramp", "duration_s"), ("wait_until", "timeout_s"), ("repeat", "step")):
            if (action in given) != bool(getattr(self, key)):
                needs, belongs = Message(f"{action} needs ", Key(key)), Message(Key(key), f" belongs to {action}")
                raise ValueError(needs if action in given else belongs)
        if False in (self.commission, self.polarity):
            raise ValueError(f"write {given[0]} = true, or leave the step out")
        return self


class Limit(Settings):
    """On an estimator's error ("*": each estimator's), or on a channel."""

    estimator: str | None = None
    best: bool = False  # with "*": one estimator within the limit is enough
    left_out: list[str] = Field(default_factory=list, alias="except")  # with "*"
    channel: str | None = None
    when: Annotated[bool, BeforeValidator(_truth)] = True
    rmsd_rad: Positive | None = None
    peak_rad: Positive | None = None
    valid_fraction: Annotated[Number, Field(gt=0, le=1)] = 0.99
    min: Number | None = None
    max: Number | None = None
    mean_min: Number | None = None
    mean_max: Number | None = None
    rms_max: Positive | None = None
    #: How far the channel's mean may lie from each set-point that was held.
    setpoint_within: Annotated[Number, Field(ge=0)] | None = None
    #: Until the error, or the channel's distance from `target`, stays within `band`.
    settling_s: Seconds | None = None
    band: Positive | None = None
    target: Number = 0.0

    @model_validator(mode="after")
    def _fits_its_subject(self) -> Self:
        if (self.estimator is None) == (self.channel is None):
            raise ValueError("a limit names either an estimator or a channel")
        of_estimator, of_channel = (
            {"rmsd_rad", "peak_rad", "valid_fraction"},
            {"min", "max", "mean_min", "mean_max", "rms_max", "setpoint_within"},
        )
        own, other = (of_channel, of_estimator) if self.channel else (of_estimator, of_channel | {"target"})
        if wrong := sorted(self.model_fields_set & other):
            raise ValueError(
                Message(Key(wrong[0]), " does not apply to ", "a channel" if self.channel else "an estimator")
            )
        if not self.model_fields_set & (own | {"settling_s"}):
            keys = join(", ", map(Key, sorted(own)))
            raise ValueError(Message("it limits nothing; give one of ", keys, " or ", Key("settling_s")))
        if (self.best or self.left_out) and self.estimator != "*":
            raise ValueError('best and except go with estimator = "*"')
        if self.setpoint_within is not None and self.channel not in SETPOINT_CHANNELS:
            raise ValueError(f"setpoint_within is for the channels {', '.join(SETPOINT_CHANNELS)}")
        if (self.settling_s is None) != (self.band is None):
            raise ValueError(Message(Key("settling_s"), " and band go together"))
        for low, high in ((self.min, self.max), (self.mean_min, self.mean_max)):
            if low is not None and high is not None and low > high:
                raise ValueError(f"the least value, {low:g}, is above the greatest, {high:g}")
        return self


class Window(Settings):
    """Covers the steps that name it, or the whole run if none does."""

    skip_s: Seconds = 0.0  # left out at the start of each stretch
    limits: list[Limit] = Field(default_factory=list, max_length=100)


class SequenceFile(Settings):
    format_version: int = SEQUENCE_FORMAT_VERSION
    name: Text = ""
    description: Text = ""
    parameters: dict[str, float] = Field(default_factory=dict)
    start: SetpointTable = Field(default_factory=dict)  # reached before time 0
    step: list[dict[str, Any]] = Field(min_length=1)
    window: dict[Text, Window] = Field(default_factory=dict, max_length=200)
