import numpy as np
import pytest

from hal.drivers.rigol import RigolScope, RigolSettings
from hal.errors import DeviceError, LinkError

DS1054Z = b"RIGOL TECHNOLOGIES,DS1054Z,DS1ZA000000001,00.04.04.SP3\n"
DHO804 = b"RIGOL TECHNOLOGIES,DHO804,DHO8A000000001,00.01.02\n"


def arming(identity, per_division, depth, depth_reply):
    return [
        (b"*IDN?\n", identity),
        (b"*OPC?\n", b"1\n"),
        (b":RUN\n:TRIG:STAT?\n", b"STOP\n"),  # the old record's
        (b":TRIG:STAT?\n", b"AUTO\n"),
        *[(b":TIM:ROLL 0\n:TIM:ROLL?\n", b"0\n")] * (identity == DHO804),  # a DS1000Z has no such command
        (b":TIM:MODE MAIN\n:TIM:MODE?\n", b"MAIN\n"),
        (b":CHAN1:DISP 0\n:CHAN2:DISP 1\n:CHAN3:DISP 0\n:CHAN4:DISP 0\n", b""),
        (b":TIM:MAIN:SCAL %s\n:TIM:MAIN:SCAL?\n" % per_division, b"%e\n" % float(per_division)),
        (b":ACQ:MDEP %d\n:ACQ:MDEP?\n" % depth, depth_reply),
    ]


def shot(form, preamble):
    return [
        (b":SING\n:TRIG:STAT?\n", b"WAIT\n"),
        (b":TFOR\n:TRIG:STAT?\n", b"TD\n"),
        (b":TRIG:STAT?\n", b"STOP\n"),
        (b":WAV:MODE NORM\n" * (form == b"WORD"), b""),  # a DHO takes up its depth on entering RAW
        (b":WAV:MODE RAW\n:WAV:FORM %s\n:WAV:SOUR CHAN2\n:WAV:PRE?\n" % form, preamble),
    ]


def record(script, steps, depth):
    server = script(steps)
    signals = {"i_a": {"channel": 2, "per_volt": 10}}
    scope = RigolScope(RigolSettings(resource=server.resource, depth=depth, timeout_s=20, signals=signals))
    try:
        scope.open()
        return scope.record(1.1, lambda fraction: None)
    finally:
        scope.close()
        server.finish()


def test_a_ds1000z_is_read_in_pages_of_bytes_that_hold_line_feeds(script):
    steps = [
        *arming(DS1054Z, b"0.1", 300_000, b"300000\n"),
        *shot(b"BYTE", b"0,2,1200,1,4.000000e-06,-6.000000e-01,0,4.000000e-02,-75,127\n"),
        (b":WAV:STAR 1\n:WAV:STOP 250000\n:WAV:DATA?\n", b"#9000250000" + b"\n" * 250_000 + b"\n"),
        (b":WAV:STAR 250001\n:WAV:STOP 300000\n:WAV:DATA?\n", b"#550000" + b"\x4d" * 49_998 + b"\x00\xff\n"),
    ]
    found = record(script, steps, 300_000)
    assert (found.start_s, found.interval_s) == (-0.6, 4e-6)
    assert found.signals["i_a"][[0, 249_999, 250_000, -2, -1]] == pytest.approx([-16.8, -16.8, 10, -np.inf, np.inf])


def test_a_dho_is_read_in_little_endian_words(script):
    steps = [
        *arming(DHO804, b"0.2", 1000, b"1.0000E+03\n"),
        *shot(b"WORD", b"1,2,1000,1,2.000000E-3,-1.000000E+0,0.000000,1.000000E-04,0,32768\n"),
        (b":WAV:STAR 1\n:WAV:STOP 1000\n:WAV:DATA?\n", b"#9000002000" + b"\x10\xa7" * 1000 + b"\n"),
    ]
    assert record(script, steps, 1000).signals["i_a"] == pytest.approx(np.full(1000, 10.0))


def test_a_short_block_is_refused(script):
    steps = [
        *arming(DS1054Z, b"0.1", 12_000, b"12000\n"),
        *shot(b"BYTE", b"0,2,12000,1,1e-04,0,0,4e-02,0,127\n"),
        (b":WAV:STAR 1\n:WAV:STOP 12000\n:WAV:DATA?\n", b"#9000000000\n"),
    ]
    with pytest.raises(LinkError, match="not one of 12000 bytes"):
        record(script, steps, 12_000)


def test_a_depth_that_the_scope_does_not_take_is_refused_even_after_leftovers(script):
    steps = arming(b"\x80\x81\n\x7f\x80,\x81\n" + DS1054Z, b"0.1", 5000, b"AUTO\n")
    with pytest.raises(DeviceError, match="does not offer :ACQ:MDEP 5000"):
        record(script, steps, 5000)


@pytest.mark.parametrize(
    ("identity", "reply", "message"),
    [(DHO804, b"1\n", ":TIM:ROLL as '1'"), (DS1054Z, b"ROLL\n", ":TIM:MODE as 'ROLL'")],
)
def test_a_scope_that_keeps_rolling_is_refused(script, identity, reply, message):
    *steps, (asked, _) = arming(identity, b"0.2", 1000, b"")[:5]
    with pytest.raises(DeviceError, match=message):
        record(script, [*steps, (asked, reply)], 1000)
