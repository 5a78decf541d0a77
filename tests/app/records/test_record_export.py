import csv
import json

import numpy as np
import pytest
from scipy.io import loadmat

from app.errors import InputError
from app.records.events import Event
from app.records.export import export, export_events, write_table
from app.records.frame import Frame, Layout
from app.records.reader import open_run
from tests.app.records.synthetic import FIRST, noise, record

FRAME = noise(4500)
FRAME.data[0] = np.random.default_rng(2).integers(0, 0x7F800000, len(FRAME), np.uint32).view(np.float32)
FRAME.data[:, 10] = np.nan


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return open_run(record(tmp_path_factory.mktemp("run"), FRAME, events=[Event(FIRST + 500, "note", '=1+1,"θ"')]))


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_csv_gives_back_every_value_exactly(run, tmp_path):
    assert export(run, tmp_path / "all.csv") == len(FRAME)
    header, *body = rows(tmp_path / "all.csv")
    columns = np.array(body, float).T
    assert header == ["t", *FRAME.channels]
    np.testing.assert_array_equal(columns[0], run.t)
    np.testing.assert_array_equal(columns[1:].astype(np.float32), FRAME.data)


def test_mat_holds_a_range_with_its_units_and_origin(run, tmp_path):
    export(run, tmp_path / "part.MAT", ["u_dc", "i_a"], 0.07, 0.14)
    saved = loadmat(tmp_path / "part.MAT", simplify_cells=True)
    assert [name for name in saved if not name.startswith("__")] == ["t", "u_dc", "i_a", "info"]
    np.testing.assert_array_equal(saved["t"], run.t[350:700])
    np.testing.assert_array_equal(saved["i_a"], FRAME["i_a"][350:700])
    assert (saved["info"]["units"]["u_dc"], saved["info"]["simulated"]) == ("V", 1)


def test_a_frame_keeps_its_own_clock_and_awkward_names_are_made_safe(tmp_path):
    frame = Frame(Layout({"=a b": "V", "-a-b": "A"}, 10.0), 20, np.array([[1, 2, 3], [4, 5, 6]], np.float32))
    export(frame, tmp_path / "f.csv", start_s=2.1)
    assert rows(tmp_path / "f.csv") == [["t", "'=a b", "'-a-b"], ["2.1", "2", "5"], ["2.2", "3", "6"]]
    export(frame, tmp_path / "f.mat")
    assert loadmat(tmp_path / "f.mat")["x_a_b_2"].tolist() == [[4], [5], [6]]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("f.xlsx", {}, "end in .csv or .mat"),
        ("f.csv", {"channels": ["iq"]}, "did you mean 'i_q'"),
        ("f.csv", {"stop_s": 5}, "from 0 s to 0.9 s"),
        ("f.csv", {"start_s": float("nan")}, "start is nan"),
        ("f.mat", {"start_s": 0.5, "stop_s": 0.2}, "start must come before stop"),
    ],
)
def test_a_bad_request_writes_nothing(run, tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        export(run, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_an_interrupted_export_leaves_the_old_file_and_no_other(run, tmp_path):
    def interrupt(_fraction):
        raise KeyboardInterrupt

    (tmp_path / "f.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        export(run, tmp_path / "f.csv", overwrite=True, progress=interrupt)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_text_in_a_table_is_never_a_formula(run, tmp_path):
    write_table(tmp_path / "t.csv", ["@name"], [["=A1", " +1", "-x", "\t=1", "a\n=b", -1.5, np.float32(-2), None]])
    assert rows(tmp_path / "t.csv") == [["'@name"], ["'=A1", "' +1", "'-x", "'\t=1", "a\n=b", "-1.5", "-2.0", ""]]
    export_events(run, tmp_path / "events.csv")
    assert rows(tmp_path / "events.csv")[1] == ["0.1", "note", '\'=1+1,"θ"', ""]


def test_the_command_exports_and_then_refuses_to_overwrite(run, cli, tmp_path):
    arguments = ["export", run.folder, "--out", "f.csv", "--channels", "i_q,i_d", "theta", "--stop", "0.1", "--json"]
    assert json.loads(cli(*arguments).stdout) == {"file": "f.csv", "samples": 500, "complete": True}
    assert rows(tmp_path / "f.csv")[0] == ["t", "i_q", "i_d", "theta"]
    again = cli(*arguments)
    assert again.returncode == 2 and "already exists" in again.stderr
