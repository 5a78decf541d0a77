"""Each way in which a stop, a limit or a reset could be got round, checked on the plant."""

import pytest

from app.bench import commissioning, operations
from app.bench.safety import SHOWN, TRANSITIONS, Input, Mode
from estimators.vectors import RAD_S_PER_RPM
from ipmsm_bench import InputError, RigError, State, StoppedError
from tests.app.bench.watched_rig import WatchedRig


@pytest.fixture
def rig():
    watched = WatchedRig()
    watched.connect()
    watched.wanted = True
    yield watched
    watched.close()
    assert not watched.breaches and not watched.on


def test_stop_and_a_trip_are_taken_in_every_mode_and_only_a_reset_leaves_a_trip():
    tripped = {Mode.TRIPPING, Mode.FAULTED, Mode.RESETTING}
    assert set(TRANSITIONS) == set(Mode) and set(SHOWN.values()) == set(State) - {State.DISCONNECTED}
    for mode, row in TRANSITIONS.items():
        assert row[Input.TRIP] is Mode.TRIPPING
        assert row[Input.STOP] is (Mode.TRIPPING if mode in tripped else Mode.STOPPING)
    ways_out = [(mode, event) for mode in tripped for event, to in TRANSITIONS[mode].items() if to not in tripped]
    assert ways_out == [(Mode.RESETTING, Input.DONE)]


@pytest.mark.parametrize("name", ["stopping", "ordinary"])
@pytest.mark.parametrize("way", ["stop", "close"])
def test_a_callback_can_stop_a_sequence_of_any_name(rig, tmp_path, name, way):
    path = tmp_path / f"{name}.toml"
    path.write_text("step = [{ hold = 0.5 }, { set = { speed_rpm = 500 } }, { hold = 1.5 }]")

    def progress(fraction):
        if fraction > 0.1:
            getattr(rig.bench, way)()
            assert not rig.on

    result = rig.bench.run(path, progress=progress)
    assert (result.outcome, result.duration_s) == ("aborted", pytest.approx(0.3, abs=0.02))
    assert rig.plant.load.target == 0


@pytest.mark.parametrize(
    ("command", "may_have_come_on"),
    [("bus.verify", set()), ("inverter.set_injection", {"bus", "load"})],
)
def test_nothing_comes_on_after_a_stop_during_power_up(rig, command, may_have_come_on):
    def press(name):
        if name == command:
            assert rig.on == may_have_come_on
            rig.press_stop()

    rig.before_command = press
    with pytest.raises(StoppedError):
        rig.bench.start()
    assert rig.bench.state == State.READY and not rig.on


def test_a_stop_during_a_slow_connection_calls_the_start_off(rig, monkeypatch):
    rig.close()
    identities = {"bus": "slow"}
    monkeypatch.setattr(rig.backend, "open", lambda: rig.press_stop() or identities)
    with pytest.raises(StoppedError):
        rig.bench.start()
    assert rig.plant.sample == 0


@pytest.mark.parametrize("interlude", ["stop", "trip"])
def test_no_setpoint_outlives_a_stop_or_a_reset(rig, interlude):
    bench = rig.bench
    bench.start()
    bench.set(speed_rpm=100, i_d_a=-1, i_q_a=2)
    if interlude == "stop":
        bench.stop()
    else:
        bench.inject("nan")
        with pytest.raises(RigError, match="NaN"):
            bench.hold(1)
        bench.set(speed_rpm=500, i_d_a=-1, i_q_a=2)
        bench.inject(None)
        bench.reset()
    bench.start()
    bench.hold(0.1)
    assert (rig.plant.load.target, rig.plant.firmware.reference) == (0, 0)


def test_a_stop_before_the_connection_is_made_also_zeroes_the_setpoints(rig):
    rig.close()
    rig.bench.set(speed_rpm=500, i_q_a=2)
    rig.bench.stop()
    rig.bench.start()
    rig.bench.hold(0.1)
    assert (rig.plant.load.target, rig.plant.firmware.reference) == (0, 0)


def test_commissioning_never_goes_to_setpoints_that_were_entered_before_it(rig, monkeypatch, calibration):
    monkeypatch.setattr(commissioning, "fit_calibration", lambda *_: calibration)  # the fit takes seconds
    targets, set_speed = [], rig.devices.load.set_speed
    monkeypatch.setattr(rig.devices.load, "set_speed", lambda *ramp: targets.append(abs(ramp[0])) or set_speed(*ramp))
    rig.bench.set(speed_rpm=500, i_q_a=2)
    promised_rpm = rig.bench.commissioning_plan().speed_rpm
    rig.bench.commission()
    assert max(targets) == pytest.approx(promised_rpm * RAD_S_PER_RPM)


