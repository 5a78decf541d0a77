"""Which estimators run, and with what."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from app.documents import validate
from app.errors import InputError
from app.records.frame import Layout
from app.rigs.plugins import load_class
from app.rigs.rig import Rig
from estimators.base import Estimator, Setup
from estimators.built_in import BUILT_IN
from estimators.calibration import Calibration
from estimators.parameters import Injection


@dataclass(frozen=True)
class EstimatorConfig:
    rig: Rig
    setup: Setup
    kinds: dict[str, type[Estimator]]
    settings: dict[str, Any]
    #: The estimators that keep their channels but are not run, each with the reason.
    unable: dict[str, str] = field(default_factory=dict)
    #: Only while commissioning lasts, whose calibration so far it has. No estimator runs meanwhile.
    provisional: bool = False

    @classmethod
    def of(
        cls, rig: Rig, calibration: Calibration | None, sample_rate_hz: float, strict: bool = True
    ) -> "EstimatorConfig":
        """An estimator that cannot work with the waveform is refused, or if not `strict` left unable."""
        table, injection = rig.file.estimators, rig.file.injection
        try:
            injection.shape.check(injection.frequency_hz, sample_rate_hz)
        except ValueError as error:
            raise InputError(f"{rig.source}: injection.frequency_hz: {error}") from None
        kinds, settings = {}, {name: getattr(table, name) for name in BUILT_IN}
        for name in table.names:
            if name not in table.custom:
                kinds[name] = BUILT_IN[name]
                continue
            custom, place = table.custom[name], f"estimators.custom.{name}"
            kinds[name] = rig.classes.get(name) or load_class(
                custom.target, Estimator, rig.folder, f"{rig.source}: {place}.class"
            )
            settings[name] = validate(kinds[name].Settings, custom.settings, rig.source, f"{place}.settings.")
        setup = Setup(
            rig.file.motor.nameplate(),
            Injection(**injection.model_dump(include=set(Injection.model_fields))),
            float(sample_rate_hz),
            calibration,
            rig.flux_map,
            table.assumed_delay_samples,
        )
        unable = {
            name: f"it needs {' or '.join(kind.waveforms)} injection, and injection.waveform is {injection.waveform}"
            for name, kind in kinds.items()
            if kind.waveforms is not None and injection.waveform not in kind.waveforms
        }
        for name, reason in unable.items() if strict else ():
            fix = "Take it out of estimators.use, or leave that key out to run the waveform's own estimators"
            if name in table.custom:
                fix = f'If it works with that too, give its class the attribute waveforms = ("{injection.waveform}",)'
            raise InputError(f"{rig.source}: the estimator {name} cannot run: {reason}. {fix}")
        return cls(rig, setup, kinds, settings, unable)

    @property
    def aligned(self) -> bool:
        """Whether the calibration is of this rig's own sensors and encoder."""
        calibration = self.setup.calibration
        if not calibration or (self.provisional and "encoder" not in calibration.bring_up):
            return False
        return calibration.conditions.source == ("simulation" if self.rig.simulated else "rig")

    @property
    def sensor_scale(self) -> float:
        """The share of the true current that the sensors are taken to read, for the limits."""
        calibration, trusted = self.setup.calibration, self.rig.file.commissioning.trust_current_sensors
        return calibration.suspected_scale if calibration and not trusted else 1.0

    def layout(self, units: dict[str, str] | None = None) -> Layout:
        """A bench's channels, or those given, and then the estimators'."""
        rate, uncertain = (
            self.setup.sample_rate_hz,
            [name for name, kind in self.kinds.items() if kind.gives_uncertainty],
        )
        first = Layout.of_bench([], rate) if units is None else Layout(units, rate)
        return first.with_estimators(list(self.kinds), uncertain)

    def build(self, name: str, frequency_hz: float | None = None) -> Estimator:
        setup = self.setup
        if frequency_hz is not None and np.float32(frequency_hz) != np.float32(setup.injection.frequency_hz):
            setup = replace(setup, injection=setup.injection.model_copy(update={"frequency_hz": frequency_hz}))
        return self.kinds[name](setup, self.settings[name])

    def describe(self) -> dict[str, Any]:
        """For a run's event log: all that a replay needs, with nothing left to other files."""
        calibration, flux_map = self.setup.calibration, self.setup.flux_map
        details: dict[str, Any] = {
            "rig": self.rig.file.model_dump(by_alias=True, include={"motor", "injection", "estimators"}),
            "calibration": calibration.model_dump() if calibration else None,
        }
        if self.provisional:
            details["provisional"] = True
        if flux_map:
            parts = {"i_d": flux_map.i_d, "i_q": flux_map.i_q, "psi_d": flux_map.flux.real, "psi_q": flux_map.flux.imag}
            details["flux_map"] = {name: values.tolist() for name, values in parts.items()}
        return details
