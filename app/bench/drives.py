"""Passing the set-points on to the two drives."""

import cmath
import math
from dataclasses import asdict, replace
from typing import Any

from app.bench.custom_estimators import CustomEstimators
from app.bench.pipeline import Pipeline
from app.bench.safety import RUNNING, Safety
from app.bench.setpoints import SetpointRules, Setpoints
from app.bench.supervisor import Supervisor
from app.estimation.observer import FirmwareObserver
from app.rigs.schema import ENCODER
from estimators.vectors import RAD_S_PER_RPM
from hal.devices import LoadDrive

FADE_STEPS = 20


class Drives:
    """Set-points are kept while the drives are off, and sent when they are enabled."""

    def __init__(
        self, supervisor: Supervisor, pipeline: Pipeline, load: LoadDrive, safety: Safety, setpoints: Setpoints
    ) -> None:
        self._supervisor, self._pipeline, self._inverter, self._load = supervisor, pipeline, supervisor.inverter, load
        self.setpoints, self._safety = setpoints, safety
        self.rules = SetpointRules(pipeline.config, self._inverter)
        self._fade_out_rpm = pipeline.config.rig.file.injection.fade_out_rpm
        self._fade, self._speed_reference_rpm = 1.0, 0.0
        #: By how much the current loop's frame leads the rotor's, in a drive that takes no corrections.
        self.frame_error_rad = 0.0
        #: Of the current loop's, which the bring-up lowers.
        self.bandwidth_share = 1.0
        #: Builds the estimator that a simulated drive's firmware runs. Once Stop is pressed it is not waited for.
        self.hosted = CustomEstimators(
            lambda text: pipeline.log("note", text, warning=True), False, lambda: not safety.stop_pending
        )

    @property
    def running(self) -> bool:
        return self._safety.mode is RUNNING

    @property
    def at_speed(self) -> bool:
        """Whether the ramp of the speed reference has ended."""
        return self._speed_reference_rpm == self.setpoints.speed_rpm

    def set(self, changes: dict[str, Any], log: bool = True) -> None:
        before, self.setpoints = self.setpoints, self.rules.apply(self.setpoints, changes)
        if log:
            shown = {key: value if isinstance(value, str) else float(value) for key, value in changes.items()}
            text = ", ".join(
                f"{key} = {value if isinstance(value, str) else f'{value:g}'}" for key, value in shown.items()
            )
            self._pipeline.log("command", f"set {text}", **shown)
        if self.running:
            self._send(before)

    def prepare_inverter(self) -> None:
        """To be enabled at zero current."""
        self.correct()
        self._inverter.set_current(0.0, 0.0)
        self.inject_as_set()

    def correct(self) -> None:
        """Tell the drive what the calibration in force knows, where it was not flashed with that."""
        if self._inverter.correctable:
            values, share = self.rules.abilities.corrections, self.bandwidth_share * self._supervisor.loop_closed
            if "current_bandwidth_rad_s" in values:
                values["current_bandwidth_rad_s"] *= share
            self._inverter.set_corrections(values)

    def inject_as_set(self) -> None:
        """With the loop open, commissioning chooses what is injected."""
        self._fade = 1.0
        self._inverter.set_waveform(self._pipeline.config.setup.injection.waveform)
        volts = self.setpoints.injection_v * self._supervisor.loop_closed
        self._inverter.set_injection(volts, self.setpoints.injection_hz)
        self.select_angle()

    def begin(self) -> None:
        self._pipeline.log("command", "the set-points take effect", **asdict(self.setpoints))
        self._send(replace(self.setpoints, speed_rpm=0.0, i_d_a=0.0, i_q_a=0.0))

    def rest(self) -> None:
        self.setpoints = self.setpoints.stopped(self._pipeline.config.rig)
        self._speed_reference_rpm = self.frame_error_rad = 0.0
        self.bandwidth_share, self._pipeline.references = 1.0, (0.0, 0.0, 0.0)
        self._supervisor.stream.expect_lock(False)

    def select_angle(self) -> None:
        control, config, inverter = self.setpoints.control, self._pipeline.config, self._inverter
        if control == ENCODER:
            inverter.set_angle_source(None)
        elif inverter.hosted_estimators is None:
            inverter.set_angle_source(FirmwareObserver(self.hosted.build(config, control, self.setpoints.injection_hz)))
        else:
            inverter.use_hosted_estimator(control)
            if self.running:
                for warning in self.rules.abilities.warnings(sensorless=True):
                    self._pipeline.log("note", warning, warning=True)
        self._supervisor.stream.expect_lock(control != ENCODER)

    def follow(self, elapsed_s: float) -> None:
        """After each block: the speed reference's ramp, as it is recorded, and the injection's fade."""
        wanted = self.setpoints
        if (apart := wanted.speed_rpm - self._speed_reference_rpm) != 0:
            most = wanted.acceleration_rpm_s * elapsed_s
            reached = abs(apart) <= most * (1 + 1e-9)
            self._speed_reference_rpm = (
                wanted.speed_rpm if reached else self._speed_reference_rpm + math.copysign(most, apart)
            )
            self._pipeline.references = (self._speed_reference_rpm, wanted.i_d_a, wanted.i_q_a)
        if self._fade_out_rpm and not self._pipeline.config.provisional:
            fade = min(max(2 - 2 * abs(self._supervisor.stream.control_speed_rpm) / self._fade_out_rpm, 0.0), 1.0)
            if abs(fade - self._fade) > 0.75 / FADE_STEPS:
                self._fade = round(fade * FADE_STEPS) / FADE_STEPS
                self._inverter.set_injection(self._fade * wanted.injection_v, wanted.injection_hz)

    def _send(self, before: Setpoints) -> None:
        now = self.setpoints
        if (now.i_d_a, now.i_q_a) != (before.i_d_a, before.i_q_a):
            current = complex(now.i_d_a, now.i_q_a) * cmath.exp(-1j * self.frame_error_rad * (now.control == ENCODER))
            self._inverter.set_current(current.real, current.imag)
        if (now.injection_v, now.injection_hz) != (before.injection_v, before.injection_hz):
            self._inverter.set_injection(self._fade * now.injection_v, now.injection_hz)
        if now.control != before.control:
            self.select_angle()
        if (now.speed_rpm, now.acceleration_rpm_s) != (before.speed_rpm, before.acceleration_rpm_s):
            speed, acceleration = now.speed_rpm * RAD_S_PER_RPM, now.acceleration_rpm_s * RAD_S_PER_RPM
            self._supervisor.load.command(lambda: self._load.set_speed(speed, acceleration))
        self._pipeline.references = (self._speed_reference_rpm, now.i_d_a, now.i_q_a)
