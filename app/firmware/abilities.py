"""What a drive can do for this rig, given the firmware that it reports."""

from functools import cached_property

from app.errors import InputError
from app.estimation.config import EstimatorConfig
from app.firmware.build import FirmwareBuild
from hal.devices import Inverter
from hal.firmware.contract import ALWAYS_SENT, MAX_SAMPLES_PER_PERIOD

REFLASH = "Write its firmware again with ipmsm-bench firmware, and flash it"


class DriveAbilities:
    """Before a drive is connected they are the most that its driver allows, so ask again afterwards."""

    def __init__(self, config: EstimatorConfig, inverter: Inverter) -> None:
        self._inverter, self._reported = inverter, inverter.firmware_identity
        self._build = FirmwareBuild(config, self._reported.contract) if self._reported else FirmwareBuild(config)
        self._config, self._calibrated = config, config.setup.calibration is not None

    @property
    def no_sensorless_reason(self) -> str | None:
        """Why the drive cannot leave the encoder's frame at all."""
        return self._inverter.no_sensorless_reason or self.other_rig

    @property
    def correctable(self) -> bool:
        """Corrections cannot make up for another rig's pole pairs or sample rate."""
        return self._inverter.correctable and not self.other_rig

    @property
    def corrections(self) -> dict[str, float]:
        """Few are needed by a drive that was flashed with the calibration, as a simulated one always is."""
        config = self._config
        flashed = not self.other_calibration if self._reported else config.rig.simulated
        wanted = config.provisional or (config.aligned and not flashed)
        values = self._build.corrections if self.correctable and (wanted or self._reported) else {}
        return {name: value for name, value in values.items() if wanted or name in ALWAYS_SENT}

    def no_waveform_reason(self, name: str) -> str | None:
        offered = self._inverter.waveforms
        return None if name in offered else f"the drive's firmware cannot inject {name}, only {' or '.join(offered)}"

    def no_control_reason(self, estimator: str, injection_hz: float) -> str | None:
        """For a drive that can leave the encoder's frame."""
        if (hosted := self._inverter.hosted_estimators) is None:
            return None
        if estimator not in hosted:
            return (
                f"{estimator} stays on the PC, which is too slow for the current loop:"
                f" the drive's firmware hosts only {' and '.join(hosted)}"
            )
        if injection_hz < (slowest_hz := self._inverter.sample_rate_hz / MAX_SAMPLES_PER_PERIOD):
            return f"the drive's {estimator} needs an injection_hz of at least {slowest_hz:.4g}"
        return None

    @cached_property
    def other_rig(self) -> str | None:
        """Says so if the firmware was built for another rig file."""
        if not self._reported or self._reported.rig_hash is None:
            return None
        try:
            if (wanted := self._build.rig_hash) == self._reported.rig_hash:
                return None
        except InputError as error:
            return f"the drive's firmware cannot be for this rig: {error}"
        return (
            f"the drive's firmware is configured for another rig: its hash is {self._reported.rig_hash:05X}, and this"
            f" rig's is {wanted:05X}. {REFLASH}"
        )

    @cached_property
    def other_calibration(self) -> str | None:
        """Says so if the firmware is for this rig, but was not built with the calibration in use."""
        if not self._reported or self._reported.rig_hash is None or self.other_rig or not self._calibrated:
            return None
        held, wanted = self._reported.calibration_hash, self._build.calibration_hash
        if held == wanted:
            return None
        holds = f"another calibration: its hash is {held:05X}" if held else "no calibration"
        return f"the drive's firmware has {holds}, and this one's is {wanted:05X}. {REFLASH}"

    def warnings(self, sensorless: bool) -> list[str]:
        """The calibration matters mostly to the hosted estimator."""
        notes = [self.other_rig, self.other_calibration][: 1 + sensorless]
        return [f"{note[0].upper()}{note[1:]}." for note in notes if note]
