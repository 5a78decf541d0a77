"""The two things that can be replayed, each as a stream of frames with the estimates filled in."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from app.bench.advice import UNCALIBRATED
from app.bench.commissioning_fit import LIGHT_LOAD, TURNED
from app.captures.measurement import Measurement
from app.captures.prepare import naming, prepare
from app.errors import InputError
from app.estimation.bank import EstimatorBank
from app.estimation.config import EstimatorConfig
from app.messages import Action, Message
from app.records.events import Event
from app.records.frame import FROM_CAPTURE, STREAM_UNITS, Frame, Layout, units_of
from app.records.reader import Run
from app.rigs.calibration_files import CalibrationLike, calibration_for, parse_calibration
from app.rigs.rig import RigLike, build_rig, load_rig
from estimators.base import Signals
from estimators.calibration import Calibration, EncoderAlignment
from estimators.diagnosis import response as diagnosis
from estimators.diagnosis.record import diagnose
from estimators.diagnosis.wiring import check_carrier_phase, check_phase_order, minding_probes
from estimators.encoder_errors import rotor_angle
from estimators.findings import Code, Finding, refusal
from estimators.magnetics import FluxMap
from estimators.parameters import Injection
from estimators.vectors import Reals, wrap_angles
from estimators.waveforms import DEFAULT_WAVEFORM

CHUNK_SAMPLES = 5000
SETTLING_S = 0.5


@dataclass
class Source:
    layout: Layout
    samples: int
    frames: Callable[[], Iterator[Frame]]
    injection: Injection
    start_s: float = 0.0
    lost_samples: int = 0
    scored_s: tuple[float, float] | None = None
    warnings: list[str] = field(default_factory=list)
    unavailable: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


def capture_source(
    paths: list[Path],
    rig_like: RigLike,
    given: CalibrationLike | None,
    mapping: Sequence[str],
    overrides: Mapping[str, Any],
    progress: Callable[[float], None],
) -> Source:
    rig = load_rig(rig_like, overrides)
    calibration = calibration_for(rig, given)
    found, signals, rig = prepare(paths, rig, mapping, progress)
    config, warnings = EstimatorConfig.of(rig, calibration, found.sample_rate_hz, strict=False), list(found.warnings)
    setup = config.setup
    warnings += map(str, rig.doubts)
    warnings += calibration.staleness(setup.injection, setup.sample_rate_hz) if calibration else [UNCALIBRATED]
    theta = np.full(len(signals), math.nan)
    with naming(paths[0]), minding_probes(signals, found.theta, setup):
        check_phase_order(signals, setup)
        if found.theta is not None:
            theta = _rotor_angle(signals, found.theta, config, found.carrier_source == "voltage", warnings)
        findings = check_carrier_phase(signals, setup) or diagnose(
            signals, None if found.theta is None else theta, found.phase_sum, setup, rig.file.limits.current_a
        )
        if found.waveform == DEFAULT_WAVEFORM:
            signals, config = _refer_carrier(signals, config, found)
    if not (calibration or rig.states("estimators.assumed_delay_samples")):
        config = _with_evident_delay(signals, config, warnings)
    no_voltage = [name for name, kind in config.kinds.items() if kind.needs_voltage and found.voltage is None]
    unable = dict.fromkeys(no_voltage, "it needs the voltage, which the capture does not have") | config.unable
    config, layout = replace(config, unable=unable), config.layout(units_of(FROM_CAPTURE))

    def frames() -> Iterator[Frame]:
        bank = EstimatorBank(config, layout, lambda name, why: warnings.append(f"{name} failed: {why}"))
        for first in range(0, len(signals), CHUNK_SAMPLES):
            part, angle = signals[first : first + CHUNK_SAMPLES], theta[first : first + CHUNK_SAMPLES]
            data = np.empty((len(layout.units), len(part)), np.float32)
            data[:3] = part.current.real, part.current.imag, angle
            bank.process(part, angle, data)
            yield Frame(layout, first, data)

    start_s, lost = found.start_s, found.lost_samples
    return Source(layout, len(signals), frames, setup.injection, start_s, lost, None, warnings, unable, findings)


def _refer_carrier(signals: Signals, config: EstimatorConfig, found: Measurement) -> tuple[Signals, EstimatorConfig]:
    """The paper's estimators demodulate at a fixed lag behind the carrier's phase, which a capture may have moved."""
    setup, phase = config.setup, signals.carrier_phase
    if not setup.calibration:
        # With nothing known of the drive's delay, the current's own phase is the best reference.
        phase = diagnosis.follow_current(signals, setup.samples_per_period)
        config = replace(config, setup=replace(setup, carrier_is_current=True))
    elif not _same_carrier(setup.calibration, found):
        # The commissioned phase is relative to the carrier as it was found then; the current is common to both.
        lag_rad = diagnosis.measure_response(signals, None, setup.samples_per_period).lag_rad
        phase = phase + setup.calibration.conditions.current_lag_rad - lag_rad
    return replace(signals, carrier_phase=phase), config


def _with_evident_delay(signals: Signals, config: EstimatorConfig, warnings: list[str]) -> EstimatorConfig:
    """Drives log their voltage at different points of its way, and the usual delay may be plainly wrong."""
    setup, delay = config.setup, diagnosis.carrier_delay_samples(signals, config.setup)
    if delay is None or abs(delay - setup.assumed_delay_samples) < 1.2:
        return config
    warnings.append(
        f"The carrier shows a delay of about {delay:.1f} samples from the voltage to the current, which is taken in"
        f" place of the usual {setup.assumed_delay_samples:g}"
    )
    return replace(config, setup=replace(setup, assumed_delay_samples=delay))


def _same_carrier(calibration: Calibration, found: Measurement) -> bool:
    """A scope sees a held voltage half a drive sample later than the drive's own log does."""
    then = calibration.conditions
    both_voltage = then.carrier_source == found.carrier_source == "voltage"
    return both_voltage and math.isclose(then.sample_rate_hz, found.sample_rate_hz, rel_tol=0.01)


