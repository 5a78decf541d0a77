"""The switching inverter and the sensors, against closed forms, a circuit in fine steps and another simulator."""

import math

import numba
import numpy as np
import pytest

from app.bench.backend import build_plant
from app.errors import InputError
from app.rigs.rig import load_rig
from estimators.parameters import Injection
from hal.samples import Row
from sim_backend import bridge, stepping
from tests.support import IDEAL, motor, rms, running_plant

U_DC, PERIOD, L, R = 521.0, 2e-4, 0.004, 0.47
AXES = np.exp(1j * math.tau * np.arange(3) / 3)
SILENT = Injection(frequency_hz=400, amplitude_v=0)


def coil(inverter, sensors=None, resistance_ohm=R):
    """A plant that is three equal R-L branches."""
    simulation = {"inverter": {"switching": True} | inverter, "sensors": IDEAL["sensors"] | (sensors or {})}
    plant = running_plant(simulation, motor(3, resistance_ohm, L, L, 0), SILENT)
    plant.link.voltage = U_DC
    return plant


def play(plant, commands, turns=None, substeps=2):
    """The current after each substep, with the commands applied as they are and the rotor moved by `turns`."""
    r, tables, currents = plant.state, (plant.motor.table, plant.motor.energy), []
    legs, m = r.bridge, r.machine
    for command, turn in zip(commands, np.zeros(len(commands)) if turns is None else turns, strict=True):
        bridge.modulate(legs, complex(command), U_DC, PERIOD)
        for _ in range(substeps):
            stepping.feed_machine(r, *tables, complex(command), turn / substeps, PERIOD / substeps)
            bridge.pass_time(legs, PERIOD / substeps)
            currents.append(m["current"])
    return np.array(currents)


@numba.njit
def circuit(duties, dead_time, capacitance, drop):
    """Switches, diodes and a capacitor on each leg, in steps of 2 ns. Returns the phase currents after each period."""
    steps = 100_000
    step, sampled = PERIOD / steps, np.zeros(duties.shape)
    current, pole, gate, since = np.zeros(3), np.zeros(3), np.zeros(3), np.ones(3)
    for period in range(len(duties)):
        for n in range(steps):
            star = 0.0
            for k in range(3):
                wanted = 1.0 if abs((n + 0.5) / steps - 0.5) < duties[period, k] / 2 else 0.0
                since[k] = since[k] + step if wanted == gate[k] else step / 2
                gate[k] = wanted
                floating = min(max(pole[k] - current[k] * step / capacitance, 0.0), U_DC)
                pole[k] = floating if since[k] < dead_time else U_DC * wanted
                star += (pole[k] - drop * np.sign(current[k])) / 3
            for k in range(3):
                current[k] += step / L * (pole[k] - drop * np.sign(current[k]) - star - R * current[k])
        for k in range(3):
            sampled[period, k] = current[k]
    return sampled


@pytest.mark.parametrize(
    ("volts", "frequency_hz", "capacitance", "drop"),
    [(10, 400, 6e-10, 0), (10, 400, 6e-10, 0.8), (5, 40, 6e-10, 0.8), (10, 400, 1e-10, 0), (299, 1100, 6e-10, 0.8)],
)
def test_dead_time_follows_a_circuit_in_fine_steps(volts, frequency_hz, capacitance, drop):
    commands = volts * np.exp(1j * math.tau * frequency_hz * PERIOD * np.arange(100))
    phases = (commands[:, None] / AXES).real / U_DC
    duties = 0.5 + phases - (phases.max(axis=1) + phases.min(axis=1))[:, None] / 2
    expected = 2 / 3 * circuit(duties, 1e-6, capacitance, float(drop)) @ AXES
    ours = play(coil({"output_capacitance_f": capacitance, "device_drop_v": drop}), commands)[1::2]
    ideal = play(coil({"dead_time_s": 0}), commands)[1::2]
    assert rms(ours - expected) < 0.03 * rms(ideal - expected)


def test_the_ripple_within_a_period_is_that_of_centre_aligned_pwm():
    currents = play(coil({"dead_time_s": 0}, resistance_ohm=0), [100.0], substeps=200)
    # The one active vector, of 2/3 of the bus, is on for two equal spells about a quarter and three quarters.
    spell, times = 100 / (2 / 3 * U_DC) * PERIOD / 2, PERIOD * np.arange(1, 201) / 200
    on = sum(np.clip(times - (middle * PERIOD - spell / 2), 0, spell) for middle in (0.25, 0.75))
    assert currents == pytest.approx(2 / 3 * U_DC * on / L, abs=1e-9)


def test_beyond_the_buss_reach_the_legs_stop_switching_and_lose_no_dead_time():
    currents = play(coil({}, resistance_ohm=0), [1e4] * 3, substeps=3)
    assert np.diff(currents[2:]) == pytest.approx(2 / 3 * U_DC * PERIOD / 3 / L)


@pytest.mark.parametrize("switching", [True, False])
def test_a_large_current_loses_the_dead_time_and_the_drop_and_the_bus_pays_for_the_drop(switching):
    inverter = {"switching": switching, "dead_time_shape": "tanh", "device_drop_v": 0.8, "output_capacitance_f": 0}
    plant = running_plant(IDEAL | {"inverter": inverter, "motor": {"initial_angle_rad": 0}}, injection=SILENT)
    plant.firmware.reference = 8
    plant.advance(1000)
    before = plant.state.energy_in
    assert plant.advance(500).data[Row.U_ALPHA].mean() == pytest.approx(8 * R + 4 / 3 * (2.605 + 0.8), rel=1e-3)
    assert plant.state.energy_in - before == pytest.approx(0.1 * (1.5 * R * 64 + 0.8 * 16), rel=1e-3)


