"""The stages in their order."""

from app.bench.bring_up import provisional
from app.bench.bring_up.at_rest import SensorTest
from app.bench.bring_up.turning import find_alignment
from app.bench.commissioning_plan import Plan
from app.bench.engine import Engine
from app.bench.operations import reach, start
from app.bench.programs import Program, until
from app.rigs.schema import ENCODER
from estimators.calibration import Calibration, EncoderAlignment

BUS_SETTLE_S = 1.0
#: Until the rotor's axes are known, the larger inductance's gain may act on the smaller. The loop bears this ratio.
MOST_GAIN_ERROR = 3.0


def bring_up(engine: Engine, plan: Plan, confirmed: bool) -> Program[None]:
    """Powers up, and leaves the rig running at rest, in the rotor's true frame."""
    s, checklist, drives = engine.supervisor, engine.checklist, engine.drives
    checklist.begin("bus")
    yield from _come_to_rest(engine)
    s.loop_closed = not drives.rules.abilities.correctable
    provisional.start_afresh(engine)
    yield from start(engine, confirmed)
    if engine.devices.bus.switchable and (yield from until(s, lambda: s.bus_reading.steady, BUS_SETTLE_S)):
        supply_v, read_v = s.bus_reading.steady or (0.0, 0.0)
        checklist.add(*s.bus_reading.findings(), bus={"read_v": read_v, "supply_v": supply_v})
    if s.loop_closed:
        engine.pipeline.log("note", "the drive's firmware cannot open its current loop, so its sensors are not tested")
    else:
        yield from SensorTest(engine).run()
        l_d, l_q = (motor := provisional.known(engine).motor).l_d_h, motor.l_q_h
        s.loop_closed, drives.bandwidth_share = True, min(MOST_GAIN_ERROR * min(l_d / l_q, l_q / l_d), 1.0)
        yield from provisional.learn(engine)
    yield from find_alignment(engine, plan)
    drives.inject_as_set()


def take_over(engine: Engine, model: Calibration) -> Program[None]:
    """In place of the bring-up, what an earlier one found on the same rig."""
    provisional.start_afresh(engine)
    encoder = EncoderAlignment(offset_rad=model.encoder.offset_rad, direction=model.encoder.direction)
    same = {"motor": model.motor, "wiring": model.wiring, "findings": model.findings, "bring_up": {"encoder": {}}}
    yield from provisional.learn(engine, encoder=encoder, **same)
    yield from start(engine, confirmed=True)


def _come_to_rest(engine: Engine) -> Program[None]:
    at_rest = {"speed_rpm": 0.0, "i_d_a": 0.0, "i_q_a": 0.0, "control": ENCODER}
    if engine.drives.running:
        yield from reach(engine, at_rest, 0.2)
    else:
        engine.drives.set(at_rest, log=False)
