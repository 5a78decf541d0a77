"""Two inertias and the belt between them, and the load drive's speed loop. All angles here are mechanical."""

import math

from estimators.jit import Record, kernel, record_type

SHAFT = record_type(
    real="per_inertia per_load_inertia stiffness damping grip viscous coulomb angle speed load_speed twist",
    whole="rigid",
)
LOAD_DRIVE = record_type(
    real="target acceleration reference kp ki integral torque_limit torque", whole="enabled runaway"
)
#: Coulomb friction changes sign smoothly over about this speed, rad/s.
STICTION_SPEED = 0.1


@kernel
def turn_shaft(s: Record, torque: float, load_torque: float, step: float) -> float:
    """Advance by one step, and return the angle that the test motor turned."""
    drag = s.viscous + s.coulomb / math.sqrt(s.speed**2 + STICTION_SPEED**2)
    speed = (s.speed + step * s.per_inertia * torque) / (1 + step * s.per_inertia * drag)
    load_speed = s.load_speed + step * s.per_load_inertia * load_torque
    # The belt's torque is solved implicitly, so that any stiffness is stable.
    give, slip = step * (s.per_inertia + s.per_load_inertia), speed - load_speed
    if s.rigid:
        belt = slip / give
    else:
        resistance = s.damping + step * s.stiffness
        belt = (s.stiffness * s.twist + resistance * slip) / (1 + resistance * give)
    slipping = abs(belt) > s.grip
    belt = min(max(belt, -s.grip), s.grip)
    before = s.speed
    s.speed, s.load_speed = speed - step * s.per_inertia * belt, load_speed + step * s.per_load_inertia * belt
    s.twist = 0.0 if slipping else s.twist + step * (s.speed - s.load_speed)
    turned = 0.5 * step * (before + s.speed)
    s.angle += turned
    if not 0 <= s.angle < math.tau:
        s.angle %= math.tau
    return turned


@kernel
def control_speed(d: Record, speed: float, step: float) -> None:
    """A ramp, then a PI loop whose integrator stops at the torque limit."""
    if not d.enabled:
        d.reference, d.integral, d.torque = speed, 0.0, 0.0
        return
    d.reference += min(max(d.target - d.reference, -d.acceleration * step), d.acceleration * step)
    wanted = d.kp * (d.reference - speed) + d.integral
    d.torque = d.torque_limit if d.runaway else min(max(wanted, -d.torque_limit), d.torque_limit)
    if d.torque == wanted:
        d.integral += step * d.ki * (d.reference - speed)
