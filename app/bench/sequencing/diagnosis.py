"""What lies behind a run's failure: first a fault of the rig, then what the rig file and the sequence tell."""

from collections.abc import Sequence

from app import finding_text
from app.bench.causes import LOAD_KEYS, keys_behind
from app.bench.sequencing.plan import Plan
from app.bench.state import Trip, TripKind
from app.messages import Message, keys_in
from app.records.result import Check, Outcome
from app.rigs import remarks
from app.rigs.rig import Rig
from estimators.findings import Finding


def diagnose(
    rig: Rig,
    plan: Plan,
    duration_s: float,
    outcome: Outcome,
    cause: str,
    failure: Trip | Check | None,
    faults: Sequence[Finding],
) -> tuple[str, list[str]]:
    """The cause, led by the real one where that is known, and further warnings. A trip names its own faults."""
    passed = sum(time_s <= duration_s for time_s, _ in plan.profile)
    reached = [at for _, at in plan.profile[: passed + 1]]  # a ramp is listed at its end
    shortfalls = (
        remarks.voltage_shortfall(rig.file, at.speed_rpm, complex(at.i_d_a, at.i_q_a), at.injection_v) for at in reached
    )
    shortfall = next(filter(None, shortfalls), "")
    warnings = [*map(str, rig.doubts), *plan.sequence.warnings]
    real = ""
    if outcome in ("fail", "tripped"):
        trip = failure if isinstance(failure, Trip) else None
        kind = trip.kind if trip else TripKind.OTHER
        checked = failure.quantity.partition(" ")[0] if isinstance(failure, Check) else ""
        speeds = [at.speed_rpm for at in reached]
        slow = min(speeds) <= 0 <= max(speeds) or min(map(abs, speeds)) < 0.1 * rig.file.ratings.base_speed_rpm
        if faults:
            real = "" if trip else finding_text.sentence(faults[0])
        elif kind is TripKind.LOST_LOCK or checked in rig.file.estimators.names:
            real = shortfall or (remarks.blind_at_rest(rig.file) if slow else "")
        elif kind is TripKind.OVER_CURRENT or checked in ("i_d", "i_q"):
            real = shortfall
        keys = [*keys_in(cause), *keys_behind(trip), *(LOAD_KEYS if checked == "speed_rpm" else ())]
        warnings.append(remarks.left_at_default(rig, keys))
    warnings.append("" if shortfall == real else shortfall)
    return Message(real, " As a result: ", cause) if real else cause, list(filter(None, warnings))
