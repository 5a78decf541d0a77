"""Commissioning from a capture that has an encoder angle."""

from collections.abc import Callable, Sequence

import numpy as np

from app.captures.model import part_of
from app.captures.prepare import Paths, as_paths, naming, prepare
from app.captures.refit import holds_commissioning, refit
from app.errors import InputError
from app.estimation.config import EstimatorConfig
from app.estimation.stream import phase_sum_of, signals_of
from app.messages import MapOption, Message
from app.records.reader import Run, is_run, open_run
from app.rigs.rig import RigLike, load_rig
from estimators.calibration import Calibration, EncoderAlignment, Wiring
from estimators.commissioning.procedure import commission
from estimators.diagnosis.wiring import check_phase_order, minding_probes
from estimators.waveforms import DEFAULT_WAVEFORM, WAVEFORMS

MAX_RUN_S = 120.0
OWN_ERRORS = ("encoder.lag_s", "encoder.eccentricity_rad")


def commission_capture(
    capture: Paths, rig: RigLike, *, mapping: Sequence[str] = (), progress: Callable[[float], None] | None = None
) -> Calibration:
    """The capture, or run, should hold a few slow electrical turns at two or three currents."""
    paths, rig = as_paths(capture), load_rig(rig)
    if is_run(paths[0]):
        run = open_run(paths[0])
        return refit(run, rig) if holds_commissioning(run) else _commission_run(run, rig)
    found, signals, rig = prepare(paths, rig, mapping, part_of(progress, 0.0, 0.7))
    if found.theta is None:
        raise InputError(
            Message(f"{paths[0]}: has no encoder angle, which commissioning needs; name one with ", MapOption("theta"))
        )
    config = EstimatorConfig.of(rig, None, found.sample_rate_hz, strict=False)
    with naming(paths[0]):
        with minding_probes(signals, found.theta, config.setup):
            check_phase_order(signals, config.setup)
        calibration = commission(
            signals, found.theta, config.setup, config.settings, found.carrier_source, phase_sum=found.phase_sum
        )
    part_of(progress, 0.7, 1.0)(1.0)
    return calibration


def _commission_run(run: Run, rig: RigLike) -> Calibration:
    frame = run.read(stop_s=MAX_RUN_S)
    waveform = run.manifest.rig.get("injection", {}).get("waveform", DEFAULT_WAVEFORM)
    injection = {"injection.waveform": waveform}
    if waveform not in WAVEFORMS or WAVEFORMS[waveform].injects:
        hertz = set(frame["injection_hz"][frame["injection_v"] > 0].tolist())
        if len(hertz) != 1:
            raise InputError(
                f"{run.folder}: commissioning needs one injection frequency throughout, and this run has {len(hertz)}"
            )
        injection["injection.frequency_hz"] = hertz.pop()
        injection["injection.amplitude_v"] = float(np.nanmedian(frame["injection_v"]))
    config = EstimatorConfig.of(load_rig(rig, injection), None, run.layout.sample_rate_hz, strict=False)
    # The run's angle was aligned by its own calibration; the new one has to start from the encoder as it reads.
    aligned = EncoderAlignment(**(run.manifest.calibration or {}).get("encoder", {}))
    made_from = (run.manifest.calibration or {}).get("conditions", {}).get("source")
    with naming(run.folder):
        signals, reading = signals_of(frame.data), aligned.undo(frame["theta"])
        calibration = commission(signals, reading, config.setup, config.settings, phase_sum=phase_sum_of(frame.data))
    # The run's angle already had the encoder's own errors taken out, by its place in the turn, which is not recorded.
    errors = {} if made_from == "capture" else aligned.model_dump(include={"lag_s", "eccentricity_rad"})
    encoder = EncoderAlignment(**calibration.encoder.model_dump(include={"offset_rad", "direction"}), **errors)
    known = {key: value for key, value in calibration.uncertainty.items() if not key.startswith(OWN_ERRORS)}
    # Its samples were taken with that calibration's corrections of the wiring, so the new one holds only with them.
    wiring = Wiring(**(run.manifest.calibration or {}).get("wiring", {}))
    calibration = calibration.model_copy(update={"encoder": encoder, "uncertainty": known, "wiring": wiring})
    return calibration.made_on(run.manifest.simulated, float(np.nanmean(frame["u_dc"])))
