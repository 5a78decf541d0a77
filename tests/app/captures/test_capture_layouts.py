"""Each instrument's layout, in small made-up files and in the real ones beside the checkout."""

import pytest

from app.captures.summary import describe
from app.errors import InputError


def rows(pattern, count=6, start=-2e-3, step=1e-3):
    lines = (
        pattern.format(n=n, k=n + 22, t=start + n * step, ms=(start + n * step) * 1e3, a=1.5 + n, b=-0.25 * (n + 1))
        for n in range(count)
    )
    return "".join(line + "\n" for line in lines)


def lvm(x_columns, names, data, per_channel="{0}\t{1}"):
    def entry(label, first, second):
        return f"{label}\t{per_channel.format(first, second)}\t\n"

    return (
        f"LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\nX_Columns\t{x_columns}\nTime\t10:15:02,25\n"
        "***End_of_Header***\t\n\t\nChannels\t2\t\t\n"
        + entry("Samples", 6, 6)
        + entry("Time", "10:15:03,5", "10:15:03,5")
        + entry("Y_Unit_Label", "Amps", "Volts")
        + entry("X_Dimension", "Time", "Time")
        + entry("X0", "-2,0E-3", "-2,0E-3")
        + entry("Delta_X", "1,0E-3", "1,0E-3")
        + f"***End_of_Header***\t\t\t\n{names}\tComment\n"
        + rows(data).replace(".", ",")
    )


