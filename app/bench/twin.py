"""Commissioning an unpaced copy of a simulated rig."""

from collections.abc import Callable
from functools import partial

from app.bench import commissioning
from app.bench.backend import Backend
from app.bench.causes import keys_behind
from app.bench.engine import Engine
from app.bench.progress import ProgressRelay
from app.bench.setpoints import Setpoints
from app.errors import InputError, RigError
from app.estimation.config import EstimatorConfig
from app.messages import Message, with_full_stop
from app.rigs.remarks import explained
from app.rigs.rig import Rig
from estimators.calibration import Calibration

#: The copy's noise is not the run's noise.
SEED_OFFSET = 1_000_003


def twin_of(rig: Rig, seed: int) -> Engine:
    """Connected, unpaced, and keeping no records."""
    backend = Backend(rig, seed + SEED_OFFSET, paced=False)
    config = EstimatorConfig.of(rig, None, backend.devices.inverter.sample_rate_hz)
    engine = Engine(backend, backend.open(), config, Setpoints.at_rest(rig), seed, stepped=True)
    engine.recorder.keeps_trips = False
    return engine


def commission_twin(
    rig: Rig, seed: int, progress: Callable[[float], None] | None = None, model: Calibration | None = None
) -> Calibration:
    """By the same procedure as on hardware: it sees only the stream and the encoder."""
    rig = rig.changed({"estimators.control": "encoder", "estimators.use": [], "estimators.custom": {}})
    if rig.file.injection.shape.injects and not rig.file.injection.amplitude_v:
        rig = rig.changed({"injection.amplitude_v": 0.004 * rig.file.bus.voltage_v})
    engine = twin_of(rig, seed)
    relay = ProgressRelay(progress, unpaced=True)
    program = partial(commissioning.commission_rig, engine, relay, model)
    try:
        commissioned = engine.launch("commissioning", program, progress=relay)
        engine.outlast(commissioned, relay)
        calibration: Calibration = commissioned.result()
    except (InputError, RigError) as error:
        hint = "Give it a calibration, or set commissioning.automatic = false"
        why = explained(rig, with_full_stop(Message(error)), keys_behind(engine.safety.trip, error.findings))
        raise error.reworded(Message(f"{rig.source}: could not commission itself: ", why, f" {hint}")) from None
    finally:
        engine.close()
    return calibration
