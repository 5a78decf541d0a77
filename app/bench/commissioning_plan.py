"""Where commissioning takes a rig: its speeds, its currents and how long it stays at each."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Self

from app.bench.energising import Energising
from app.bench.setpoints import SetpointRules, Setpoints
from app.errors import InputError
from app.messages import Key, Message
from app.rigs.ratings import HEADROOM, LEAST_SALIENCY
from app.rigs.rig import Rig
from app.rigs.schema import ENCODER, RigFile

POINTS = 64
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
#: A magnet motor is seldom run far into positive i_d, where its iron saturates hardest.
MOST_POSITIVE_I_D = 0.5
#: Electrical turns at each level of light load, and at each point: an α carrier sees all of the rotor in half a turn.
TURNS_A_LEVEL, TURNS_A_POINT = 2.0, 0.55
#: These keep the whole within two minutes at any speed.
LONGEST_LEVEL_S, LONGEST_POINT_S, LONGEST_RAMP_S = 8.0, 0.9, 3.0
RETURN_SPEED = -0.7
GENTLE_RPM_S = 200.0
BRING_UP_S = 4.0


@dataclass(frozen=True)
class Plan:
    """Three levels of light load; then points all over the current plane, turning forwards and then backwards."""

    light_speed_rpm: float
    light_current_a: float
    speed_rpm: float
    current_a: float
    polarity_current_a: float
    acceleration_rpm_s: float
    level_s: float
    point_s: float
    magnet: bool

    @classmethod
    def of(cls, rig: RigFile, setpoints: Setpoints) -> Self:
        table, limits, ratings, shape = rig.commissioning, rig.limits, rig.ratings, rig.injection.shape
        per_turn_s = 60 / rig.motor.pole_pairs  # RPM at one electrical turn a second
        fastest = 0.5 * min(limits.speed_rpm, 0.9 * (rig.injection.fade_out_rpm or math.inf))
        fastest = min(fastest, 0.2 * ratings.base_speed_rpm, LONGEST_RAMP_S * limits.acceleration_rpm_s)
        light_speed = table.speed_rpm or min(3 * per_turn_s, fastest)
        # The back-EMF has to show beside the inverter's drop, the more so where the carrier tells nothing.
        by_carrier = shape.injects and ratings.saliency > LEAST_SALIENCY
        wanted = max(3, setpoints.injection_hz / 133) * per_turn_s if by_carrier else math.inf
        speed = table.speed_rpm or min(wanted, fastest)
        light_speed = light_speed if by_carrier else speed

        ripple = shape.ripple_a(setpoints.injection_v, setpoints.injection_hz, ratings.least_inductance_h)
        most = max(min(0.99 * HEADROOM * limits.current_a - ripple, ratings.usable_current_a), 0.0)
        pulse = max(min(0.5 * limits.current_a, 0.85 * limits.current_a - ripple, most), 0.0)
        pulse = pulse if table.polarity_current_a is None else table.polarity_current_a
        magnet, period_s = rig.motor.has_magnet, shape.injects / setpoints.injection_hz
        return cls(
            light_speed_rpm=light_speed,
            light_current_a=min(table.current_a or most, 0.2 * limits.current_a),
            speed_rpm=speed,
            current_a=table.current_a or most,
            polarity_current_a=pulse if magnet and shape.injects else 0.0,
            acceleration_rpm_s=min(max(speed / LONGEST_RAMP_S, GENTLE_RPM_S), limits.acceleration_rpm_s),
            level_s=min(max(TURNS_A_LEVEL * per_turn_s / light_speed, 100 * period_s, 0.1), LONGEST_LEVEL_S),
            point_s=min(max(TURNS_A_POINT * per_turn_s / speed, 30 * period_s, 0.08), LONGEST_POINT_S),
            magnet=magnet,
        )

    def within(self, rules: SetpointRules, setpoints: Setpoints) -> Self:
        """Lower where the bring-up has found more ripple than the nameplate gives, or suspects the sensors."""
        most_a, scale = 0.995 * rules.most_current_a(setpoints), rules.sensor_scale
        currents = (self.light_current_a, self.current_a, self.polarity_current_a)
        light_a, current_a, polarity_a = (max(min(scale * each, most_a), 0.0) for each in currents)
        return replace(self, light_current_a=light_a, current_a=current_a, polarity_current_a=polarity_a)

    def points(self, backwards: bool) -> list[complex]:
        """A sunflower's seeds, closer near zero. The current grows, so that trouble shows before it is large;
        a light point follows each heavy one, so that the winding never carries the full current for long.
        """
        seeds = [((k + 1) / POINTS) ** 0.7 * cmath.exp(1j * k * GOLDEN_ANGLE) for k in range(backwards, POINTS, 2)]
        if self.magnet:
            seeds = [complex(min(seed.real, MOST_POSITIVE_I_D * seed.real), seed.imag) for seed in seeds]
        # The full torque of each sign, which the seeds only come near.
        seeds += [1j, cmath.exp(-2.2j)] if backwards else [-1j, cmath.exp(2.2j)]
        half = len(seeds) // 2
        light, heavy = seeds[:half], seeds[half:]
        return [self.current_a * point for pair in zip(light, heavy, strict=True) for point in pair]

    def dwell_s(self, backwards: bool) -> float:
        return min(self.point_s / (abs(RETURN_SPEED) if backwards else 1), LONGEST_POINT_S)

    @property
    def duration_s(self) -> float:
        """Roughly, and without the fit."""
        points_s = sum(len(self.points(way)) * (self.dwell_s(way) + 0.04) for way in (False, True))
        return 3 * self.level_s + points_s + 3.4 * self.speed_rpm / self.acceleration_rpm_s + 1.5 + BRING_UP_S

    @property
    def rms_current_a(self) -> float:
        points = self.points(False) + self.points(True)
        return math.sqrt(sum(abs(point) ** 2 for point in points) / len(points))

    @property
    def peak_current_a(self) -> float:
        return max(self.current_a, self.polarity_current_a)

    def energising(self, rig: Rig) -> Energising:
        return Energising.of(rig, self.speed_rpm, self.peak_current_a, self.in_words())

    def in_words(self) -> str:
        return (
            f"Commissioning takes about {self.duration_s:.0f} s. It turns both ways at up to"
            f" {_figure(self.speed_rpm)} RPM, and drives up to {_figure(self.peak_current_a)} A"
            f" ({_figure(self.rms_current_a)} A as the root of its mean square), whose torque the load motor must hold."
        )

    def check(self, rig: RigFile, rules: SetpointRules, setpoints: Setpoints) -> None:
        rules = rules.uncalibrated()
        try:
            if rig.injection.shape.injects and setpoints.injection_v == 0:
                raise InputError("there is no injection: its amplitude is 0")
            if rig.injection.fade_out_rpm and self.speed_rpm > 0.5 * rig.injection.fade_out_rpm:
                fading = f"at {self.speed_rpm:g} RPM the injection is fading; lower "
                raise InputError(Message(fading, Key("commissioning.speed_rpm")))
            rules.check(replace(setpoints, control=ENCODER, speed_rpm=self.speed_rpm, i_d_a=0.0, i_q_a=self.current_a))
            rules.check(replace(setpoints, control=ENCODER, speed_rpm=0.0, i_d_a=self.polarity_current_a, i_q_a=0.0))
        except InputError as error:
            raise InputError(Message("cannot commission: ", error)) from None


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