SIDE_KEYS = ["Record Length,6,Points", "Sample Interval,1e-3,s", ",,", "Source,CH2,", "Vertical Units,A,", ",,"]
YOKOGAWA = (
    '"Header Size",9\n"Model Name","DLM3054"\n"BlockNumber",1,1\n"TraceName","CH1     ","CH2     "\n"BlockSize",6,6\n'
    '"VUnit","A  ","V  "\n"SampleRate",1000.0,1000.0\n"HResolution",1.0E-03,1.0E-03\n"HOffset",-2.0E-03,-2.0E-03\n'
    '"HUnit","s","s"\n"Date","2024/01/05","2024/01/05"\n"Time","10:15:02.25","10:15:02.25"\n\n'
)
VOLTS, MIXED, PROBES = [("CH1", "V"), ("CH2", "V")], [("CH1", "A"), ("CH2", "V")], [("Probe", "A"), ("Bus", "V")]
PLAIN = [("ia", ""), ("ib", "")]
LAYOUTS = {
    "rigol increment": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2.4e-02,1e-03\n" + rows("{k},{a:e},{b:e},"),
        VOLTS,
    ),
    "rigol older": ("X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t:e},{a},{b},"), VOLTS),
    "rigol unnamed time": (",CH1,CH2, \nSecond,Volt,Volt, \n" + rows("{t:e},{a},{b}, "), VOLTS),
    "rigol one header": ("X,CH 1 (V),CH 2 (V)\n" + rows("{t:e},{a},{b}"), [("CH 1", "V"), ("CH 2", "V")]),
    "rigol newer": ("Time(s),CH1(V),CH2(V)\n" + rows("{t:.4e},{a},{b}"), VOLTS),
    "rigol no time": ("CH1(V),CH2(V),t0 = -2e-3s, tInc = 1e-3,\n" + rows("{a},{b},,"), VOLTS),
    "tektronix side": (
        "".join(f"{key},{row}\n" for key, row in zip(SIDE_KEYS, rows("  {t:.6f},   {a},").splitlines(), strict=True)),
        [("CH2", "A")],
    ),
    "tektronix top": (
        "Model,MSO54\n\nRecord Length,6,,\nProbe Attenuation,10,500\nVertical Units,A,V\nLabel,,\nTIME,CH1,CH2\n"
        + rows("{t:e},{a},{b}"),
        MIXED,
    ),
    "keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+E},{a:+E},{b:+E}"), [("1", "V"), ("2", "V")]),
    "siglent": (
        "Record Length,Analog:6,,\nSample Interval,CH1:0.0010000,,\nVertical Units,CH1:V,CH2:V,\n"
        "Horizontal Units,us,,\nHorizontal Scale,500.0,,\nSource,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t:f},{a},{b}"),
        VOLTS,
    ),
    "lecroy": (
        "LECROYWS3024,1,Waveform\nSegments,1,SegmentSize,6\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,05-Jan-2024 10:15:02,0   \nTime,Ampl\n" + rows("{t:g},{a}"),
        [("Ampl", "")],
    ),
    "picoscope": (
        "Zeit;Kanal A;Kanal B\n(ms);(V);(mV)\n\n" + rows("{ms:.3f};{a};{b}").replace(".", ","),
        [("Kanal A", "V"), ("Kanal B", "mV")],
    ),
    "picoscope misnamed": ("Frequenz\tA\tB\n(ms)\t(V)\t(V)\n\n" + rows("{ms:.3f}\t{a}\t{b}"), [("A", "V"), ("B", "V")]),
    "lvm no time": (lvm("No", "X_Value\tProbe\tBus", "\t{a}\t{b}"), PROBES),
    "lvm one time": (lvm("One", "X_Value\tProbe\tBus", "{t:f}\t{a}\t{b}"), PROBES),
    "lvm many times": (lvm("Multi", "X_Value\tProbe\tX_Value\tBus", "{t:f}\t{a}\t{t:f}\t{b}", "{0}\t\t{1}"), PROBES),
    "yokogawa": (YOKOGAWA + rows(",{a:E},{b:E}"), MIXED),
    "yokogawa flush left": (YOKOGAWA + rows("{a:E},{b:E},"), MIXED),
    "yokogawa with time": (YOKOGAWA + rows("{t:E},{a:E},{b:E}"), MIXED),
    "ultrazohm": ("time;CH1=8)ia;CH2=9)ib;CH3=0)spare;\nNaN;0;0;;\n" + rows("{t:f};{a};{b};;"), PLAIN),
    "pandas": (",t,ia,ib\n" + rows("{n},{t:f},{a},{b}"), None),
    "savetxt": ("# t,ia,ib\n" + rows("{t:e} {a:e} {b:e}"), PLAIN),
    "aligned": ("  Time (s)    ia (A)   ib (A)\n" + rows("{t:10f} {a:9f} {b:9f}"), [("ia", "A"), ("ib", "A")]),
    "no header": (rows("{t:f},{a},{b}"), [("column 2", ""), ("column 3", "")]),
    "numbered header": ("0,1,2\n" + rows("{t:f},{a},{b}"), [("1", ""), ("2", "")]),
    "text column": ("state,t,ia,ib\n" + rows("run,{t:f},{a},{b}"), PLAIN),
    "descriptions": ("t,ia,ib\nElapsed,Left probe,Right probe\n" + rows("{t:f},{a},{b}"), PLAIN),
    "footer": ("t,ia,ib\n" + rows("{t:f},{a},{b}") + "Mean,4.0,-0.875\nEnd of file\n", PLAIN),
    "stated rate": ("# Sample rate: 1 kHz\n# t0 = -2 ms\nia,ib\n" + rows("{a},{b}"), PLAIN),
    "one column": ("dt = 0,001\nt0 = -0,002\nia\n" + rows("{a}").replace(".", ","), [("ia", "")]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(look, layout):
    text, named = LAYOUTS[layout]
    summary = look(text)
    channels = summary.channels if named else summary.channels[1:]
    assert (summary.samples, summary.sample_interval_s, summary.start_s) == (6, 1e-3, pytest.approx(-2e-3))
    assert [(channel.name, channel.unit) for channel in channels] == (named or PLAIN)
    assert [channel.first for channel in channels] == [1.5, -0.25][: len(channels)]


def test_segments_are_not_joined(look):
    with pytest.raises(InputError, match="3 segments"):
        look(LAYOUTS["lecroy"][0].replace("Segments,1", "Segments,3"))


def test_a_later_lvm_segment_header_is_not_read_as_samples(look):
    text = LAYOUTS["lvm no time"][0]
    summary = look(text + text[text.index("Channels") :])
    assert summary.samples == 12
    assert summary.channels[0].preview_max.max() == 6.5
    assert "skipped" in summary.warnings[0]


@pytest.mark.parametrize(
    ("name", "samples", "step", "start", "first"),
    [
        ("rigol_ds1054z_start_increment.csv", 1200, 5e-10, -3e-7, [3.28, 0.96, -0.16, 0]),
        ("rigol_ds4024_index_from_22.csv", 1356, 2e-6, -1.356e-3, [0.03125, 0.00625]),
        ("rigol_ds1102e_time_column.csv", 600, 2e-6, -6e-4, [-1.28, 5.4]),
        ("tek_dpo2024b_side_header_multi.csv", 728, 38.4025e-6, -0.1, [1.08, 1.16, 2.48, 2.64, 0.52, 0.6, 2.44, 2.52]),
        ("tek_mso4104_top_header.csv", 5859, 1e-9, -5e-6, [70, -196, -4.18, -8.44]),
        ("lecroy_hdo8108a.csv", 8885, 1e-10, 6.5399985e-5, [3.85]),
        ("keysight_x_axis.csv", 2000, 1e-9, -1e-6, [-4.0201e-4, -2.0101e-4]),
        ("labview_decimal_comma.lvm", 10, 39.0625e-6, 0, [0.914018, 1.204792]),
    ],
)
def test_real_export(shared, name, samples, step, start, first):
    summary = describe([shared / "exports" / name])
    assert (summary.samples, summary.sample_interval_s, summary.start_s) == (samples, step, start)
    assert [channel.first for channel in summary.channels] == pytest.approx(first, rel=3e-5)
    assert not summary.warnings
