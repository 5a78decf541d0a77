"""Running the drivers' contract suite on a rig, at gentle levels taken from its file."""

from app.bench.backend import Backend
from app.bench.energising import Energising
from app.bench.operations import require_confirmation, shout
from app.bench.signals import uninterrupted
from app.errors import RigError
from app.lab.check import Finding
from app.rigs.rig import Rig
from estimators.vectors import RAD_S_PER_RPM
from estimators.waveforms import WAVEFORMS
from hal.contract.clauses import CLAUSES
from hal.contract.trial import Levels, Trial
from hal.errors import DeviceError


def levels_of(rig: Rig) -> Levels:
    file, waveform = rig.file, WAVEFORMS[rig.file.injection.waveform]
    return Levels(
        bus_v=file.bus.voltage_v,
        over_voltage_v=file.bus_max_v,
        speed_mech=min(60.0, 0.2 * file.limits.speed_rpm) * RAD_S_PER_RPM,
        acceleration_mech=min(600.0, file.limits.acceleration_rpm_s) * RAD_S_PER_RPM,
        current_a=0.1 * file.limits.current_a,
        injection_v=file.injection.amplitude_v * waveform.injects,
        injection_hz=file.injection.frequency_hz,
        max_current_a=file.limits.current_a,
        max_speed_mech=file.limits.speed_rpm * RAD_S_PER_RPM,
        waveform=waveform.name,
        waveform_voltage=waveform.voltage,
    )


def energising(rig: Rig) -> Energising:
    levels = levels_of(rig)
    return Energising.of(rig, levels.speed_mech / RAD_S_PER_RPM, levels.current_a)


def check_contract(rig: Rig, *, confirm: bool = False) -> list[Finding]:
    """Energises the rig. It ends at the first clause that fails: a driver that breaks one is not to be trusted."""
    require_confirmation(rig.simulated, confirm)
    backend, findings = Backend(rig, seed=0, paced=False), list[Finding]()
    trial = Trial(backend.devices, levels_of(rig))
    backend.open()
    try:
        for clause in CLAUSES:
            name = clause.__name__.replace("_", " ")
            try:
                clause(trial)
            except Exception as error:
                kind = "" if isinstance(error, AssertionError | DeviceError) else f"{type(error).__name__}: "
                return [*findings, Finding("contract", False, f"{name}: {kind}{error}")]
            finally:
                with uninterrupted():
                    if unconfirmed := trial.shut_down():
                        raise RigError(f"after '{name}': {shout(unconfirmed)}")
            findings.append(Finding("contract", True, name))
    finally:
        backend.close()
    return findings
