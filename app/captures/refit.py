"""Fitting a recorded commissioning again, whole or as far as it got."""

from dataclasses import replace

import numpy as np

from app.bench.commissioning_fit import CLIMB, LIGHT_LOAD, PULSED, PULSES, TURNED, Measured, fit_calibration
from app.captures.prepare import naming
from app.errors import InputError
from app.estimation.config import EstimatorConfig
from app.records.frame import Frame
from app.records.reader import Run
from app.rigs.calibration_files import calibration_for, parse_calibration
from app.rigs.rig import Rig
from estimators.calibration import Calibration

#: A stop or a trip is logged only after the inverter has switched off, and a fault comes before its trip.
BEFORE_END_S = 0.3


def holds_commissioning(run: Run) -> bool:
    return any(event.details.get("provisional") for event in run.events if event.kind == "estimators")


def refit(run: Run, rig: Rig) -> Calibration:
    """Of the run's last commissioning that got past its bring-up."""
    try:
        measured = _measured(run, rig)
    except InputError:
        raise
    except (KeyError, TypeError, IndexError, ValueError):
        raise InputError(f"{run.folder}: its event log is damaged: the bring-up's result is missing") from None
    with naming(run.folder):
        return fit_calibration(measured).made_on(run.manifest.simulated, float(np.nanmean(measured.turning["u_dc"])))


def _measured(run: Run, rig: Rig) -> Measured:
    events, rate = run.events, run.layout.sample_rate_hz
    if not (starts := [k for k, event in enumerate(events) if event.details.get("stage") == LIGHT_LOAD]):
        raise InputError(f"{run.folder}: this commissioning ended in its bring-up, so there is nothing to fit")
    before, after = events[: starts[-1]], events[starts[-1] :]
    marks = {event.details["stage"]: event for event in after if "stage" in event.details}
    cut = min((event.sample for event in after if event.kind in ("trip", "state")), default=run.samples)
    cut -= round(BEFORE_END_S * rate)
    first, climb, turned = (
        marks[name].sample if name in marks else max(cut, after[0].sample) for name in (LIGHT_LOAD, CLIMB, TURNED)
    )

    stored = [event for event in before if event.kind == "estimators"][-1].details["calibration"]
    stored |= {"findings": marks[TURNED].details["findings"]} if TURNED in marks else {}
    known = parse_calibration(stored, str(run.folder))
    injection = known.conditions.injection.model_dump(include={"waveform", "frequency_hz", "amplitude_v"})
    rig = rig.changed({f"injection.{key}": value for key, value in injection.items()})
    config = replace(EstimatorConfig.of(rig, calibration_for(rig, known), rate, strict=False), provisional=True)

    def part(start: int, stop: int) -> Frame:
        return run.read(start_s=start / rate, stop_s=stop / rate)

    measured = Measured(config, part(first, turned), climb - first, float(after[0].details["reading_mech"]))
    if PULSED not in marks:
        return measured
    pulses = part(marks[PULSES].sample, marks[PULSED].sample)
    return replace(measured, pulses=pulses, pulse_a=float(marks[PULSES].details["current_a"]))