def test_fed_the_realistic_captures_commands_realistic_bench_gives_their_currents(shared):
    """The sizes were fitted to other runs than this one."""
    folder = shared / "captures" / "realistic-10v"
    run, theta = np.load(folder / "reversal.npz"), np.unwrap(np.load(folder / "truth.npz")["reversal"].astype(float))
    keys = {"simulation.motor.initial_angle_rad": theta[1], "simulation.motor.inductance_imbalance": [0, 0, 0]}
    plant = build_plant(load_rig("realistic-bench", keys))
    plant.link.voltage, sensors = U_DC, plant.state.sensors
    measured = (np.column_stack([run["i_a"], run["i_b"], run["i_c"]]) - sensors.offset) / sensors.gain
    ours = play(plant, (run["u_alpha"] + 1j * run["u_beta"])[:-2], np.diff(theta)[1:])[1::2]
    assert rms((ours - 2 / 3 * measured[2:] @ AXES)[500:]) < 0.025  # of which 0.010 is their noise


@pytest.mark.parametrize("switching", [True, False])
def test_a_sensors_lag_and_skew_move_its_reading_along_the_currents_slope(switching):
    skew, lag = np.array([0, 2e-6, -3e-6]), 1 / (math.tau * 50e3)
    for bandwidth_hz, late in ((50e3, skew - lag), (0, skew)):
        sensors = {"current_bandwidth_hz": bandwidth_hz, "current_skew_s": skew.tolist()}
        plant = coil({"switching": switching, "dead_time_s": 0}, sensors)
        play(plant, [50 + 30j] * 2)
        current = plant.state.machine.current
        # A switching bridge is sampled in its zero vector.
        slope = ((0 if switching else 50 + 30j) - R * current) / L
        read = plant.advance(1).data[[Row.I_A, Row.I_B, Row.I_C], 0]
        assert read - (current / AXES).real == pytest.approx(late * (slope / AXES).real, rel=0.02, abs=1e-6)


def test_the_encoder_errs_once_and_twice_a_turn_and_lags():
    errors = {"encoder_eccentricity_rad": 2e-3, "encoder_ellipticity_rad": -1e-3, "encoder_lag_s": 1e-4}
    plant = running_plant(IDEAL | {"sensors": IDEAL["sensors"] | errors}, injection=SILENT)
    plant.load.target = 30.0
    plant.advance(2000)
    for _ in range(12):
        disc = plant.state.shaft.angle + 0.02 - 1e-4 * 30
        read = math.tau * float(plant.advance(90).data[Row.ENCODER_COUNTS, 0])
        error = math.remainder(read - disc, math.tau)
        assert error == pytest.approx(2e-3 * math.sin(disc) - 1e-3 * math.sin(2 * disc), abs=5e-6)


@pytest.mark.parametrize("scale", [1 / 6, 100])
def test_realistic_bench_is_the_same_drive_at_1_a_and_at_600_a(scale):
    def currents(k):
        simulation = load_rig("realistic-bench").file.simulation.model_dump(exclude_unset=True)
        simulation["motor"] |= {"resistance_ohm": R / k, "l_d_h": 0.00338 / k, "l_q_h": 0.00507 / k}
        simulation["motor"]["rated_current_a"] = 6 * k
        simulation["sensors"] |= IDEAL["sensors"]
        plant = running_plant(
            simulation | {"bus": {"stiff": True}},
            motor(3, R / k, 0.00338 / k, 0.00507 / k),
            injection=Injection(frequency_hz=400, amplitude_v=10),
        )
        plant.state.shaft.per_inertia, plant.state.shaft.speed = 0, 20
        plant.firmware.trip_current, plant.firmware.reference = 20 * k, (-2 + 5j) * k
        return plant.advance(1000).data[[Row.I_A, Row.I_B]] / k

    assert currents(scale) == pytest.approx(currents(1), abs=1e-4)


def test_a_motor_with_no_magnet_makes_reluctance_torque():
    plant = running_plant(
        IDEAL | {"inverter": {"switching": True, "dead_time_s": 0}}, motor(2, 0.5, 0.01, 0.004, 0), SILENT
    )
    plant.load.target, plant.firmware.reference = 20.0, 4 + 5j
    plant.advance(3000)
    assert plant.state.machine.torque == pytest.approx(1.5 * 2 * 0.006 * 4 * 5, rel=0.01)


def test_a_switching_plant_gives_the_same_samples_however_they_are_read():
    simulation = load_rig("realistic-bench").file.simulation.model_dump(exclude_unset=True)
    whole, cut = running_plant(simulation), running_plant(simulation)
    assert np.array_equal(whole.advance(900).data, np.hstack([cut.advance(count).data for count in (1, 49, 850)]))


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"simulation.sensors.current_skew_s": [0, 0, 1e-4]}, "current_skew_s may be at most 2e-05"),
        ({"simulation.inverter.sample_rate_hz": 4e4, "simulation.inverter.dead_time_s": 2e-5}, "half the PWM period"),
    ],
)
def test_times_that_do_not_fit_the_period_are_refused(keys, named):
    with pytest.raises(InputError, match=named):
        load_rig("realistic-bench", keys)
