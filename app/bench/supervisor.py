"""One round of the acquisition loop: read a block, check it, feed the watchdogs and poll the slow devices."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from app.bench.backend import Backend
from app.bench.limits import ENCODER_ADVICE, StreamLimits
from app.bench.pipeline import Pipeline
from app.bench.state import Trip
from app.bench.workers import Pending, Worker
from app.rigs.schema import RigFile
from estimators.vectors import RAD_S_PER_RPM
from hal.devices import BusStatus, DcBus, InverterStatus, LoadDrive, LoadStatus
from hal.errors import DeviceError

TICK_S = 0.01
POLL_S = 0.05
#: A slow device that has not answered for this long counts as lost.
ANSWER_S = 1.5
#: The load drive's speed may be this old when it is compared with the encoder's.
SPEED_WINDOW_S = 0.3

LINK_ADVICE = "Check its cable and power, then reset"
DEVICE_ADVICE = "Remove the cause, then reset"


def device_trip(name: str, error: BaseException) -> Trip:
    if isinstance(error, DeviceError):
        return Trip(f"the {name} failed: {error}", LINK_ADVICE)
    return Trip(f"the {name}'s driver raised {type(error).__name__}: {error}", "This is a fault in the driver")


class SlowDevice:
    """The load drive or the bus. Each poll is also its heartbeat, so that it stops if this loop does."""

    def __init__(self, name: str, device: LoadDrive | DcBus, threaded: bool) -> None:
        self.name, self.device, self.worker = name, device, Worker(name, threaded)
        self.status: Any = None
        self.polls = 0  # how many have been answered
        self.problem: Trip | None = None
        #: Set while the device should be on, so that its dropping out is noticed.
        self.expected_on = False
        self.beating = True
        self._poll: Pending | None = None
        self._asked_at, self._expected_when_asked = -math.inf, False
        self._commands: list[Pending] = []

    def command(self, call: Callable[[], None]) -> None:
        """Nobody waits for it; a failure trips."""
        self._commands.append(self.worker.submit(call))

    def watch(self, now: float) -> Trip | None:
        if self._poll is None and now - self._asked_at >= POLL_S - 1e-9:
            self._asked_at, self._expected_when_asked = now, self.expected_on
            self._poll = self.worker.submit(self._beat_and_ask)
        try:
            while self._commands and self._commands[0].done():
                if not (command := self._commands.pop(0)).cancelled():
                    command.result()
            if self._poll is not None and self._poll.done():
                poll, self._poll = self._poll, None
                if not poll.cancelled():
                    self.status, self.polls = poll.result(), self.polls + 1
                    self.problem = self._judge(self.status)
            elif self._poll is not None and now - self._asked_at > ANSWER_S:
                self.problem = Trip(f"the {self.name} has not answered for {ANSWER_S:g} s", LINK_ADVICE)
        except Exception as error:
            self.problem = device_trip(self.name, error)
        return self.problem

    def _beat_and_ask(self) -> LoadStatus | BusStatus:
        if self.beating:
            self.device.heartbeat()
        return self.device.status()

    def _judge(self, status: LoadStatus | BusStatus) -> Trip | None:
        if status.fault:
            return Trip(f"the {self.name} reports a fault: {status.fault}", DEVICE_ADVICE)
        on = status.enabled if isinstance(status, LoadStatus) else status.output_on
        if self.expected_on and self._expected_when_asked and not on:
            return Trip(f"the {self.name} switched off by itself", DEVICE_ADVICE)
        return None


class Supervisor:
    def __init__(self, rig: RigFile, backend: Backend, pipeline: Pipeline) -> None:
        self._limits, self._pipeline, self._simulation = rig.limits, pipeline, backend.simulation
        devices = backend.devices
        self.inverter, self._encoder = devices.inverter, devices.encoder
        self.sample_rate_hz = self.inverter.sample_rate_hz
        self.tick_samples = max(1, round(TICK_S * self.sample_rate_hz))
        self.stream = StreamLimits(rig, self.sample_rate_hz, devices.encoder.resolution_mech)
        self.load = SlowDevice("load drive", devices.load, threaded=not self._simulation)
        self.bus = SlowDevice("DC bus", devices.bus, threaded=not self._simulation)
        self.inverter_status = InverterStatus(enabled=False)
        self.inverter_expected_on = False
        self.inverter_beating = True
        self.blocks = self.lost_samples = 0
        self.waited_s = 0.0  # in the last round, for the stream
        self.now = self._heard_at = self._clock()
        self._gaps: deque[tuple[float, int]] = deque()
        self._speeds: deque[float] = deque(maxlen=round(SPEED_WINDOW_S / POLL_S) + 1)
        self._compared_poll = self._slips = 0

    @property
    def streaming(self) -> bool:
        return self.blocks > 0 and self.now - self._heard_at < 3 * TICK_S + 0.1

    def tick(self, max_samples: int) -> Trip | None:
        """The first thing that is wrong now. Whether that trips the bench is the caller's to say."""
        try:
            trip = self._read(min(max_samples, self.tick_samples))
            if self.inverter_beating:
                self.inverter.heartbeat()
            status = self.inverter_status = self.inverter.status()
            if status.fault:
                trip = trip or Trip(f"the inverter reports a fault: {status.fault}", DEVICE_ADVICE)
            elif self.inverter_expected_on and not status.enabled:
                trip = trip or Trip("the inverter switched off by itself", DEVICE_ADVICE)
        except DeviceError as error:
            trip = device_trip("inverter", error)
            if not self._simulation:
                time.sleep(TICK_S)
            self.now = self._clock()
        load, bus = self.load.watch(self.now), self.bus.watch(self.now)
        return trip or bus or load or self._compare_speeds()

    def _clock(self) -> float:
        """Time-outs follow the plant when it is simulated, so that an unpaced rig behaves as a paced one."""
        return self._simulation.plant.time_s if self._simulation else time.monotonic()

    def _read(self, samples: int) -> Trip | None:
        before = time.perf_counter()
        block = self.inverter.read(samples, 1.5 * TICK_S)
        arrived = time.perf_counter()
        self.waited_s, self.now = arrived - before, self._clock()
        if block is None:
            if self.now - self._heard_at > self._limits.stall_s:
                return Trip(f"the inverter's stream stalled for over {self._limits.stall_s:g} s", LINK_ADVICE)
            return None
        self._heard_at, trip = self.now, None
        if not self.blocks:
            self._pipeline.sample = block.first_sample
        elif block.first_sample != self._pipeline.sample:
            trip = self._note_gap(block.first_sample - self._pipeline.sample)
        self.blocks += 1
        angle_mech = self._encoder.angle_mech(block)
        trip = self.stream.check(block.data, angle_mech) or trip
        self._pipeline.add(block, angle_mech, arrived)
        return trip

    def _note_gap(self, lost: int) -> Trip | None:
        if lost < 0:
            raise DeviceError(f"its samples are numbered backwards by {-lost}")
        self._pipeline.add_gap(lost)
        self.stream.skip()
        self.lost_samples += lost
        self._gaps.append((self.now, lost))
        while self._gaps[0][0] < self.now - 1:
            self._gaps.popleft()
        recent = sum(count for _, count in self._gaps)
        if recent > self._limits.gap_s * self.sample_rate_hz:
            return Trip(
                f"lost samples: {recent} within a second passed limits.gap_s", "Check the link and the PC's load"
            )
        return None

    def _compare_speeds(self) -> Trip | None:
        """The belt ties the two shafts, so the load drive's speed must be one that the encoder has just had."""
        if self.load.polls == self._compared_poll:
            return None
        self._compared_poll = self.load.polls
        load, encoder = abs(self.load.status.speed_mech), abs(self.stream.speed_mech)
        self._speeds.append(encoder)
        margin = self._limits.slip_rpm * RAD_S_PER_RPM + 0.05 * load
        apart = self.streaming and not min(self._speeds) - margin <= load <= max(self._speeds) + margin
        self._slips = self._slips + 1 if apart else 0
        frozen = self.streaming and load > margin and self.stream.encoder_still_s > 2 * POLL_S
        if frozen and (self._slips or load * self.stream.encoder_still_s > 50 * self._encoder.resolution_mech):
            return Trip(f"the encoder is frozen while the load turns at {load / RAD_S_PER_RPM:.0f} RPM", ENCODER_ADVICE)
        if self._slips >= 3:
            return Trip(
                f"belt slip: the encoder reads {encoder / RAD_S_PER_RPM:.0f} RPM and the load drive"
                f" {load / RAD_S_PER_RPM:.0f} RPM",
                "Check the belt, the encoder's counts and the load drive's speed scale",
            )
        return None
