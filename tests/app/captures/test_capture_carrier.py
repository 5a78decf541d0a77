"""Carrier recovery, and captures at an oscilloscope's rate."""

import numpy as np
import pytest

from app.errors import InputError

CURRENTS = ("t", "i_a", "i_b")
BOTH = pytest.mark.parametrize("names", [(), CURRENTS], ids=["voltage", "current"])


def phase_error(measurement, true):
    return np.abs(np.angle(np.exp(1j * (measurement.carrier_phase - true))))


@BOTH
@pytest.mark.parametrize(("rate", "hz"), [(5000, 400.08), (5000, 399.92), (50_000, 400), (5000, 1250.2), (4000, 100)])
def test_frequency_and_phase(save, motor, load, names, rate, hz):
    m = motor(rate=rate, hz=hz, phase=2.9, seconds=2)
    measurement = load(save(m.columns(*names), "capture.npz"), hz=round(hz))
    assert phase_error(measurement, m.phase).max() < 3e-3
    assert measurement.carrier_hz == pytest.approx(hz, abs=1e-3)
    assert measurement.carrier_source == ("current" if names else "voltage")
    assert measurement.carrier_v == (None if names else pytest.approx(2, rel=1e-3))
    assert (len(measurement.current), measurement.warnings) == (len(m.t), [])


@BOTH
def test_gaps_and_a_pause_in_the_injection(save, motor, load, names):
    rows = np.arange(15_000)
    m = motor(seconds=3, hz=400.07, injected=(rows > 2011) & ((rows < 6003) | (rows > 11_000)))
    kept = (np.random.default_rng(2).random(15_000) > 0.02) & ((rows < 12_000) | (rows > 13_111))
    measurement = load(save({name: values[kept] for name, values in m.columns(*names).items()}, "capture.npz"))
    assert phase_error(measurement, m.phase).max() < 3e-3
    assert any("off or weak" in warning for warning in measurement.warnings)


@BOTH
def test_a_restarted_injection_is_followed(save, motor, load, names):
    rows = np.arange(10_000)
    on = (rows < 4000) | (rows > 5000)
    m = motor(seconds=2, phase=np.where(rows > 4500, 2.0, 0.0), injected=on)
    measurement = load(save(m.columns(*names), "capture.npz"))
    assert phase_error(measurement, m.phase)[on].max() < 0.04
    assert measurement.carrier_hz == pytest.approx(400, abs=0.02)
    assert any("jumps" in warning for warning in measurement.warnings)


@BOTH
@pytest.mark.parametrize("stated", [100, 200, 395, 404, 500, 800, 1200])
def test_a_wrong_frequency_names_the_one_found(save, motor, load, names, stated):
    with pytest.raises(InputError, match="is at 400 Hz"):
        load(save(motor().columns(*names), "capture.npz"), hz=stated)


@pytest.mark.parametrize("speed", [0, 19, 600])
def test_no_injection(save, motor, load, speed):
    columns = motor(injected=0, speed=speed).columns()
    with pytest.raises(InputError, match="no injection in the current"):
        load(save(columns, "capture.npz"))
    with pytest.raises(InputError, match=r"no injection in the current.*voltage has one"):
        load(save(columns | motor().columns("u_alpha", "u_beta"), "capture.npz"))


def test_a_voltage_without_the_injection_is_not_offered(save, motor, load):
    measurement = load(save(motor().columns() | motor(injected=0).columns("u_alpha", "u_beta"), "capture.npz"))
    assert (measurement.voltage, measurement.carrier_source) == (None, "current")


def with_ripple(m):
    ripple = 0.5 * (2 * np.abs(2 * (m.t * 5000 % 1) - 1) - 1)
    return m.columns() | {"i_a": m.i_a + ripple, "i_b": m.i_b - ripple, "u_alpha": m.voltage.real + 300 * ripple}


def test_a_fast_capture_loses_its_ripple_and_gains_no_delay(save, motor, load):
    m = motor(rate=1 / 300e-9, seconds=0.25, hz=400.05, noise=0)
    columns = with_ripple(m)
    columns["i_a"][600_000] = np.inf
    measurement = load(save(columns, "capture.npz"))
    assert 25 <= measurement.sample_rate_hz / 400 <= 50
    assert measurement.source_samples == len(m.t)
    t = measurement.start_s + np.arange(len(measurement.current)) / measurement.sample_rate_hz
    valid = np.isfinite(measurement.current)
    assert 0 < (~valid).sum() < 100
    assert np.abs(t[~valid] - 0.18).max() < 4e-3
    np.testing.assert_allclose(measurement.current[valid], np.interp(t, m.t, m.current)[valid], atol=1e-4)
    np.testing.assert_allclose(measurement.voltage, np.interp(t, m.t, m.voltage), atol=5e-3)
    np.testing.assert_allclose(measurement.theta, np.interp(t, m.t, m.theta), atol=1e-6)
    assert phase_error(measurement, np.interp(t, m.t, m.phase)).max() < 1e-3


def test_a_fast_capture_names_an_injection_that_its_filter_hides(save, motor, load):
    with pytest.raises(InputError, match="is at 1000 Hz"):
        load(save(with_ripple(motor(rate=5e5, seconds=0.3, hz=1000)), "capture.npz"), hz=200)
    with pytest.raises(InputError, match="no injection"):
        load(save(with_ripple(motor(rate=5e5, seconds=0.3, injected=0)), "capture.npz"))


@pytest.mark.parametrize("name", ["60rpm-1A", "reversal-1.8A", "standstill-1A"])
def test_reference_capture_from_any_moment(shared, save, load, name):
    table = np.genfromtxt(shared / "captures" / "paper-rig-ideal-inverter" / f"{name}.csv", delimiter=",", names=True)[
        1237:
    ]
    columns = {column: table[column] for column in table.dtype.names} | {"t": np.arange(len(table)) * 2.0004e-4}
    path, true = save(columns, "capture.npz"), 2 * np.pi * 400 * table["t"]
    assert phase_error(load(path), true).max() < 0.01
    # The drive's delay of 1.5 samples, less the winding resistance's lead.
    assert phase_error(load(path, "u=none"), true - 0.715).max() < 0.01


def test_a_frequency_past_the_sample_rate_names_the_one_found(save, motor, load):
    with pytest.raises(InputError, match=r"too slowly.*400 Hz"):
        load(save(motor().columns(), "capture.npz"), hz=4000)


def test_noise_above_the_carrier_is_not_followed(save, motor, load):
    m = motor(seconds=3, noise=0.35)
    assert phase_error(load(save(m.columns(*CURRENTS), "capture.npz")), m.phase).max() < 0.1
