"""One round of the supervising loop: read a block, check it, feed the watchdogs and poll the slow devices."""

import time
from collections import deque

import numpy as np

from app.bench.backend import Backend
from app.bench.bus_reading import BusReading
from app.bench.current_check import CurrentCheck
from app.bench.evidence import Evidence
from app.bench.limits import StreamLimits
from app.bench.pipeline import Pipeline
from app.bench.safety import ROLES, Safety
from app.bench.shafts import ShaftComparison
from app.bench.slow_devices import DEVICE_ADVICE, LINK_ADVICE, POLL_S, SlowDevice, device_trip
from app.bench.state import SAFE_VOLTAGE_V, Role, Trip, TripKind
from app.estimation.config import EstimatorConfig
from app.rigs.schema import RigFile
from estimators.encoder_errors import live_alignment
from estimators.findings import Code
from hal.devices import InverterStatus
from hal.errors import DeviceError
from hal.firmware.contract import FaultCode, describe_fault
from hal.samples import Row, SampleBlock

TICK_S = 0.01
#: The most that one round counts towards any time-out: a pause of this PC is not a device's silence.
LONGEST_ROUND_S = 0.05
#: A loop that falls behind a real stream catches up in blocks of up to this many ticks.
MAX_BLOCK_TICKS = 20
#: No more of one gap than this is filled in.
LONGEST_GAP_S = 10.0
SENSOR_ADVICE = "Check the current sensors, the motor's cable and the motor's data in the rig file, then commission"
KINDS: dict[int | None, TripKind] = {
    FaultCode.OVER_CURRENT: TripKind.OVER_CURRENT,
    FaultCode.CURRENT_SUM: TripKind.CURRENT_SENSORS,
    FaultCode.CURRENT_MISMATCH: TripKind.CURRENT_SENSORS,
    FaultCode.OVER_VOLTAGE: TripKind.OVER_VOLTAGE,
    FaultCode.UNDER_VOLTAGE: TripKind.UNDER_VOLTAGE,
    FaultCode.NO_ESTIMATE: TripKind.LOST_LOCK,
    FaultCode.LOST_LOCK: TripKind.LOST_LOCK,
    FaultCode.NO_INDEX: TripKind.ENCODER,
}


def trip_of(error: BaseException) -> Trip:
    if isinstance(error, DeviceError):
        return device_trip(Role.INVERTER, error)
    cause = f"internal error: {type(error).__name__}: {error}"
    return Trip(cause, "This is a fault in the software or a plug-in", internal=True)


def _reported(status: InverterStatus) -> Trip:
    kind = KINDS.get(status.fault_code, TripKind.OTHER)
    advice = SENSOR_ADVICE if kind is TripKind.CURRENT_SENSORS else DEVICE_ADVICE
    cause = f"the inverter reports a fault: {status.fault}"
    return Trip(cause, advice, follows_supply=kind is TripKind.UNDER_VOLTAGE, kind=kind, role=Role.INVERTER)