def _rotor_angle(
    signals: Signals, encoder: Reals, config: EstimatorConfig, from_voltage: bool, warnings: list[str]
) -> Reals:
    """Names a disagreement between the encoder and the currents, instead of leaving it to show as a large error."""
    setup, alignment = config.setup, EncoderAlignment()
    if setup.calibration and setup.calibration.conditions.source == "capture":
        alignment = setup.calibration.encoder
    elif setup.calibration:
        warnings.append(
            "The calibration is of a rig, so the capture's angle is taken as already aligned with the magnet"
        )
    theta = rotor_angle(encoder, alignment, setup.nameplate.pole_pairs, setup.sample_rate_hz)
    if response := diagnosis.examine(signals, theta, setup, from_voltage):
        diagnosis.check_encoder_moves(response)
    if diagnosis.encoder_direction(signals, theta, setup, response) == -1:
        raise refusal(Code.ANGLE_REVERSED)
    return wrap_angles(theta)


def run_source(
    run: Run, rig_like: RigLike | None, given: CalibrationLike | None, overrides: Mapping[str, Any]
) -> Source:
    """The estimators restart wherever they did live, with the settings of that moment unless others are given."""
    events = [event for event in run.events if event.kind in ("estimators", "polarity")]
    if not run.samples or not events or events[0].kind != "estimators":
        raise InputError(f"{run.folder}: holds no samples to replay")
    if ignored := [key for key in overrides if key.startswith("injection.")]:
        raise InputError(f"{run.folder}: {ignored[0]} cannot be set: a run's injection is in its samples")
    if given is None:
        given = overrides.get("calibration")
    configs = {
        id(event): _config(run, event, rig_like, given, overrides) for event in events if event.kind == "estimators"
    }
    first_config, recorded = configs[id(events[0])], [*STREAM_UNITS, "theta"]
    layout = first_config.layout({name: run.layout.units[name] for name in recorded})
    warnings = [] if run.complete else ["The run is incomplete"]
    for setup in (config.setup for config in configs.values()):
        warnings += setup.calibration.staleness(setup.injection, setup.sample_rate_hz) if setup.calibration else []
    if left_out := [name for name in run.layout.estimators if name not in first_config.kinds and rig_like is None]:
        fix = Message(Action.GIVE_RIG, f", or estimators= in Python, for {', '.join(left_out)}")
        warnings.append("A run never loads code: " + fix)

    def frames() -> Iterator[Frame]:
        rate, ends = layout.sample_rate_hz, [event.sample for event in events[1:]] + [run.samples]
        for event, end in zip(events, ends, strict=True):
            if event.kind == "estimators":
                bank = EstimatorBank(
                    configs[id(event)], layout, lambda name, why: warnings.append(f"{name} failed: {why}")
                )
                realign = _realignment(event, configs[id(event)].setup.calibration)
            else:
                bank.accept_polarity(event.details["north_rad"])
            for stored in run.frames(recorded, event.sample / rate, end / rate, CHUNK_SAMPLES):
                data = np.empty((len(layout.units), len(stored)), np.float32)
                data[: len(recorded)] = stored.data
                data[layout.row("theta")] = realign(stored["theta"].astype(np.float64))
                bank.process_stream(data, data[layout.row("theta")].astype(np.float64))
                yield Frame(layout, stored.first_sample, data)

    windows = run.result.windows if run.result else []
    scored_s = (windows[0].start_s, windows[0].stop_s) if windows and windows[0].stop_s else None
    stages = {event.details.get("stage"): event.sample / layout.sample_rate_hz for event in run.events}
    if not scored_s and LIGHT_LOAD in stages:  # before it, the wiring and the encoder were not yet corrected
        scored_s = stages[LIGHT_LOAD] + SETTLING_S, max(stages.get(TURNED, run.duration_s), stages[LIGHT_LOAD] + 1)
        warnings += ["No estimator runs during commissioning, so give a calibration to replay it"] * (given is None)
    findings = run.result.findings if run.result else []
    lost = sum(event.details["lost_samples"] for event in run.events if event.kind == "gap")
    injection = first_config.setup.injection
    if rig_like is not None and (stated := load_rig(rig_like).file.injection.waveform) != injection.waveform:
        warnings.append(f'The run\'s injection is {injection.waveform}. The rig file disagrees: it has "{stated}"')
    return Source(layout, run.samples, frames, injection, 0.0, lost, scored_s, warnings, first_config.unable, findings)


