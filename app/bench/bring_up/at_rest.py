"""The current sensors' offsets, signs, order and scale. The current loop is open, so no reading can drive a current."""

import math
from dataclasses import dataclass

import numpy as np

from app.bench.bring_up.provisional import inject, learn
from app.bench.engine import Engine
from app.bench.programs import Program, collect, wait
from app.estimation.stream import signals_of
from app.firmware.build import drop_share
from estimators.calibration import Wiring
from estimators.diagnosis.bring_up import Response, Responses, impedances, judge_impedance, sensor_matrix
from estimators.findings import Code, finding, phases_named, refusal
from estimators.vectors import Reals, rms
from hal.samples import Row

#: Shares of the current limit. By the nameplate, the current starts at the first and rises by the second at most.
FIRST_CURRENT, CURRENT_STEP = 0.04, 0.12
#: It stops once a sensor reads the first, or while none responds, once it should be the second.
ENOUGH_CURRENT, MOST_UNSEEN_CURRENT = 0.1, 0.35
#: From here an offset is corrected in the drive. The fit takes up what is less.
LEAST_OFFSET = 0.03
#: Samples to a period of the slow sine, whose phase no delay can confuse, and of the fast ones.
SLOW_PERIOD, FAST_PERIODS = 50, (4, 8, 12, 20, 32)
DIRECTIONS = (0.0, math.pi / 3, 2 * math.pi / 3)
TAKE_SAMPLES, OFFSET_S, MOST_STEPS = 300, 0.1, 30


@dataclass
class SensorTest:
    engine: Engine

    def __post_init__(self) -> None:
        config = self.engine.pipeline.config
        rig, self._setup, self._rate = config.rig.file, config.setup, config.setup.sample_rate_hz
        self._limit_a, self._most_v = rig.limits.current_a, rig.limits.injection_v or rig.bus.voltage_v / 4
        self._drop_v = drop_share(config) * rig.bus.voltage_v
        self._delay = 0.5 + (rig.simulation.inverter if config.rig.simulated else rig.firmware).delay_samples
        self._noise_a, self._two_sensors = 0.0, False

    def run(self) -> Program[None]:
        engine, checklist, setup = self.engine, self.engine.checklist, self._setup
        checklist.begin("offsets")
        yield from inject(engine, 0.0, self._rate / SLOW_PERIOD)
        yield from wait(engine.supervisor, OFFSET_S)
        idle = (yield from collect(engine.pipeline, wait(engine.supervisor, OFFSET_S))).data[: Row.U_ALPHA]
        offsets, self._noise_a = np.nanmean(idle, axis=1, dtype=float), float(np.nanstd(idle, axis=1).max())
        checklist.add(offsets={"largest_a": float(np.abs(offsets).max())})
        offsets *= np.abs(offsets).max() > LEAST_OFFSET * self._limit_a
        large = np.abs(offsets) > LEAST_OFFSET * self._limit_a

        checklist.begin("sensors")
        engine.devices.inverter.set_waveform("d-sine")
        fast = yield from self._raise(self._fast_period(), ENOUGH_CURRENT)
        if not self._responds(fast.last):
            frozen = finding(Code.SENSOR_FROZEN, phases=phases_named(large), reading_a=float(np.abs(offsets).max()))
            raise refusal(frozen.code, **frozen.values) if large.any() else refusal(Code.NO_CURRENT)
        enough = ENOUGH_CURRENT * min(max(fast.gain(setup.nameplate, self._rate), 0.25), 1.0)
        slow = yield from self._raise(SLOW_PERIOD, enough)
        matrix, corrected = sensor_matrix(slow.last, offsets * large, self._two_sensors, self._delay, setup.nameplate)
        if large.any():
            offset_a = float(np.abs(offsets).max())
            corrected.insert(0, finding(Code.SENSOR_OFFSET, True, phases=phases_named(large), offset_a=offset_a))
        checklist.add(*corrected, sensors={"count": 2.0 if self._two_sensors else 3.0})

        checklist.begin("scale")
        others = [fast]
        periods = [setup.samples_per_period] * setup.injection.shape.injects
        if self._ohms(SLOW_PERIOD)[0] < 2 * setup.nameplate.resistance_ohm:  # the slow sine shows mostly the resistance
            periods.append(2.5 * self._fast_period())
        for period in periods:
            if 4 <= period < 0.8 * SLOW_PERIOD:
                others.append((yield from self._raise(period, enough)))
        yield from inject(engine, 0.0, self._rate / 8, 0.0)
        motor, ratio, doubts = judge_impedance(slow, others, matrix, setup.stated_motor, self._rate)
        checklist.add(*doubts, scale={"ratio": ratio})
        wiring = Wiring(sensor_offsets_a=offsets.tolist(), sensor_matrix=matrix.ravel().tolist())
        yield from learn(engine, wiring=wiring, motor=motor)

    def _ohms(self, period: float) -> Reals:
        return impedances(self._setup.nameplate, math.tau / period, self._rate)

    def _fast_period(self) -> int:
        """The sine's voltage should stand well above the inverter's voltage error, and within its means."""
        needed_v = {period: ENOUGH_CURRENT * self._limit_a * self._ohms(period)[0] for period in FAST_PERIODS}
        fitting = [period for period, volts in needed_v.items() if volts <= self._most_v] or [FAST_PERIODS[-1]]
        return fitting[0] if needed_v[8] < 0.5 * self._drop_v else max(fitting[0], 8)

    def _responds(self, response: Response) -> bool:
        least_a = 0.02 * response.volts / self._ohms(math.tau / response.turn_rad)[1]
        return bool(response.peak_a > max(least_a, 0.7 * self._noise_a))

    def _raise(self, period: float, enough: float) -> Program[Responses]:
        at_limit_v = self._limit_a * float(self._ohms(period)[0])
        volts, found = min(FIRST_CURRENT * at_limit_v, 0.5 * self._most_v), []
        while True:
            found.append((yield from self._respond(period, volts)))
            most_v = min(MOST_UNSEEN_CURRENT * at_limit_v + self._responds(found[-1]) * self._drop_v, self._most_v)
            if found[-1].peak_a > enough * self._limit_a or 1.1 * volts > most_v or len(found) == MOST_STEPS:
                break
            volts = min(volts + min(volts, CURRENT_STEP * at_limit_v), most_v)
        if len(found) == 1:
            found.insert(0, (yield from self._respond(period, 0.5 * volts)))
        return Responses(*found[-2:])

    def _respond(self, period: float, volts: float) -> Program[Response]:
        engine, takes = self.engine, []
        for angle in DIRECTIONS:
            yield from inject(engine, volts, self._rate / period, angle)
            yield round(2 * period)
            data = (yield from collect(engine.pipeline, wait(engine.supervisor, TAKE_SAMPLES / self._rate))).data
            readings, signals = data[: Row.U_ALPHA].astype(float), signals_of(data)
            takes.append((readings, signals.voltage, signals.carrier_phase))
        # A third current that is only worked out leaves nothing but rounding in the sum.
        readings = np.nan_to_num(np.hstack([take[0] for take in takes]))
        self._two_sensors = rms(readings.sum(axis=0)) < 1e-5 * rms(readings)
        return Response.of(takes, math.tau / period, volts)
