"""What lies behind a run's failure, as far as the rig file and the sequence tell it."""

import re

from app.bench.sequencing.plan import Plan
from app.messages import keys_in
from app.records.result import Outcome
from app.rigs import remarks
from app.rigs.rig import Rig

#: Failures that follow from an angle or a current that cannot be had, unlike a lost link or a broken encoder.
_OF_THE_ANGLE = re.compile(r"loss of lock|valid|_rad\b")
_OF_THE_CURRENT = re.compile(r"over-current|: i_[dq] ")


def diagnose(rig: Rig, plan: Plan, outcome: Outcome, cause: str, duration_s: float) -> tuple[str, list[str]]:
    """The cause, led by the real one where that is known, and further warnings."""
    passed = sum(time_s <= duration_s for time_s, _ in plan.profile)
    reached = [at for _, at in plan.profile[: passed + 1]]  # a ramp is listed at its end
    shortfalls = (
        remarks.voltage_shortfall(rig.file, at.speed_rpm, complex(at.i_d_a, at.i_q_a), at.injection_v) for at in reached
    )
    shortfall = next(filter(None, shortfalls), "")
    warnings = [*map(str, rig.doubts), *plan.sequence.warnings]
    real = ""
    if outcome in ("fail", "tripped"):
        speeds = [at.speed_rpm for at in reached]
        slow = min(speeds) <= 0 <= max(speeds) or min(map(abs, speeds)) < 0.1 * rig.file.ratings.base_speed_rpm
        if _OF_THE_ANGLE.search(cause):
            real = shortfall or (remarks.blind_at_rest(rig.file) if slow else "")
        elif _OF_THE_CURRENT.search(cause):
            real = shortfall
        warnings.append(remarks.left_at_default(rig, [*keys_in(cause), *remarks.keys_behind(cause)]))
    warnings.append("" if shortfall == real else shortfall)
    return real + " As a result: " + cause if real else cause, list(filter(None, warnings))
