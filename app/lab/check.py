"""Connecting to each device and saying what is wrong. Nothing is energised."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from app.bench.backend import Backend
from app.bench.bench import Bench
from app.bench.locks import claim
from app.bench.power import demands_of
from app.bench.state import SAFE_VOLTAGE_V
from app.errors import RigError
from app.estimation.config import EstimatorConfig
from app.firmware.abilities import DriveAbilities
from app.messages import Action, Message
from app.rigs import remarks
from app.rigs.calibration_files import CalibrationLike
from app.rigs.hardware import build_scope
from app.rigs.rig import Rig
from app.rigs.schema import ENCODER
from estimators.vectors import RAD_S_PER_RPM
from hal.contract.clauses import NEUTRAL_V
from hal.devices import DcBus, Device, Devices, Inverter, LoadDrive
from hal.errors import DeviceError
from hal.samples import Row, SampleBlock
from hal.scope import Scope

ROUND_S, LISTEN_S, PATIENCE_S = 0.02, 0.3, 2.0
#: With the inverter off, a current above this share of the limit is a wrong offset, scale or signal.
IDLE_CURRENT = 0.1
#: How long the gates may switch before the control takes over, at a start.
UNCONTROLLED_S = 0.002
FOUND_RUNNING = "was found running with no program in charge, and was told to stop"
RESET_ADVICE = Message("remove the cause, then ", Action.RESET)


@dataclass(frozen=True)
class Finding:
    role: str  # "bus", "load", "inverter", "encoder", "scope" or "rig"
    ok: bool
    text: str


def check_rig(rig: Rig, reset: bool = False, calibration: CalibrationLike | None = None) -> list[Finding]:
    """A mistake in the rig file raises InputError. `reset` switches everything off and clears latched faults."""
    bench = Bench(rig, calibration)
    notes = [*remarks.notes(rig), *bench.warnings()]
    if no_torque := bench.limitations().get("torque"):
        notes.append(f"No torque set-point: {no_torque}")
    backend = Backend(rig, seed=0, paced=False)
    devices = backend.devices
    config = EstimatorConfig.of(rig, bench.calibration, devices.inverter.sample_rate_hz)
    with ExitStack() as held:
        try:
            for device in backend.roles.values():
                if device.address:
                    held.enter_context(claim(device.address))
        except RigError as error:
            return [Finding("rig", False, str(error))]
        findings = [
            *_examine("inverter", devices.inverter, lambda: _inverter(config, devices, reset), held),
            *_examine("load", devices.load, lambda: _load(rig, devices.load, reset), held),
            *_examine("bus", devices.bus, lambda: _bus(rig, devices.bus, reset), held),
        ]
    if scope := build_scope(rig):
        findings += _scope(scope)
    return findings + [Finding("rig", True, note) for note in notes]


def _examine(
    role: str, device: Device | Scope, look: Callable[[], Iterator[Finding]], held: ExitStack
) -> list[Finding]:
    findings = []
    held.callback(device.close)
    try:
        findings.append(Finding(role, True, device.open()))
        for finding in look():
            findings.append(finding)  # one by one, so that those before a failure are kept
    except DeviceError as error:
        findings.append(Finding(role, False, str(error)))
    except Exception as error:
        findings.append(Finding(role, False, f"its driver raised {type(error).__name__}: {error}"))
    return findings


def _scope(scope: Scope) -> list[Finding]:
    with ExitStack() as held:
        try:
            if scope.address:
                held.enter_context(claim(scope.address))
        except RigError as error:
            return [Finding("scope", False, str(error))]
        return _examine("scope", scope, lambda: iter(()), held)


def _verify(role: str, device: Device, rig: Rig) -> Iterator[Finding]:
    for note in device.verify(demands_of(rig.file)):
        yield Finding(role, True, note)


def _bus(rig: Rig, bus: DcBus, reset: bool) -> Iterator[Finding]:
    if reset:
        bus.switch_off()
        bus.reset_fault()
    status, wanted_v = bus.status(), rig.file.bus.voltage_v
    if weak := bus.rated_voltage_v is not None and bus.rated_voltage_v < wanted_v:
        yield Finding("bus", False, f"it is rated for {bus.rated_voltage_v:g} V, but bus.voltage_v is {wanted_v:g}")
    if status.fault:
        yield Finding("bus", False, f"it has a fault: {status.fault}; " + RESET_ADVICE)
    if bus.switchable:
        yield Finding("bus", not status.output_on, "its output is ON" if status.output_on else "its output is off")
    if not (weak or status.fault or (bus.switchable and status.output_on)):
        yield from _verify("bus", bus, rig)


def _load(rig: Rig, load: LoadDrive, reset: bool) -> Iterator[Finding]:
    if reset:
        load.disable()
        load.reset_fault()
    if (status := load.status()).enabled:
        yield Finding("load", False, f"it {FOUND_RUNNING}")
        load.disable()
        status = load.status()
    if status.fault:
        yield Finding("load", False, f"it has a fault: {status.fault}; " + RESET_ADVICE)
    state = "ENABLED" if status.enabled else "disabled"
    yield Finding("load", not status.enabled, f"it is {state}, at {status.speed_mech / RAD_S_PER_RPM:.1f} RPM")
    if not (status.fault or status.enabled):
        yield from _verify("load", load, rig)


def _inverter(config: EstimatorConfig, devices: Devices, reset: bool) -> Iterator[Finding]:
    inverter, rig = devices.inverter, config.rig
    if reset:
        inverter.disable()
        inverter.reset_fault()
    blocks, found_on = _listen(devices)
    if found_on:
        yield Finding("inverter", False, f"it {FOUND_RUNNING}")
    if not blocks:
        yield Finding("inverter", False, "it sends no samples")
        return
    data = np.hstack([block.data for block in blocks])
    lost = blocks[-1].end_sample - blocks[0].first_sample - data.shape[1]
    yield Finding("inverter", not lost, f"{data.shape[1]} samples came, and {lost} were lost")
    echo = (
        "it follows the heartbeat" if inverter.ready() else "it does not echo the heartbeat, so it will not be enabled"
    )
    yield Finding("inverter", inverter.ready(), echo)
    status = inverter.status()
    if status.fault:
        yield Finding("inverter", False, f"it has a fault: {status.fault}; " + RESET_ADVICE)
    if status.enabled:
        yield Finding("inverter", False, "it is ENABLED")
    if bad := [row.name.lower() for row in Row if not np.isfinite(data[row]).all()]:
        yield Finding("inverter", False, f"NaN in {', '.join(bad)}: check its sensors and the signal map")
        return
    current_a, bus_v = float(np.abs(data[[Row.I_A, Row.I_B, Row.I_C]]).max()), float(data[Row.U_DC, -1])
    if not status.enabled and current_a > IDLE_CURRENT * rig.file.limits.current_a:
        yield Finding("inverter", False, f"it reads {current_a:.3g} A while off: check its offsets and the signal map")
    yield Finding("inverter", True, f"it reads {bus_v:.0f} V on the bus" + ", which is LIVE" * (bus_v > SAFE_VOLTAGE_V))
    if not status.enabled and (held_v := float(np.hypot(*data[[Row.U_ALPHA, Row.U_BETA], -1]))) > NEUTRAL_V:
        surge_a = held_v * UNCONTROLLED_S / min(rig.file.motor.l_d_h, rig.file.motor.l_q_h)
        text = f"it commands {held_v:.3g} V while off, which may drive {surge_a:.2g} A at the next start"
        advice = "its firmware must make the duty cycles neutral outside the control state"
        yield Finding("inverter", surge_a < rig.file.limits.current_a, f"{text}: {advice}")
    angle = float(devices.encoder.angle_mech(blocks[-1])[-1])
    yield Finding("encoder", bool(np.isfinite(angle)), f"it reads {np.degrees(angle) % 360:.2f}° mechanical")
    yield from _firmware(config, inverter)
    if not status.enabled:
        yield from _verify("inverter", inverter, rig)


def _firmware(config: EstimatorConfig, inverter: Inverter) -> Iterator[Finding]:
    abilities, file = DriveAbilities(config, inverter), config.rig.file
    control, no_frame = file.estimators.control, abilities.no_sensorless_reason
    problems = [abilities.other_rig, abilities.other_calibration, abilities.no_waveform_reason(file.injection.waveform)]
    if control != ENCODER and not abilities.other_rig:
        why = no_frame or abilities.no_control_reason(control, file.injection.frequency_hz)
        problems.append(why and f"estimators.control is {control}, but {why}")
    yield from (Finding("inverter", False, problem) for problem in problems if problem)
    if no_frame and not abilities.other_rig:
        yield Finding("rig", True, f"No sensorless control and no polarity test: {no_frame}")
    elif not no_frame and inverter.hosted_estimators:
        hosted = " and ".join(inverter.hosted_estimators)
        yield Finding("rig", True, f"It can run sensorless on {hosted}. Other estimators, fused too, stay on the PC")


def _listen(devices: Devices) -> tuple[list[SampleBlock], bool]:
    """The samples, and whether the drive was running. One that is gets a stop and no heartbeat."""
    inverter, blocks, found_on = devices.inverter, list[SampleBlock](), False
    wanted = LISTEN_S * inverter.sample_rate_hz
    for _ in range(round(PATIENCE_S / ROUND_S)):
        if wanted <= 0 and inverter.ready():
            break
        if block := inverter.read(round(ROUND_S * inverter.sample_rate_hz), 1.5 * ROUND_S):
            blocks.append(block)
            wanted -= len(block)
            if inverter.status().enabled:
                inverter.disable()
                found_on = True
            else:
                inverter.heartbeat()
    return blocks, found_on
