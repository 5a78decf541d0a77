"""The words for each finding about a rig: what is wrong, and what to do about it."""

import string
from collections import defaultdict
from collections.abc import Iterable

from app.errors import InputError
from app.messages import Key, MapOption, Message, join
from estimators.findings import Code, Finding

_SENSORS = "Check the current sensors' supply, their cables and the converter"
_COUPLING = "Tighten the encoder's coupling, and commission again"
_ORDER = "Check the order of the currents (most often b and c are exchanged), and the sign of u_beta"
_RATE = "the currents turn {rate} times as fast as the encoder's electrical angle"

# fmt: off
_TEXTS: dict[Code, tuple[str, str | Message]] = {
    Code.BUS_READING: (
        "the inverter reads a bus voltage of {read_v} V where the supply measures {true_v} V",
        "Check the scale of the inverter's bus voltage sensor, and the wiring between the two. Until then the"
        " motor's constants are measured wrongly by the same ratio"),
    Code.SENSOR_OFFSET: ("the current sensor of {phases} has an offset of {offset_a} A", _SENSORS),
    Code.SENSOR_DEAD: (
        "the current sensor of {phases} is dead or frozen: it reads nothing while current flows", _SENSORS),
    Code.SENSOR_FROZEN: ("the current sensor of {phases} is frozen, at {reading_a} A", _SENSORS),
    Code.SENSOR_CLIPS: (
        "the current sensor of {phases} clips at {level_a} A",
        "Widen the range of the sensor or its amplifier, or stay below that current"),
    Code.SENSOR_REVERSED: ("the current sensor of {phases} is reversed", "Commission again, which corrects it"),
    Code.SENSOR_GAIN: (
        "the current sensor of {phases} has the wrong scale: its gain is {gain} times the others'",
        "Check its scale in the drive, or commission again"),
    Code.SENSOR_ORDER: ("the current sensors are swapped: a, b and c measure phases {order}", "Commission again"),
    Code.SENSOR_MISMATCH: (
        "the current sensors' gains differ by about {percent} %", "Check each sensor's scale against a current probe"),
    Code.SENSORS_OPPOSE: (
        "the current sensors or the motor's phases are reversed or swapped: the currents do not follow the voltage",
        "Commission again, which finds and corrects the wiring"),
    Code.SENSORS_READ_LOW: (
        "the current sensors may read low: the winding's impedance is above the nameplate's, as if they read {scale} of"
        " the true current",
        Message("Check their scale against a current probe. The current limits are lowered to suit; if the nameplate"
                " is what is wrong, correct it or set ", Key("commissioning.trust_current_sensors"), " = true")),
    Code.SENSORS_READ_HIGH: (
        "the current sensors may read high: R and both inductances are below the nameplate's, as if they read {scale}"
        " times the true current", "Check their scale against a current probe, and the nameplate"),
    Code.SENSOR_SCALE_CHANGED: (
        "the current sensors' scale is wrong: they read {scale} times what they did at commissioning",
        "Check their scale against a current probe, and commission again"),
    Code.NO_CURRENT: (
        "the current sensors read no current where the voltage must drive one: they are dead or frozen, or the motor"
        " is not connected", "Check the current sensors' supply and cables, the motor's cable and the gate drivers"),
    Code.PHASE_ORDER: (
        "the motor's phases are swapped: its field turns against the load drive's forward direction",
        "Exchange phases b and c"),
    Code.PHASE_OPEN: ("{phases} of the motor is open", "Check its cable, its terminals and the inverter's leg"),
    Code.BAD_JOINT: (
        "{phases} has {excess_ohm} Ω more resistance than the others, as with a bad joint",
        "Check its terminals and connectors"),
    Code.RESISTANCE_CHANGED: (
        "the winding's resistance changed by a factor of about {ratio}, which warming does not explain",
        "Check the motor's cable and terminals for a bad joint"),
    Code.OUTPUT_FILTER: (
        "the inductance depends on the frequency, by {percent} %, as it does behind an LC output filter, so the"
        " inductances found are not the motor's",
        "Remove the filter, or measure the currents behind it and inject far below its resonance"),
    Code.MODEL_CHANGED: (
        "the currents do not follow the commissioned model",
        "Check that this is the same motor, with the same current sensors and no output filter, and commission again"),
    Code.ENCODER_REVERSED: ("the encoder is reversed: it counts backwards", "Commission again"),
    Code.ENCODER_STILL: (
        "the encoder stands still while the rotor is being turned", "Check its channel, cable and coupling"),
    Code.ENCODER_RATE: (
        "the encoder slips or has the wrong counts or unit, or the wrong pole pairs are given: " + _RATE,
        "Check its coupling, its counts per turn and the pole pairs"),
    Code.ENCODER_PLAY: ("the encoder's coupling has play, of ±{play_rad} electrical rad", _COUPLING),
    Code.ENCODER_MOVED: (
        "the encoder has slipped by {moved_rad} electrical rad: its offset is no longer the commissioned one",
        _COUPLING),
    Code.ENCODER_SLIPS: ("the encoder slips: its offset moved by {moved_rad} electrical rad", _COUPLING),
    Code.ENCODER_COARSE: (
        "the encoder is too coarse: one count is {count_deg} electrical degrees, so the current loop's frame moves in"
        " jolts", "Use an encoder with more counts per turn"),
    Code.POLE_PAIRS: (
        "wrong pole pairs: " + _RATE + ", so the motor has {found} pole pairs, not {stated}",
        Message("Correct ", Key("motor.pole_pairs"))),
    Code.DRIVE_FRAME_REVERSED: (
        "the encoder is reversed in the drive: its angle runs against the rotor's",
        "Reverse the encoder in the drive's firmware, or flash that of ipmsm-bench firmware, which can be corrected"),
    Code.DRIVE_FRAME_OFF: (
        "the encoder's offset in the drive is {error_rad} rad off, and its firmware takes no corrections",
        "Flash it with this calibration, or runs will apply other currents than their set-points"),
    Code.SHAFT_STILL: ("the load drive turns, but neither the encoder nor the motor does", "Check the belt"),
    Code.NO_BACK_EMF: (
        "the encoder turns, but the motor shows neither back-EMF nor saliency",
        "Check that the encoder is on this motor's shaft, and the motor's data in the rig file"),
    Code.LOAD_REVERSED: (
        "the motor turns backwards when the load drive turns forwards, so its speed and torque have the other sign",
        "Exchange two of the motor's phases, or reverse the load drive"),
    Code.LOAD_SCALE: (
        "the encoder turns {ratio} times as fast as the load drive reports",
        "Check the belt and the load drive's speed scale"),
    Code.LOAD_GAVE_WAY: (
        "the load motor gave way at {current_a} A, so commissioning stays below",
        "Raise its torque limit to go higher"),
    Code.BUS_SAGGED: (
        "the bus sagged at {current_a} A, so commissioning stays below", "Raise the supply's limits to go higher"),
    Code.NAMEPLATE: ("{key} is measured as {found}, {ratio} times the rig file's", "Check the rig file's value"),
    Code.CLIMB_LIMITED: (
        "commissioning went only to {reached_a} A of {planned_a} A, as the first measurements suggested current sensors"
        " that read low. The fit does not bear that out",
        Message("Correct the inductances in the rig file, or set ", Key("commissioning.trust_current_sensors"),
                " = true")),
    Code.MAP_DISAGREES: (
        "the given flux map or saturation is {percent} % off the measured flux, so the measured one is used",
        Message("Check ", Key("motor.flux_map"), " (its units, and peak against rms currents) or ",
                Key("motor.saturation_current_a"))),
    Code.POOR_FIT: (
        "the fit is poor: the best estimator is {rmsd_rad} rad rms off the encoder on data that was kept from it",
        "Check the pole pairs and the phases' order; raise the amplitude, or turn more slowly"),
    Code.UNEXPLAINED: (
        "the motor's model does not explain the data: {percent} % of the {whose}'s flux is left over",
        "Check the pole pairs, the scale and order of the voltages and currents, and that the encoder does not slip;"
        " a carrier that is small beside the inverter's dead-time drop needs a larger amplitude or a lower bus"
        " voltage"),
    Code.NO_POSSIBLE_MOTOR: (
        "the motor's model does not explain the data: the fit ends at no possible motor",
        "Check the pole pairs, and the scale and order of the voltages and currents"),
    Code.TOO_FEW_SAMPLES: ("there are too few samples: {samples}, where {least} are the least", "Record for longer"),
    Code.TOO_LITTLE_TURNING: (
        "too little turning: the encoder moved {turns} electrical turns, and commissioning needs a whole one",
        "Turn the rotor slowly for a few seconds, and check that the encoder counts"),
    Code.NO_INJECTION: (
        "there is no injection in the current: the carrier is off or the samples are missing", "Switch it on"),
    Code.INJECTION_TOO_WEAK: (
        "there is no injection in the current: it holds {found_ma} mA at {hz} Hz, where about {expected_ma} mA is"
        " expected",
        "Check that the inverter and the injection were on, the injection's frequency, which channels are the"
        " currents, and their unit and scale"),
    Code.CURRENT_SCALE: (
        "the carrier's current is {found_a} A, where this motor should draw about {expected_a} A",
        Message("Check the currents' unit and scale (", MapOption("i_a", "CH1", scale="10"),
                ", or i_a=ia:mA), and the rig's inductances")),
    Code.CURRENT_SUM: (
        "the three phase currents do not sum to zero",
        "A current sensor is dead, reversed, wrongly scaled or on the wrong channel"),
    Code.CURRENTS_SWAPPED: ("swapped phases: the currents turn one way and the voltage the other", _ORDER),
    Code.CURRENTS_OFF_AXIS: (
        "swapped phases: the carrier's current lies {angle_deg}° off the α axis, on which it is injected",
        "Check which current is phase a"),
    Code.CURRENTS_WRONG_SIGN: (
        "the currents have the wrong sign: the carrier's current opposes its voltage",
        "Turn the probes round or give them a negative scale"),
    Code.CURRENT_PHASE: (
        "the carrier's current is {angle_deg}° from where the calibration expects it, so the estimates cannot be"
        " trusted",
        "Check the currents' sign and which is phase a, and that the voltage is logged as it was for commissioning"),
    Code.PROBE_REVERSED: ("the current probe of {phases} is reversed", "Turn it round or give it a negative scale"),
    Code.ANGLE_IS_MECHANICAL: (
        _RATE + ": the angle is mechanical, or the pole pairs are wrong", "Map it as a mechanical angle"),
    Code.ANGLE_REVERSED: (
        "the encoder's direction is opposite to that of the currents: it counts backwards, or phases b and c are"
        " swapped",
        Message("Reverse it with ", MapOption("theta", scale="-1", quoted=True), ", or commission from this set-up")),
    Code.DIRECTION_AMBIGUOUS: (
        "the currents turn against the encoder: either swapped phases b and c, or an encoder that counts backwards",
        "Without a voltage the two look alike, so correct the one that is wrong"),
    Code.NEEDS_VOLTAGE: ("with the waveform {waveform} commissioning needs the voltage", "Record that too"),
    Code.NO_SALIENCY: (
        "the motor shows no rotor saliency: its response to the carrier does not change as it turns ({percent} % of it"
        " follows the rotor)",
        "Signal injection needs L_d and L_q to differ; a response that stays put comes from unequal current-sensor"
        " gains"),
}
# fmt: on
CORRECTED = "This is corrected in the drive whenever this calibration is used"


def cause(found: Finding) -> str:
    """A stored finding may lack a value, which then shows as unknown."""
    values = defaultdict(lambda: "?", {name: _shown(name, value) for name, value in found.values.items()})
    return string.Formatter().vformat(_TEXTS[found.code][0], (), values)


def advice(found: Finding) -> str:
    return CORRECTED if found.corrected else _TEXTS[found.code][1]


def sentence(found: Finding) -> Message:
    """For a list of warnings."""
    text = cause(found)
    return Message(text if found.code is Code.NAMEPLATE else text[0].upper() + text[1:], ". ", advice(found), ".")


def refused(where: str, findings: Iterable[Finding]) -> InputError:
    """The first finding is the cause."""
    first, *rest = findings
    error = InputError(Message(f"{where}: {cause(first)}. ", join(". ", [advice(first), *map(sentence, rest[:1])])))
    error.findings = (first, *rest)
    return error


def _shown(name: str, value: float | str) -> str:
    if not isinstance(value, str):
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
    if name != "phases":
        return value
    return f"phase {value}" if len(value) < 2 else f"each of phases {', '.join(value[:-1])} and {value[-1]}"
