"""The table reader on what people and spreadsheets do to a file."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.captures.sources import open_capture
from app.captures.summary import describe
from app.captures.text import lines
from app.errors import InputError

CLEAN = "t,ia,ib\n" + "".join(f"{n / 1000:.4f},{1 + n / 8:.3f},{-n / 4:.3f}\n" for n in range(20))


@settings(max_examples=150)
@given(
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Motor 3, run 12", "2024", "Operator: Zoë; 25,5 °C"]),
    time_unit=st.sampled_from([("s", 1), ("ms", 1e3), ("µs", 1e6)]),
    style=st.sampled_from(["{:.4f}", "{:+.6E}", "{:g}"]),
    case=st.sampled_from([str, str.lower, str.title]),
    flags=st.sets(st.sampled_from(["units row", "quoted", "trailing", "blank rows", "padded", "no line end"])),
    count=st.integers(3, 150),
    width=st.integers(1, 4),
)
def test_generated_layouts(marks, encoding, line_end, title, time_unit, style, case, flags, count, width):
    (delimiter, decimal), (unit, scale) = marks, time_unit
    values = np.random.default_rng(count).integers(-9999, 9999, (count, width)) / 100
    names, units = [case(name) for name in ["TIME", "IA", "IB", "IC", "CH4"][: width + 1]], [unit] + ["mA"] * width
    table = [names, units] if "units row" in flags else [[f"{n} [{u}]" for n, u in zip(names, units, strict=True)]]
    table += [[style.format(x).replace(".", decimal) for x in (n * 2e-4 * scale, *row)] for n, row in enumerate(values)]
    cell = '"{}"' if "quoted" in flags or marks == ",," else " {} " if "padded" in flags else "{}"
    rows = [delimiter.join(map(cell.format, row)) + delimiter * ("trailing" in flags) for row in table]
    if "blank rows" in flags:
        rows = [line for n, row in enumerate(rows) for line in (["", delimiter * width, row] if n % 7 == 1 else [row])]
    # Without a line end, a last number that is shorter than the others looks cut.
    ending = "" if "no line end" in flags and style != "{:g}" else line_end
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.txt")
        path.write_bytes((line_end.join([title] * bool(title) + rows) + ending).encode(encoding))
        summary = describe([path])
    assert (summary.samples, summary.sample_interval_s, summary.start_s) == (count, pytest.approx(2e-4), 0)
    assert [(channel.name, channel.unit) for channel in summary.channels] == [(name, "mA") for name in names[1:]]
    assert np.array_equal(np.column_stack([channel.preview_max for channel in summary.channels]), values)
    assert not summary.warnings


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, len(CLEAN)), st.text('\n\t ,;"#-.0e9x∞\0', max_size=6)), max_size=8),
    st.integers(0, len(CLEAN)),
)
def test_damage_gives_a_summary_or_an_input_error(insertions, length):
    text = CLEAN[:length]
    for place, insertion in insertions:
        text = text[:place] + insertion + text[place:]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "damaged.csv")
        path.write_bytes(text.encode())
        try:
            assert describe([path]).channels
        except InputError as error:
            assert "damaged.csv" in str(error)


@pytest.mark.parametrize("lost", range(2, 19))
def test_a_cut_last_line_is_left_out(look, lost):
    summary = look(CLEAN[:-lost])
    assert summary.samples == 19
    assert "cut short" in summary.warnings[0]


def test_rows_survive_block_boundaries(save, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_CHARACTERS", 997)
    values = np.arange(3000) / 8
    with open_capture([save({"t": values, "ia": -values})]) as capture:
        assert np.array_equal(capture.channels[0].values[123:2900], -values[123:2900])


@pytest.mark.parametrize(
    ("cell", "kind"),
    [
        ("", "missing"),
        ("NaN", "missing"),
        ("#N/A", "missing"),
        ("oops", "missing"),
        ("∞", "over-range"),
        ("9.9E37", "over-range"),
    ],
)
def test_a_bad_cell_is_reported(look, cell, kind):
    summary = look(CLEAN.replace("1.125", cell))
    assert summary.samples == 20
    assert np.isnan(summary.channels[0].preview_max[1])
    assert f"ia: 1 {kind} samples" in summary.warnings


@pytest.mark.parametrize(
    ("cell", "value"), [("−1.125", -1.125), ('"1,234.5"', 1234.5), ("\xa01.5", 1.5), ("(1.5)", -1.5), ("１.５", 1.5)]
)
def test_typeset_numbers(look, cell, value):
    assert look(CLEAN.replace("1.125", cell)).channels[0].preview_max[1] == value


@pytest.mark.parametrize(
    ("row", "samples"), [("about 0.0000,1.000,0.000", 19), ("0.0000,,", 20), ("0.0000,bad,bad", 20)]
)
def test_a_damaged_first_row_is_not_taken_for_a_heading(look, row, samples):
    summary = look(CLEAN.replace("0.0000,1.000,0.000", row))
    assert (summary.samples, [channel.name for channel in summary.channels]) == (samples, ["ia", "ib"])
    assert summary.warnings


def test_time_of_day(look):
    summary = look("Timestamp,ia\n" + "".join(f"2024-01-05 10:00:00.{n:03},{n}.5\n" for n in range(50)))
    assert (summary.sample_interval_s, summary.start_s) == (1e-3, 36000)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("t,ia,ib\n", "no rows of numbers"),
        (CLEAN.replace(".", ","), "both delimiter and decimal mark"),
        (CLEAN.replace("1.125", "1,125"), "line 3 has 4 cells"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1,125", "1.125"), "line 3: '1.125' is ambiguous"),
        (CLEAN + "1" * 200_000, "line 22 is longer than the limit"),
        ("1," * 5000, "limit of 4096 columns"),
        ("\x01\x02\x03 data" * 99, "not a text table"),
    ],
    ids=range(8),
)
def test_refusal_names_the_cause(look, text, cause):
    with pytest.raises(InputError, match=cause):
        look(text)
