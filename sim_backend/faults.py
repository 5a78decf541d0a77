"""What can be broken on the simulated rig, to rehearse."""

from enum import StrEnum


class Fault(StrEnum):
    OVER_CURRENT = "over_current"  # one leg of the inverter puts out a wrong voltage
    OVERSPEED = "overspeed"  # the load drive's speed loop runs away
    BUS_OVER_VOLTAGE = "bus_over_voltage"  # the supply surges
    BUS_UNDER_VOLTAGE = "bus_under_voltage"  # the supply sags
    CHOPPER_FAILURE = "chopper_failure"  # shows only once something brakes
    ENCODER_FROZEN = "encoder_frozen"
    ENCODER_JUMP = "encoder_jump"
    BELT_SLIP = "belt_slip"
    NAN = "nan"  # one current in the stream is not a number
    STREAM_STALL = "stream_stall"
    LOST_SAMPLES = "lost_samples"  # once
    INVERTER_FAULT = "inverter_fault"
    LOAD_FAULT = "load_fault"
