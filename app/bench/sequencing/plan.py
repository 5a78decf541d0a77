"""Checking a whole sequence against a rig before anything moves, and the profile that it will follow."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from app.bench import commissioning_plan, polarity_test
from app.bench.energising import Energising
from app.bench.operations import fault_named
from app.bench.setpoints import KEYS, SetpointRules, Setpoints
from app.documents import suggest
from app.errors import InputError
from app.estimation.config import EstimatorConfig
from app.messages import Key, Message
from app.records.frame import Layout
from app.rigs.remarks import explained
from app.rigs.rig import Rig
from app.rigs.schema import ENCODER
from app.sequences.schema import MAX_STEP_S, Step
from app.sequences.sequence import Node, TestSequence

RAMPED = ("speed_rpm", "i_d_a", "i_q_a", "torque_nm", "injection_v")
MIN_LOOP_S = 0.01
MAX_PROFILE_POINTS = 5000
POLARITY_S = 0.8


@dataclass
class Plan:
    """A `wait_until` counts with its time-out. The profile stops at `MAX_PROFILE_POINTS`."""

    sequence: TestSequence
    #: What a d and a q current give.
    torque_nm: Callable[[float, float], float] = field(repr=False, compare=False)
    duration_s: float = 0.0
    profile: list[tuple[float, Setpoints]] = field(default_factory=list)
    #: Of its `commission` steps, the one that drives the most current.
    commissioning: commissioning_plan.Plan | None = None
    #: The most that any step asks for.
    peak_speed_rpm: float = 0.0
    peak_current_a: float = 0.0

    def energising(self, rig: Rig) -> Energising:
        return Energising.of(rig, self.peak_speed_rpm, self.peak_current_a, self.notice)

    @property
    def notice(self) -> str:
        """What to say before it is confirmed: how high it goes by itself, beyond the set-points in its steps."""
        return f"{self.name} has a commission step. {self.commissioning.in_words()}" if self.commissioning else ""

    @property
    def name(self) -> str:
        return self.sequence.name


def ramp_changes(step: Step, before: Setpoints, rules: SetpointRules) -> tuple[dict[str, Any], Setpoints]:
    """What is set as the ramp starts, for the load drive to follow by itself, and the set-points at its end."""
    assert step.ramp is not None and step.duration_s
    for key in step.ramp:
        if key not in RAMPED:
            raise InputError(Message(Key(key) if key in KEYS else key, f" cannot be ramped ({suggest(key, RAMPED)})"))
    after, at_once = rules.apply(before, step.ramp), {}
    if after.speed_rpm != before.speed_rpm:
        acceleration = abs(after.speed_rpm - before.speed_rpm) / step.duration_s
        at_once = {"speed_rpm": after.speed_rpm, "acceleration_rpm_s": acceleration}
        rules.apply(after, at_once)
    return at_once, after


def initial_setpoints(config: EstimatorConfig, present: Setpoints) -> Setpoints:
    """A sequence starts from rest, with the injection that the bench has."""
    return replace(Setpoints.at_rest(config.rig), injection_v=present.injection_v, injection_hz=present.injection_hz)


def make_plan(
    sequence: TestSequence, rules: SetpointRules, config: EstimatorConfig, present: Setpoints, cannot: dict[str, str]
) -> Plan:
    planner = _Planner(sequence, rules, config, cannot, initial_setpoints(config, present))
    try:
        planner.setpoints = rules.apply(planner.setpoints, sequence.file.start)
    except InputError as error:
        raise InputError(explained(config.rig, Message(f"{sequence.source}: start: ", error))) from None
    planner.note()
    try:
        planner.follow(sequence.steps)
    except InputError as error:
        raise InputError(explained(config.rig, Message(error))) from None
    if not 0 < planner.plan.duration_s <= MAX_STEP_S:
        took = f"{planner.plan.duration_s:g} s"
        raise InputError(f"{sequence.source}: its steps take {took}; they must take more than none and at most 7 days")
    _check_windows(sequence, planner.layout)
    return planner.plan


class _Planner:
    def __init__(
        self,
        sequence: TestSequence,
        rules: SetpointRules,
        config: EstimatorConfig,
        cannot: dict[str, str],
        at: Setpoints,
    ) -> None:
        self._sequence, self._rules, self._rig, self._cannot = sequence, rules, config.rig.file, cannot
        self.layout = config.layout()
        self.plan, self.setpoints = Plan(sequence, rules.torque_nm), at

    def reaches(self, speed_rpm: float, current_a: float) -> None:
        self.plan.peak_speed_rpm = max(self.plan.peak_speed_rpm, abs(speed_rpm))
        self.plan.peak_current_a = max(self.plan.peak_current_a, current_a)

    def note(self) -> None:
        self.reaches(self.setpoints.speed_rpm, math.hypot(self.setpoints.i_d_a, self.setpoints.i_q_a))
        if len(self.plan.profile) < MAX_PROFILE_POINTS:
            self.plan.profile.append((self.plan.duration_s, self.setpoints))

    def follow(self, nodes: tuple[Node, ...]) -> None:
        for node in nodes:
            if node.step.repeat:
                self._repeat(node, round(node.step.repeat))
                continue
            try:
                self._step(node.step)
            except InputError as error:
                where = f"{self._sequence.source}: step {node.place}: {node.step.action}: "
                raise InputError(Message(where, error)) from None
            self.note()

    def _repeat(self, node: Node, times: int) -> None:
        """Set-points are absolute, so every pass after the second is the same as the second."""
        for _ in range(min(times, 2)):
            began, first = self.plan.duration_s, len(self.plan.profile)
            self.follow(node.children)
        each_s, points = self.plan.duration_s - began, self.plan.profile[first:]
        if each_s < MIN_LOOP_S:
            raise InputError(
                f"{self._sequence.source}: step {node.place}: repeat: one pass must take {MIN_LOOP_S} s or more"
            )
        for again in range(1, min(times - 1, (MAX_PROFILE_POINTS - len(self.plan.profile)) // max(len(points), 1))):
            self.plan.profile += [(time_s + again * each_s, setpoints) for time_s, setpoints in points]
        self.plan.duration_s += max(times - 2, 0) * each_s

    def _step(self, step: Step) -> None:
        self.plan.duration_s += step.hold or step.duration_s or step.timeout_s or 0.0
        if step.set is not None:
            self.setpoints = self._rules.apply(self.setpoints, step.set)
        elif step.ramp is not None:
            self.setpoints = ramp_changes(step, self.setpoints, self._rules)[1]
        elif step.wait_until:
            self.layout.row(step.wait_until.channel)
        elif step.commission:
            commissioning = commissioning_plan.Plan.of(self._rig, self.setpoints)
            commissioning.check(self._rig, self._rules, self.setpoints)
            self.plan.duration_s += commissioning.duration_s
            self.reaches(commissioning.speed_rpm, commissioning.peak_current_a)
            if not self.plan.commissioning or commissioning.current_a > self.plan.commissioning.current_a:
                self.plan.commissioning = commissioning
        elif step.polarity:
            self._need("polarity")
            at = self.setpoints
            if at.speed_rpm or at.i_d_a or at.i_q_a or at.control != ENCODER:
                raise InputError(polarity_test.POLARITY_NEEDS_REST)
            self.plan.duration_s += POLARITY_S
            self.reaches(0.0, self._rig.limits.current_a)  # the calibration of that moment sets the pulses
        elif step.inject is not None:
            self._need("faults")
            fault_named(step.inject)

    def _need(self, feature: str) -> None:
        if feature in self._cannot:
            raise InputError(self._cannot[feature])


def _check_windows(sequence: TestSequence, layout: Layout) -> None:
    windows = sequence.file.window
    for node in sequence.walk():
        for name in node.step.window:
            if name not in windows:
                where = f"{sequence.source}: step {node.place}: window"
                raise InputError(f"{where}: there is no table [window.{name}] ({suggest(name, windows)})")
    for name, window in windows.items():
        for number, limit in enumerate(window.limits, 1):
            key = Key(f"window.{name}.limits.{number}", f"window.{name}: limit {number}")
            where = Message(f"{sequence.source}: ", key)
            if limit.when and limit.channel is not None and limit.channel not in layout.units:
                raise InputError(
                    where + f": there is no channel '{limit.channel}' ({suggest(limit.channel, layout.units)})"
                )
            if limit.when and limit.estimator is not None and limit.estimator not in ("*", *layout.estimators):
                known = suggest(limit.estimator, layout.estimators)
                raise InputError(where + f": the rig runs no estimator '{limit.estimator}' ({known})")
