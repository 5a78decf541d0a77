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
    # The rest stand for keys of the rig file, which `wiring` gives. A fault of one phase is of b.
    CURRENT_SENSOR_DEAD = "current_sensor_dead"
    CURRENT_SENSOR_FROZEN = "current_sensor_frozen"
    CURRENT_SENSOR_REVERSED = "current_sensor_reversed"
    CURRENT_SENSOR_MISSCALED = "current_sensor_misscaled"
    CURRENT_SENSORS_DEAD = "current_sensors_dead"
    CURRENT_SENSORS_FROZEN = "current_sensors_frozen"
    CURRENT_SENSORS_REVERSED = "current_sensors_reversed"
    CURRENT_SENSORS_MISSCALED = "current_sensors_misscaled"
    CURRENT_SENSORS_CLIPPING = "current_sensors_clipping"
    CURRENT_SENSORS_SWAPPED = "current_sensors_swapped"
    BUS_READING_WRONG = "bus_reading_wrong"
    PHASES_SWAPPED = "phases_swapped"
    PHASE_OPEN = "phase_open"
    BAD_JOINT = "bad_joint"
    OUTPUT_FILTER = "output_filter"
    ENCODER_REVERSED = "encoder_reversed"
    ENCODER_PLAY = "encoder_play"
    ENCODER_SLIP = "encoder_slip"
    ENCODER_BEFORE_INDEX = "encoder_before_index"
