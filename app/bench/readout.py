"""A running bench's snapshot, read from any thread."""

import math
import time

from app.bench.engine import Engine
from app.bench.slow_devices import FRESH_S
from app.bench.state import SAFE_VOLTAGE_V, Snapshot
from estimators.vectors import RAD_S_PER_RPM


def take_snapshot(engine: Engine) -> Snapshot:
    s, safety, pipeline, recording = engine.supervisor, engine.safety, engine.pipeline, engine.recorder.recording
    # The supervisor's clock stands still if its thread does.
    watching = engine.stepped or time.monotonic() - engine.last_round < FRESH_S
    load, bus = (slow.fresh_status(s.now) if watching else None for slow in (s.load, s.bus))
    streaming, trip, trip_folder = watching and s.streaming, safety.trip, engine.recorder.trip_folder
    readings = [s.stream.bus_voltage_v if streaming else None, bus.voltage_v if bus else None]
    voltage = max(
        (reading for reading in readings if reading is not None and not math.isnan(reading)), default=math.nan
    )
    supply_on = bus.output_on if bus and engine.devices.bus.switchable else None
    return Snapshot(
        safety.state,
        engine.drives.setpoints,
        pipeline.config.rig,
        activity=engine.activity,
        stopping=safety.stopping,
        trip=trip,
        trip_run=str(trip_folder) if trip and trip_folder else None,
        alarms=safety.alarms,
        sample=pipeline.sample,
        lost_samples=s.lost_samples,
        loop_load=engine.loop_load,
        streaming=streaming,
        estimates_behind_s=pipeline.behind_samples / s.sample_rate_hz,
        bus_voltage_v=voltage,
        bus_current_a=bus.current_a if bus and bus.current_a is not None else math.nan,
        bus_live=bool(supply_on) or voltage > SAFE_VOLTAGE_V or (math.isnan(voltage) and not engine.simulation),
        supply_on=supply_on,
        inverter_enabled=s.inverter_status.enabled if streaming else None,
        load_enabled=load.enabled if load else None,
        load_speed_rpm=load.speed_mech / RAD_S_PER_RPM if load else math.nan,
        recording=str(recording.writer.folder) if recording else None,
        injected_faults=tuple(sorted(engine.simulation.plant.faults.copy())) if engine.simulation else (),
        identities=engine.identities,
        problem=s.problem,
        unconfirmed=safety.unconfirmed,
        bring_up=engine.checklist.stages,
    )
