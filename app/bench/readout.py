"""A running bench's snapshot, read from any thread."""

import math

from app.bench.engine import Engine
from app.bench.state import SAFE_VOLTAGE_V, Snapshot
from estimators.vectors import RAD_S_PER_RPM


def take_snapshot(engine: Engine) -> Snapshot:
    s, recording = engine.supervisor, engine.recording
    load, bus = s.load.status, s.bus.status
    readings = [
        s.stream.bus_voltage_v if s.streaming else None,
        bus.voltage_v if bus and not s.bus.problem else None,
    ]
    voltage = max(
        (reading for reading in readings if reading is not None and not math.isnan(reading)), default=math.nan
    )
    supplied = bool(bus and bus.output_on and engine.devices.bus.switchable)
    return Snapshot(
        engine.state,
        engine.drives.setpoints,
        engine.activity,
        engine.trip,
        engine.alarms,
        engine.pipeline.sample,
        s.lost_samples,
        engine.loop_load,
        voltage,
        bus.current_a if bus and bus.current_a is not None else math.nan,
        # With no reading at all, a real bus has to be taken for live.
        supplied or voltage > SAFE_VOLTAGE_V or (math.isnan(voltage) and not engine.simulation),
        s.inverter_status.enabled,
        bool(load and load.enabled),
        load.speed_mech / RAD_S_PER_RPM if load and not s.load.problem else math.nan,
        str(recording.writer.folder) if recording else None,
        tuple(sorted(engine.simulation.plant.faults.copy())) if engine.simulation else (),
        engine.identities,
        engine.present_problem,
    )
