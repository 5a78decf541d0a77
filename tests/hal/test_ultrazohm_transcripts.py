"""Frames follow `NetworkSendStruct`, and command ids `gui_button_mapping`, of the UltraZohm's firmware."""

import struct
import threading

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hal.drivers.ultrazohm import wires
from hal.drivers.ultrazohm.frames import FrameDecoder
from hal.drivers.ultrazohm.inverter import UltraZohm
from hal.drivers.ultrazohm.settings import UltraZohmSettings
from hal.errors import DeviceError
from hal.samples import Row

NO_OP, ENABLE_SYSTEM, ENABLE_CONTROL, STOP = (bytes.fromhex(f"0{number}000000 00000000") for number in range(4))
CHOICES = [(201, 0), *enumerate([8, 9, 10, 29, 30, 31, 32, 33, 34, 35, 20, 37, 38, 2, 36, 39], 202), (220, 3), (201, 3)]
SELECT = b"".join(struct.pack("<If", *choice) for choice in CHOICES)
BEAT_1, BEAT_2 = (bytes.fromhex(f"08000000 {value}") for value in ("0000803f", "00000040"))


def frame(first, status=0b001, echo=0, code=0, period_us=200):
    """Channel 2 holds the drive's own count, so that a sample tells where it belongs."""
    counts = range(first, first + 15)
    life = [count % 1000 for count in counts]
    channels = [[float(number)] * 15 for number in range(1, 21)]
    channels[0], channels[1], channels[18], channels[19] = life, list(counts), [0] * 15, life
    channels[12:16] = [echo] * 15, [code] * 15, [period_us] * 15, [count // 1000 for count in counts]
    packed = struct.pack("<I15f300f15f", status, *[0] * 15, *(v for row in channels for v in row), *range(15))
    assert len(packed) == 1324
    return packed


@pytest.fixture
def drive(script):
    played = []

    def build(*steps, period_us=200):
        server = script(
            [(SELECT, bytes(1324) + frame(985, period_us=period_us) + frame(0, period_us=period_us)), *steps]
        )
        played.append((server, UltraZohm(UltraZohmSettings(host="127.0.0.1", port=server.port, sample_rate_hz=5000))))
        played[0][1].open()
        return played[0][1]

    yield build
    played[0][1].close()
    played[0][0].finish()


def next_block(inverter, samples=15):
    """Short reads, as the bench makes them: commands go out with each."""
    return next(block for _ in range(2000) if (block := inverter.read(samples, 0.01)))


def test_enabling_waits_for_the_echo_and_a_stop_is_not_proven_by_old_samples(drive):
    inverter = drive(
        (STOP, frame(15)),
        (BEAT_1, frame(30, echo=1)),
        (bytes.fromhex("04000000 00000000  05000000 0000c03f  09000000 0000003f") + ENABLE_SYSTEM, b""),
        (2 * (ENABLE_CONTROL + ENABLE_SYSTEM), b""),  # in case the drive misses one; never later
        (5 * ENABLE_CONTROL, b""),  # in each cycle of the next millisecond, since the gates are switching
        (ENABLE_CONTROL + STOP + STOP, frame(45, echo=1)),
        (BEAT_2, frame(60, echo=2)),
    )
    inverter.disable()
    assert next_block(inverter).data[:, 0].tolist() == [15, *range(3, 13)]
    with pytest.raises(DeviceError, match="does not echo the heartbeat"):
        inverter.enable()
    inverter.heartbeat()
    next_block(inverter)
    for i_q in np.linspace(0, 1.5, 1000):  # only the newest goes out, so that no queue forms before a stop
        inverter.set_current(0.0, i_q)
    inverter.enable()
    for _ in range(2):
        inverter._drive_idle_at = 0.0
        inverter.read(15, 0.0)
    inverter.disable()
    next_block(inverter)
    assert inverter.status().enabled
    inverter.heartbeat()
    next_block(inverter)
    assert not inverter.status().enabled


def test_an_error_outlives_the_stop_that_clears_it_on_the_drive(drive):
    inverter = drive(
        (STOP, frame(15, status=0b100, code=1) + frame(30)),
        (STOP + bytes.fromhex("20000000 00000000"), frame(45)),
    )
    inverter.disable()
    next_block(inverter, 14)
    assert inverter.status().fault is None  # the status is the last sample's
    next_block(inverter, 1), next_block(inverter)
    assert inverter.status().fault == "its own over-current protection tripped"
    inverter.reset_fault()
    next_block(inverter)
    assert inverter.status().fault is None


@pytest.mark.parametrize("lost", [15, 1000, 17_000, 3_000_000])
def test_a_gap_has_its_true_size_whatever_the_life_counter_shows(drive, lost):
    inverter = drive((STOP, frame(15) + frame(30 + lost) + frame(45 + lost)))
    inverter.disable()
    before, after = next_block(inverter, 100), next_block(inverter, 100)
    assert (len(before), after.first_sample - before.end_sample, after.data[Row.I_A, 0]) == (15, lost, 30 + lost)


def test_a_wrong_sample_rate_is_refused(drive):
    with pytest.raises(DeviceError, match="every 100 µs, but sample_rate_hz is 5000"):
        drive(period_us=100)


@example(941, 823, [100])  # after the cut the count starts at 1, and a zero comes before it
@given(st.integers(0, 2000), st.integers(1, 1323), st.lists(st.integers(1, 3000), min_size=1, max_size=5))
def test_a_cut_frame_never_gives_a_wrong_sample_however_the_stream_is_split(start, kept, pieces):
    frames = [frame(first) for first in range(start, start + 120, 15)]
    stream = b"".join([*frames[:3], frames[3][:kept], *frames[4:]])
    decoder, runs = FrameDecoder(20, 15), []
    while stream:
        size = pieces[len(stream) % len(pieces)]
        runs, stream = runs + decoder.feed(stream[:size]), stream[size:]
    for run in runs:
        assert run.signals[0].tolist() == list(range(run.count, run.count + len(run)))
        assert (range(3, 13) == run.signals[1:11].T).all()
    assert sum(map(len, runs)) == 7 * 15


def lockstep_selection(first):
    """One command for each frame. The channels are blank until the last has been chosen."""
    commands = [SELECT[start : start + 8] for start in range(0, len(SELECT), 8)]
    return [*((command, bytes(1324)) for command in commands[:-1]), (commands[-1], frame(first))]


@pytest.mark.parametrize("protocol", ["auto", "lockstep"])
def test_a_tagged_release_gets_one_command_for_each_frame_and_stop_goes_first(script, protocol):
    greeting = [(SELECT, bytes(2 * 1324))] if protocol == "auto" else [0.2, (b"", bytes(1324))]
    answered, queued = threading.Event(), threading.Event()
    pause = [(NO_OP, b""), answered.set, queued.wait]
    server = script([*greeting, *lockstep_selection(0), (NO_OP, frame(15)), *pause, (b"", frame(30)), (STOP, b"")])
    settings = UltraZohmSettings(host="127.0.0.1", port=server.port, sample_rate_hz=5000, protocol=protocol)
    inverter = UltraZohm(settings)
    assert inverter.open().endswith("lockstep protocol, firmware contract 1")
    assert answered.wait(20)
    inverter._connection.send([(1, 0.0), (2, 0.0)])
    inverter.disable()
    queued.set()
    next_block(inverter)
    inverter.close()
    server.finish()


@pytest.mark.parametrize(
    ("meanwhile", "then"),
    [
        ("nothing", [ENABLE_SYSTEM, ENABLE_CONTROL, ENABLE_SYSTEM, ENABLE_CONTROL]),
        ("stop", [STOP, STOP]),
        ("stall", []),  # in which the drive may have started, and been stopped at its panel
    ],
)
def test_a_tagged_release_gets_enable_system_again_but_not_after_a_stop_or_a_stall(
    script, monkeypatch, meanwhile, then
):
    if meanwhile != "stall":
        monkeypatch.setattr(wires, "REPEAT_S", 60.0)  # however busy this PC is
    opened, queued, done = threading.Event(), threading.Event(), threading.Event()
    start = [(NO_OP, frame(15)), (NO_OP, b""), opened.set, queued.wait, (b"", frame(30)), (ENABLE_SYSTEM, frame(45))]
    pause = {"nothing": 0.0, "stop": lambda: inverter.disable(), "stall": 0.15}[meanwhile]
    rest = [(command, frame(75 + 15 * k)) for k, command in enumerate([*then, NO_OP, NO_OP])]
    steps = [*start, (ENABLE_CONTROL, b""), pause, (b"", frame(60)), *rest, (NO_OP, b""), done.set]
    server = script([(b"", bytes(1324)), *lockstep_selection(0), *steps])
    inverter = UltraZohm(
        UltraZohmSettings(host="127.0.0.1", port=server.port, sample_rate_hz=5000, protocol="lockstep")
    )
    inverter.open()
    assert opened.wait(20)
    inverter._queue((1, 0.0))
    inverter._flush()
    inverter._starting = False  # as once it is seen to run
    queued.set()
    done.wait(20)
    inverter.close()
    server.finish()


@pytest.mark.parametrize(("keys", "message"), [({"error_reset_id": 33}, "end at 32"), ({"error_reset_id": 9}, "10")])
def test_a_reset_id_that_is_no_button_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        UltraZohmSettings(host="127.0.0.1", sample_rate_hz=5000, **keys)
    assert UltraZohmSettings(host="127.0.0.1", sample_rate_hz=5000, error_reset_id=33, last_command_id=33)


def test_a_frame_that_a_lab_has_shortened_is_read_with_fewer_channels(script):
    def shortened(first):
        whole = frame(first)
        return whole[: 64 + 17 * 60] + whole[64 + 19 * 60 :]

    select = SELECT.replace(struct.pack("<I", 220), struct.pack("<I", 218))
    server = script([(select, bytes(1204) + shortened(0) + shortened(15)), (STOP, shortened(30))])
    inverter = UltraZohm(UltraZohmSettings(host="127.0.0.1", port=server.port, sample_rate_hz=5000, channels=18))
    inverter.open()
    inverter.disable()
    assert next_block(inverter).data[:, 0].tolist() == [30, *range(3, 13)]
    inverter.close()
    server.finish()