class Supervisor:
    def __init__(self, rig: RigFile, backend: Backend, pipeline: Pipeline, safety: Safety) -> None:
        self._limits, self._pipeline, self._simulation = rig.limits, pipeline, backend.simulation
        devices, self._safety = backend.devices, safety
        self.inverter, self._encoder = devices.inverter, devices.encoder
        self.sample_rate_hz = self.inverter.sample_rate_hz
        self.tick_samples = self.block_samples = max(1, round(TICK_S * self.sample_rate_hz))
        self.stream = StreamLimits(rig, self.sample_rate_hz, devices.encoder.resolution_mech)
        self.load = SlowDevice(Role.LOAD, devices.load, safety, threaded=not self._simulation)
        self.bus = SlowDevice(Role.BUS, devices.bus, safety, threaded=not self._simulation)
        self._bus_is_switchable = devices.bus.switchable
        self.inverter_status = InverterStatus(enabled=False)
        #: The first thing that was wrong in the last round.
        self.problem: Trip | None = None
        self.blocks = self.lost_samples = 0
        self.waited_s = 0.0  # in the last round, for the stream
        self._wall, self._renumbered = time.monotonic(), 0
        self.now = 0.0
        self.now = self._heard_at = self._clock()
        self._gaps: deque[tuple[float, int]] = deque()
        resolution = devices.encoder.resolution_mech
        self._shafts = ShaftComparison(self.stream, rig.limits.slip_rpm, resolution, real=not self._simulation)
        self._load_polls = self._bus_polls = 0
        self._compared_at = self._index_awaited_at = -np.inf
        self.bus_reading = BusReading(rig.bus.voltage_v)
        #: The stream's last sample, indexed by `Row`.
        self.newest = np.full(len(Row), np.nan, np.float32)
        #: False while commissioning has opened the current loop, when no reading can drive the current.
        self.loop_closed = True
        self._doubted: FaultCode | None = None  # by the current monitor, in this round

    def configure(self, config: EstimatorConfig) -> None:
        self.stream.align(live_alignment(config.setup.calibration))
        self.stream.scale_current(config.sensor_scale)
        known = config.setup.calibration
        agrees = (
            known and "phases" in known.bring_up and all(each.code is not Code.LOAD_REVERSED for each in known.findings)
        )
        self._shafts.direction = known.encoder.direction if known and agrees else 0
        self._currents, self.evidence = CurrentCheck(config), Evidence(config)

    @property
    def streaming(self) -> bool:
        return self.blocks > 0 and self.now - self._heard_at < 3 * TICK_S + 0.1

    @property
    def seen_on(self) -> set[Role]:
        """The devices that last said that they are on."""
        seen, load, bus = set(), self.load.status, self.bus.status
        if self.inverter_status.enabled:
            seen.add(Role.INVERTER)
        if load and load.enabled:
            seen.add(Role.LOAD)
        if bus and bus.output_on and self._bus_is_switchable:
            seen.add(Role.BUS)
        return seen

    @property
    def all_well(self) -> bool:
        """Everything answers, is off and has no fault."""
        return self.streaming and not (self.problem or self.seen_on)

    def allow_for(self, busy_s: float) -> None:
        """Size the next block by how long the last round worked: most of that cost is the same for any block."""
        if not self._simulation:
            self.block_samples = self.tick_samples * min(max(1, round(2 * busy_s / TICK_S)), MAX_BLOCK_TICKS)

    def tick(self, max_samples: int) -> Trip | None:
        """What trips the bench now, if anything does."""
        safety, blocks, self._doubted = self._safety, self.blocks, None
        try:
            trip = self._read(min(max_samples, self.block_samples))
            status = self.inverter_status = self.inverter.status()
            if safety.feeds(Role.INVERTER, seen_off=self.blocks > blocks and not status.enabled):
                self.inverter.heartbeat()
            if status.fault:
                trip = trip or _reported(status)
            elif not status.enabled and Role.INVERTER in safety.expected_on and not safety.stop_pending:
                trip = trip or Trip("the inverter switched off by itself", DEVICE_ADVICE, role=Role.INVERTER)
            elif self._doubted and not safety.stop_pending:
                trip = trip or Trip(describe_fault(self._doubted), SENSOR_ADVICE, kind=TripKind.CURRENT_SENSORS)
            if status.awaits_index or self._index_awaited_at > -np.inf:
                self._mind_index(status.awaits_index)
        except Exception as error:  # whatever failed, a shutdown needs the clock and the polls below
            trip = trip_of(error)
            self.waited_s = 0.0 if self._simulation else TICK_S
            if self.waited_s:
                time.sleep(self.waited_s)
            self.now = self._clock()
        load, bus = self.load.watch(self.now), self.bus.watch(self.now)
        if self.bus.polls != self._bus_polls:
            self._bus_polls = self.bus.polls
            self.bus_reading.add(self.bus.status, self.stream.bus_voltage_v)
        self.problem = trip or bus or load or self._compare_speeds()
        if not self.problem and len(safety.ours) == len(ROLES):
            return None  # the usual round, kept short
        return safety.judge(self.problem, self.seen_on, self.stream.bus_voltage_v > SAFE_VOLTAGE_V)

    def _mind_index(self, awaited: bool) -> None:
        """The jump may come a little after the drive has stopped saying that it waits."""
        if awaited:
            self._index_awaited_at = self.now
        elif self.now - self._index_awaited_at > 3 * TICK_S:
            self._index_awaited_at = -np.inf
        self.stream.expect_index(self._index_awaited_at > -np.inf)

    def _clock(self) -> float:
        """Time-outs follow the plant when it is simulated, so that an unpaced rig behaves as a paced one."""
        if self._simulation:
            return self._simulation.plant.time_s
        before, self._wall = self._wall, time.monotonic()
        return self.now + min(self._wall - before, LONGEST_ROUND_S)

    def _read(self, samples: int) -> Trip | None:
        before = time.perf_counter()
        block = self.inverter.read(samples, 1.5 * TICK_S)
        arrived = time.perf_counter()
        self.waited_s, self.now = arrived - before, self._clock()
        if block is None:
            if self.now - self._heard_at > self._limits.stall_s:
                return Trip(
                    f"the inverter's stream stalled for over {self._limits.stall_s:g} s",
                    LINK_ADVICE,
                    role=Role.INVERTER,
                )
            return None
        self._heard_at, trip = self.now, None
        if not self.blocks:
            self._pipeline.sample = block.first_sample
        elif block.first_sample != self._pipeline.sample or self._renumbered:
            if lost := block.first_sample - self._renumbered - self._pipeline.sample:
                trip = self._note_gap(lost)
            block = SampleBlock(self._pipeline.sample, block.data)
        self.blocks += 1
        angle_mech = self._encoder.angle_mech(block)
        trip = self.stream.check(block.data, angle_mech) or trip
        watched = self.loop_closed and Role.INVERTER in self._safety.expected_on
        self._doubted, self.newest = self._currents.check(block.data, angle_mech, watched), block.data[:, -1]
        self.evidence.add(block.data, angle_mech, self._safety.trip is not None)
        self._pipeline.add(block, angle_mech, arrived)
        return trip

    def _note_gap(self, lost: int) -> Trip | None:
        if lost < 0:
            self._renumbered += lost  # so that a reset can go on from here
            raise DeviceError(f"its samples are numbered backwards by {-lost}")
        if (unfilled := lost - round(LONGEST_GAP_S * self.sample_rate_hz)) > 0:
            self._renumbered += unfilled
            self._pipeline.log(
                "note", f"{lost / self.sample_rate_hz:.0f} s were lost; {LONGEST_GAP_S:g} s stand for them"
            )
        self._pipeline.add_gap(lost - max(unfilled, 0))
        self.stream.skip()
        self._currents.skip()
        self.lost_samples += lost
        self._gaps.append((self.now, lost))
        while self._gaps[0][0] < self.now - 1:
            self._gaps.popleft()
        recent = sum(count for _, count in self._gaps)
        if recent > self._limits.gap_s * self.sample_rate_hz:
            return Trip(
                f"lost samples: {recent} within a second passed limits.gap_s",
                "Check the link and the PC's load",
                kind=TripKind.LOST_SAMPLES,
            )
        return None

    def _compare_speeds(self) -> Trip | None:
        shafts, load, trip = self._shafts, self.load, None
        stream_s = (self._pipeline.sample + self._renumbered) / self.sample_rate_hz
        if load.polls != self._load_polls:
            self._load_polls = load.polls
            trip = shafts.confirm(load.status.speed_mech, stream_s) if self.streaming else None
            # The comparison counts in polls, so those that were hurried must not shorten it.
            if not load.hurried or self.now - self._compared_at >= POLL_S - 1e-9:
                self._compared_at = self.now
                trip = trip or shafts.compare(load.status.speed_mech, stream_s, self.streaming)
        if load.status and shafts.suspects(load.status.speed_mech, stream_s):
            load.hurry()
        return trip