def test_nothing_comes_on_while_the_bench_is_being_closed(rig, monkeypatch):
    def meanwhile():
        with pytest.raises(StoppedError, match="closed"):
            rig.bench.bus_on()

    monkeypatch.setattr(rig.bench, "end_recording", meanwhile)  # which may wait long for the estimators and the disk
    rig.bench.close()


@pytest.mark.parametrize("question", ["warnings", "commissioning_plan", "torque_nm"])
def test_close_reports_a_trip_that_no_answer_has_shown(rig, question):
    rig.bench.start()
    rig.bench.inject("nan")
    engine = rig.bench._engine
    engine.outlast(engine.launch("time passes", lambda: operations.hold(engine, 1)))
    getattr(rig.bench, question)()
    with pytest.raises(RigError, match="the rig tripped: NaN"):
        rig.bench.close()


def test_a_current_just_under_its_limit_runs_and_one_just_over_trips(rig):
    rig.bench.start()
    rig.bench.set(injection_v=0)
    rig.plant.firmware.reference = 9.7j
    rig.bench.hold(0.2)
    rig.plant.firmware.reference = 10.2j
    with pytest.raises(RigError, match="over-current"):
        rig.bench.hold(0.2)


def test_a_trip_shows_a_speed_that_differs_from_its_limit(rig):
    rig.bench.start()
    rig.bench.set(speed_rpm=570, acceleration_rpm_s=1000)
    rig.bench.hold(1)
    type(rig.devices.load).set_speed(rig.devices.load, 700 * RAD_S_PER_RPM, 100 * RAD_S_PER_RPM)
    with pytest.raises(RigError, match=r"overspeed: 600\.\d+ RPM passed the limit of 600 RPM"):
        rig.bench.hold(1)


def test_a_failed_read_does_not_count_the_wait_of_the_one_before(rig, monkeypatch):
    supervisor = rig.bench._engine.supervisor
    supervisor.waited_s = 1.0  # which would make the loop's load negative
    monkeypatch.setattr(rig.devices.inverter, "read", lambda *_: 1 / 0)
    with pytest.raises(RigError, match="ZeroDivisionError"):
        rig.bench.hold(0.1)
    assert supervisor.waited_s == 0


def test_an_injection_above_its_limit_is_refused(rig):
    rig.bench.start()
    rig.bench.set(injection_v=6)
    with pytest.raises(InputError, match=r"limits\.injection_v"):
        rig.bench.set(injection_v=6.1)
    assert rig.plant.firmware.carrier_v == 6


def test_a_rig_found_running_is_stopped_with_the_cause_and_never_fed(rig):
    rig.bench.start()
    rig.bench.set(speed_rpm=300, i_q_a=8)
    rig.bench.hold(0.6)
    rig.kill()
    rig.connect()
    rig.plant.inject("belt_slip")
    with pytest.raises(RigError, match="the inverter and the load drive and the DC bus were found on"):
        rig.bench.hold(2)
    assert not rig.on and rig.plant.state.shaft.speed < 600 * RAD_S_PER_RPM


def test_a_drive_that_someone_else_enables_beside_a_live_bus_is_stopped(rig):
    rig.bench.bus_on()
    load = rig.devices.load
    type(load).enable(load)
    with pytest.raises(RigError, match="the load drive was found on"):
        rig.bench.hold(0.2)


def test_limits_hold_on_a_bus_that_is_live_with_everything_off(rig):
    rig.plant.link.voltage = 700
    with pytest.raises(RigError, match="bus over-voltage"):
        rig.bench.hold(0.1)


def test_a_shutdown_that_breaks_off_raises_the_alarm_and_feeds_nothing(rig, monkeypatch):
    rig.bench.start()
    with monkeypatch.context() as patch:
        patch.setattr(rig.bench._engine.power, "_switch_off", lambda *_: 1 / 0)
        with pytest.raises(RigError, match="SHUTDOWN NOT CONFIRMED"):
            rig.bench.stop()
    assert not rig.bench._engine.safety.ours


def test_the_inverter_is_not_enabled_into_a_turning_motor(rig):
    speeds = []
    rig.bench.bus_on()
    rig.plant.state.shaft.speed = rig.plant.state.shaft.load_speed = 400 * RAD_S_PER_RPM
    rig.before_command = lambda name: name == "inverter.set_injection" and speeds.append(rig.plant.state.shaft.speed)
    rig.bench._engine.supervisor.stream.skip()
    rig.bench.enable()
    assert abs(speeds[0]) < 20 * RAD_S_PER_RPM
