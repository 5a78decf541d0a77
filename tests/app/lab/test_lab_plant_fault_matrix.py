"""Every fault that trips, in every phase, on the unpaced simulator. `test_first_day` has those of the wiring."""

import re

import pytest

from app.bench.bench import Bench
from app.bench.state import State
from app.errors import RigError
from app.folders import runs_folder
from app.records.reader import describe_run
from sim_backend.faults import Fault
from tests.first_day import NAMES

CAUSES = {
    Fault.OVER_CURRENT: "over-current",
    Fault.OVERSPEED: "overspeed",
    Fault.BUS_OVER_VOLTAGE: "bus over-voltage",
    Fault.BUS_UNDER_VOLTAGE: "bus under-voltage",
    Fault.CHOPPER_FAILURE: "bus over-voltage",
    Fault.ENCODER_FROZEN: "the encoder is frozen",
    Fault.ENCODER_JUMP: "the encoder jumped",
    Fault.BELT_SLIP: "belt slip",
    Fault.NAN: "NaN",
    Fault.STREAM_STALL: "the inverter's stream stalled",
    Fault.LOST_SAMPLES: "lost samples",
    Fault.INVERTER_FAULT: "the inverter reports a fault: the gate driver",
    Fault.LOAD_FAULT: "the load drive reports a fault: it is overheated",
}


def spoil(plant, fault, moment):
    advance, pending = plant.advance, [fault]

    def advance_and_inject(samples):
        if pending and moment():
            plant.inject(pending.pop())
        return advance(samples)

    plant.advance = advance_and_inject
    return pending


def drive(bench, phases):
    """Up to speed, a hard braking, up again, and a stop from speed."""
    bench.start()
    bench.set(speed_rpm=1150, acceleration_rpm_s=2000, i_q_a=1)
    bench.hold(1.0)
    phases.append("running")
    bench.hold(0.5)
    bench.set(speed_rpm=100)
    bench.hold(1.0)
    bench.set(speed_rpm=1150)
    bench.hold(1.0)
    phases.append("shutdown")
    bench.stop()


def test_every_fault_is_tried_here_or_there():
    assert set(CAUSES) | set(NAMES) == {None, *Fault}


@pytest.mark.parametrize("phase", ["power-up", "running", "shutdown"])
@pytest.mark.parametrize("fault", CAUSES)
def test_the_plant_ends_de_energised_with_the_first_cause_and_the_data(fault, phase):
    phases = ["power-up"]
    with Bench(overrides={"commissioning.automatic": False, "limits.gap_s": 0.005}, fast=True) as bench:
        plant = bench._backend.simulation.plant
        pending = spoil(plant, fault, lambda: phase in phases and plant.link.on)
        try:
            drive(bench, phases)
        except RigError as error:
            assert ("SHUTDOWN NOT CONFIRMED" in str(error)) == (fault == Fault.STREAM_STALL)
        assert not pending
        assert not plant.energised
        end = bench.snapshot()
        if phase == "shutdown" and fault == Fault.OVER_CURRENT:  # an inverter that is off drives no current
            assert end.state == State.READY
            return
        assert re.match(CAUSES[fault], end.trip.cause), end.trip
        with pytest.raises(RigError, match="until the bench is reset"):
            bench.start()
        bench.inject(None)
        for _ in range(100):  # a shaft that coasts without its belt has to slow down first
            try:
                bench.reset()
                break
            except RigError:
                assert not plant.energised
        assert bench.state == State.READY
        bench.hold(0.2)
        assert not plant.energised
    kept = describe_run(min(runs_folder().iterdir()))
    assert kept["complete"] and kept["samples"] > 0
