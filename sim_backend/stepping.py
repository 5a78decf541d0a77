"""One sample of the whole rig: sense, control, then integrate the physics to the next sample."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.vectors import Reals, Vectors, dot, norm2, scaled, unit
from hal.samples import Row
from ipmsm_kernels import Record, kernel, live_kernel, record_type
from sim_backend import bridge, cable, dc_link, firmware, machine, sensors, shaft

RIG = record_type(
    step=np.float64,  # the sample period, s
    constant_load_torque=np.float64,  # of the paper's simulation, N·m
    load_share=np.float64,  # how far that has risen, 0 to 1
    energy_in=np.float64,  # from the bus to the test motor since the start, J
    peak_current_squared=np.float64,  # the true current's greatest since the start, A²
    load_trip_voltage=np.float64,  # V
    substeps=np.int64,  # to a sample
    sample=np.int64,  # how many have been taken
    load_tripped=np.int64,  # 1 once the bus's over-voltage has stopped the load drive
    machine=machine.MACHINE,
    bridge=bridge.BRIDGE,
    cable=cable.CABLE,
    shaft=shaft.SHAFT,
    load=shaft.LOAD_DRIVE,
    link=dc_link.DC_LINK,
    sensors=sensors.SENSORS,
    firmware=firmware.FIRMWARE,
)
#: The paper does not say how its simulation starts. Its load rises this slowly, so that the estimate settles first.
LOAD_RISE_S = 1.0
I_A, I_B, I_C, U_ALPHA, U_BETA, U_DC, COUNTS, CARRIER_PHASE, INJECTION_V, INJECTION_HZ, THETA_CONTROL = map(int, Row)


@live_kernel
def run_samples(
    cell: Record,
    table: Vectors,
    energy: Reals,
    drive_table: Vectors,
    noise: Reals,
    out: NDArray[np.float32],
    first: int,
    end: int,
) -> None:
    """Fill columns `first` to `end` of `out`. `noise` has a row of three unit normals for each sample."""
    r = cell[0]
    f, s = r.firmware, r.sensors
    for k in range(first, end):
        readings = sensors.sense_currents(s, r.cable.current, noise, r.sample & (len(noise) - 1))
        currents, u_dc = firmware.correct_currents(f, *readings), s.bus_gain * r.link.voltage
        sensors.sense_angle(s, r.shaft.angle, r.shaft.speed)
        firmware.choose_angle(f, s.counts, s.before_index * f.guarded, r.step)
        command = firmware.command_voltage(f, drive_table, currents, u_dc, r.step)

        out[I_A, k], out[I_B, k], out[I_C, k] = currents
        out[U_ALPHA, k], out[U_BETA, k], out[U_DC, k] = command.real, command.imag, u_dc
        out[COUNTS, k], out[THETA_CONTROL, k] = r.sensors.counts, f.theta
        out[CARRIER_PHASE, k], out[INJECTION_HZ, k] = f.carrier_phase, f.carrier_hz
        out[INJECTION_V, k] = f.carrier_v if f.enabled else 0.0

        # The duty cycles are by the bus voltage as it is read.
        output = scaled(1 / s.bus_gain, command.conjugate() if f.swap_phases else command)
        _integrate(r, table, energy, firmware.delay_command(f, output))
        r.peak_current_squared = max(r.peak_current_squared, norm2(r.cable.current), norm2(r.machine.current))
        r.sample += 1


@kernel
def _integrate(r: Record, table: Vectors, energy: Reals, command: complex) -> None:
    m, step = r.machine, r.step / r.substeps
    if r.load.enabled and r.link.voltage > r.load_trip_voltage:
        r.load.enabled, r.load_tripped = 0, 1
    if r.bridge.switching:
        bridge.modulate(r.bridge, command, r.link.voltage, r.step)
    power = 0.0
    for _ in range(r.substeps):
        shaft.control_speed(r.load, r.shaft.load_speed, step)
        load_torque = r.load.torque if r.link.voltage > 0 else 0.0
        if r.firmware.paper_scheme:
            r.load_share = min(r.load_share + step / LOAD_RISE_S, 1.0) if r.firmware.enabled else 0.0
            load_torque = -r.load_share * r.constant_load_torque if r.firmware.enabled else -r.shaft.speed
        else:
            power += load_torque * r.shaft.load_speed
        turn = m.pole_pairs * shaft.turn_shaft(r.shaft, m.torque, load_torque, step)
        if r.firmware.enabled:
            taken = feed_machine(r, table, energy, command, turn, step)
            power += taken
            r.energy_in += step * taken
        else:
            machine.open_machine(m, table, energy, m.rotor * unit(turn))
            r.cable.current, r.cable.capacitor_v = 0j, cable.to_inverter(r.cable, scaled(turn / step, 1j * m.flux))
            r.sensors.behind = r.sensors.slope = 0j
        if r.bridge.switching:
            bridge.pass_time(r.bridge, step)
    if r.sample & 1023 == 0:
        m.rotor = unit(m.pole_pairs * r.shaft.angle)
    dc_link.charge_link(r.link, power / r.substeps, r.step)
    # A turning magnet charges the bus through the diodes.
    r.link.voltage = max(r.link.voltage, math.sqrt(3) * m.pole_pairs * abs(r.shaft.speed) * m.magnetics.pm_flux)


@kernel
def feed_machine(r: Record, table: Vectors, energy: Reals, command: complex, turn: float, step: float) -> float:
    """One substep, from edge to edge, while the rotor moves by `turn`. Returns the mean power from the bus, W."""
    m, b, c, start = r.machine, r.bridge, r.cable, r.machine.rotor
    now = power = 0.0
    while now < step:
        before = c.current
        if b.switching:
            voltage, edge = bridge.switched_voltage(b, before, r.link.voltage, now)
        else:
            voltage, edge = bridge.averaged_voltage(b, command, before, r.link.voltage), step
        until = edge if edge < step else step
        output = voltage - bridge.device_drop(b, before) if b.drop else voltage
        at_motor = cable.pass_voltage(c, output, m.current, until - now)
        machine.drive_machine(m, table, energy, at_motor, start * unit(turn * (until / step)), until - now)
        cable.pass_current(c, m.current, until - now)
        if r.sensors.dynamic:
            sensors.follow_current(r.sensors, c.current - before, until - now)
        power += 0.75 * dot(voltage, before + c.current) * ((until - now) / step)
        now = until
    return power
