"""The belt ties the two shafts, so the load drive's speed must be one that the encoder has just had."""

import math
import time
from collections import deque

from app.bench.limits import ENCODER_ADVICE, SPEED_FILTER_S, StreamLimits
from app.bench.slow_devices import POLL_S
from app.bench.state import Trip, TripKind
from estimators.findings import Code, finding
from estimators.vectors import RAD_S_PER_RPM

#: The encoder's speeds of this many polls are kept.
WINDOW_POLLS = 7
SLIPS_TO_TRIP = 3
#: A real stream lags the polls, so a load speed waits this many polls for the encoder to catch up with it.
DELAY_POLLS = 2
#: A stream that is further behind than this is not compared. A lag that stays is forgiven at this rate, s/s.
MAX_LAG_S, FORGIVING = 0.06, 0.2
MAX_BLIND_S = 10.0
#: A mismatch of this many times the allowed slip is gross, and trips once it has lasted this long.
GROSS_SLIPS, GROSS_S = 5.0, 0.025


class ShaftComparison:
    def __init__(self, stream: StreamLimits, slip_rpm: float, resolution_mech: float, real: bool) -> None:
        self._stream, self._resolution, self._real = stream, resolution_mech, real
        # Each count of a coarse encoder, such as Hall sensors, is a spike in its filtered speed.
        self._slip = max(slip_rpm * RAD_S_PER_RPM, resolution_mech / SPEED_FILTER_S)
        delay = DELAY_POLLS if real else 0
        self._encoder_speeds: deque[float] = deque(maxlen=WINDOW_POLLS)
        self._load_speeds: deque[float] = deque(maxlen=delay + 1)
        self._stream_times: deque[float] = deque(maxlen=delay + 2)  # the first is from before the compared poll
        self._uncompared = self._reversals = 0
        #: Of the encoder while the load drive turns forwards; 0 until a bring-up has found it.
        self.direction = 0
        self._gross_since_s, self._gross_sign, self._load_change = math.inf, 0, 0.0
        self._slips, self._least_offset_s, self._wall = 0, math.inf, time.monotonic()

    def suspects(self, load_speed: float, stream_s: float) -> bool:
        """In every round: whether the encoder is grossly off the load drive's last answer, so a fresh one is wanted."""
        apart = self._gross_mismatch(abs(load_speed))
        if apart != self._gross_sign:
            self._gross_since_s, self._gross_sign = stream_s if apart else math.inf, apart
        return bool(apart)

    def confirm(self, load_speed: float, stream_s: float) -> Trip | None:
        """For each answer. Shafts that move together, however fast, agree again in a fresh one."""
        if not self._gross_sign:
            return None
        load, lagging = abs(load_speed), self._real and self._lag_s(stream_s) > MAX_LAG_S
        # Over a real link the encoder's speed is the older, by up to a poll or two.
        allowance = 2 * max(abs(load - self._load_speeds[-1]), self._load_change) if self._real else 0.0
        if lagging or self._gross_mismatch(load, allowance) != self._gross_sign:
            self._gross_sign = 0
        if not self._gross_sign or stream_s - self._gross_since_s < GROSS_S or self._stream.encoder_still_s > GROSS_S:
            return None
        return _belt_slip(abs(self._stream.speed_mech), load)

    def compare(self, load_speed: float, stream_s: float, streaming: bool) -> Trip | None:
        """Once for each answer of the load drive. `stream_s` is the time of the newest sample."""
        speeds, still_s = self._encoder_speeds, self._stream.encoder_still_s
        speeds.append(encoder := abs(self._stream.speed_mech))
        self._load_change = abs(abs(load_speed) - self._load_speeds[-1]) if self._load_speeds else 0.0
        self._load_speeds.append(abs(load_speed))
        self._stream_times.append(stream_s)
        lagging = self._real and self._lag_s(stream_s) > MAX_LAG_S
        self._uncompared = self._uncompared + 1 if lagging and streaming else 0
        if self._uncompared * POLL_S > MAX_BLIND_S:
            cause = f"the belt has gone unchecked for {MAX_BLIND_S:g} s, because the samples come too late"
            return Trip(
                cause, "Check the link and the PC's load, with ipmsm-bench benchmark", kind=TripKind.LOST_SAMPLES
            )
        if not streaming or len(self._stream_times) != self._stream_times.maxlen:
            self._slips = 0
            return None
        if lagging:  # the count stands, so that a lag that comes and goes cannot hide a slip
            return None
        load = self._load_speeds[0]
        margin = self._slip + 0.05 * load
        self._slips = 0 if min(speeds) - margin <= load <= max(speeds) + margin else self._slips + 1
        frozen = load > margin and still_s > max(2 * POLL_S, stream_s - self._stream_times[0])
        if frozen and (self._slips or load * still_s > 50 * self._resolution):
            return Trip(
                f"the encoder is frozen while the load turns at {load / RAD_S_PER_RPM:.0f} RPM",
                ENCODER_ADVICE,
                kind=TripKind.ENCODER,
                findings=(finding(Code.ENCODER_STILL),),
            )
        against = self.direction * self._stream.speed_mech * load_speed < 0 and min(encoder, load) > margin
        self._reversals = self._reversals + 1 if against else 0
        if self._reversals >= SLIPS_TO_TRIP + len(self._stream_times):
            trip = Trip("the shaft reads as turning against the load drive", "", kind=TripKind.ENCODER)
            return trip.because_of(finding(Code.ENCODER_REVERSED))
        return _belt_slip(encoder, load) if self._slips >= SLIPS_TO_TRIP else None

    def _gross_mismatch(self, load: float, allowance: float = 0.0) -> int:
        """Its sign, or 0."""
        apart = abs(self._stream.speed_mech) - load
        return int(math.copysign(abs(apart) > GROSS_SLIPS * self._slip + 0.1 * load + allowance, apart))

    def _lag_s(self, stream_s: float) -> float:
        before, self._wall = self._wall, time.monotonic()
        offset_s = self._wall - stream_s
        self._least_offset_s = min(offset_s, self._least_offset_s + FORGIVING * min(self._wall - before, 2 * POLL_S))
        return offset_s - self._least_offset_s


def _belt_slip(encoder: float, load: float) -> Trip:
    return Trip(
        f"belt slip: the encoder reads {encoder / RAD_S_PER_RPM:.0f} RPM and the load drive"
        f" {load / RAD_S_PER_RPM:.0f} RPM",
        "Check the belt, the encoder's counts and the load drive's speed scale",
        kind=TripKind.BELT_SLIP,
    )