def _realignment(event: Event, calibration: Calibration | None) -> Callable[[Reals], Reals]:
    """The recorded angle was aligned by the run's calibration. One from a capture knows nothing of this encoder."""
    then = EncoderAlignment(**(event.details["calibration"] or {}).get("encoder", {}))
    if not calibration or calibration.conditions.source == "capture" or calibration.encoder == then:
        return lambda theta: theta
    return lambda theta: wrap_angles(calibration.encoder.apply(then.undo(theta)))


def _config(
    run: Run, event: Event, rig_like: RigLike | None, given: CalibrationLike | None, overrides: Mapping[str, Any]
) -> EstimatorConfig:
    details, source = event.details, str(run.folder)
    try:
        tables, stored = details["rig"], details["calibration"]
        custom = tables["estimators"]["custom"]
        use = [name for name in tables["estimators"]["use"] if name not in custom]
    except (KeyError, TypeError):
        raise InputError(f"{source}: its event log is damaged: the estimators' settings are missing") from None
    if rig_like is None:
        nothing_outside: dict[str, Any] = {
            "motor.flux_map": None,
            # One whose class is given again keeps the settings that it had.
            "estimators.custom": {
                name: custom[name] for name in custom if f"estimators.custom.{name}.class" in overrides
            },
            "estimators.use": use,
            "estimators.control": "encoder",
        }
        rig = build_rig(tables, source, Path.cwd(), nothing_outside | dict(overrides))
        if (parts := details.get("flux_map")) and "motor.flux_map" not in overrides:
            flux = np.array(parts["psi_d"]) + 1j * np.array(parts["psi_q"])
            rig = replace(rig, flux_map=FluxMap(np.array(parts["i_d"]), np.array(parts["i_q"]), flux))
    else:
        injection = {f"injection.{key}": tables["injection"][key] for key in ("frequency_hz", "amplitude_v")}
        injection["injection.waveform"] = tables["injection"].get("waveform", DEFAULT_WAVEFORM)
        rig = load_rig(rig_like, injection | dict(overrides))
    calibration: Calibration | None = parse_calibration(stored, source) if stored else None
    config = EstimatorConfig.of(
        rig, calibration_for(rig, calibration if given is None else given), run.layout.sample_rate_hz, strict=False
    )
    return replace(config, provisional=given is None and details.get("provisional") is True)
