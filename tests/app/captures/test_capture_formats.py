"""Binary formats, and one file a channel."""

import pickle
import sys

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from app.captures.summary import describe
from app.errors import InputError
from app.records.export import export
from app.records.frame import Frame, Layout


def write_tdms(path, m):
    timing = {"wf_increment": 2e-4, "wf_start_offset": 0.0, "unit_string": "A"}
    scaling = {
        "NI_Number_Of_Scales": 1,
        "NI_Scale[0]_Scale_Type": "Linear",
        "NI_Scale[0]_Linear_Slope": 1e-4,
        "NI_Scale[0]_Linear_Y_Intercept": 0.0,
    }
    with TdmsWriter(path) as writer:
        for a, b in zip(np.split(m.i_a, 4), np.split(m.i_b, 4), strict=True):
            counts = ChannelObject("DAQ", "Ia", np.round(a * 1e4).astype(np.int16), timing | scaling)
            writer.write_segment([counts, ChannelObject("DAQ", "Ib", b, timing)])


def write_mat(path, m):
    savemat(path, m.columns() | {"info": {"note": "run 3", "gains": [1.0, 2.0]}}, oned_as="column")


def write_mat_without_time(path, m):
    savemat(path, {"log": {"i_abc": np.column_stack([m.i_a, m.i_b, m.i_c]), "Fs": 5000}}, do_compression=True)


def write_simulink(path, m):
    signals = np.array([(m.i_a, "ia"), (m.i_b, "ib")], dtype=[("values", object), ("label", object)])
    savemat(path, {"ScopeData": {"time": m.t, "signals": signals}})


def dspace_signals(m):
    return {
        "Name": ["Out1", "Out1"],
        "Path": ["Model Root/ia", "Model Root/ib"],
        "Unit": ["mA", ""],
        "Data": [m.i_a * 1e3, m.i_b],
        "XIndex": [1.0, 1.0],
    }


def write_dspace_v5(path, m):
    fields = dspace_signals(m)
    signals = np.array(list(zip(*fields.values(), strict=True)), dtype=[(name, object) for name in fields])
    savemat(path, {"rec1": {"X": {"Data": m.t, "Unit": "s"}, "Y": signals}})


def write_dspace(path, m):
    h5py = pytest.importorskip("h5py")

    def store(group, name, value):
        if not isinstance(value, str):
            return group.create_dataset(name, data=np.reshape(value, (-1, 1)))
        dataset = group.create_dataset(name, data=np.array([[ord(c)] for c in value] or [0, 0], dtype=np.uint16))
        dataset.attrs["MATLAB_class"] = np.bytes_("char")
        if not value:
            dataset.attrs["MATLAB_empty"] = 1
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        references = file.create_group("#refs#")
        store(file, "rec1/X/Data", m.t + np.random.default_rng(0).uniform(-2e-7, 2e-7, len(m.t)))
        for name, values in dspace_signals(m).items():
            links = [[store(references, f"{name}{n}", value).ref] for n, value in enumerate(values)]
            file.create_dataset(f"rec1/Y/{name}", data=links, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_mdf(path, m):
    asammdf = pytest.importorskip("asammdf")
    states = {"val_0": 0, "text_0": b"off", "val_1": 1, "text_1": b"on"}
    with asammdf.MDF(version="4.10") as file:
        state = asammdf.Signal(np.ones(len(m.t), np.uint8), m.t, name="state", conversion=states)
        file.append([asammdf.Signal(m.i_a, m.t, name="ia", unit="A"), state])
        file.append([asammdf.Signal(m.i_b * 1e3, m.t, name="ib", unit="mA")])
        file.save(path)


WRITERS = [
    (write_tdms, "tdms"),
    (write_mat, "mat"),
    (write_mat_without_time, "mat"),
    (write_simulink, "mat"),
    (write_dspace_v5, "mat"),
    (write_dspace, "mat"),
    (write_mdf, "mf4"),
    (lambda path, m: np.savez_compressed(path, **m.columns()), "npz"),
]


@pytest.mark.parametrize(("write", "suffix"), WRITERS)
def test_format_maps_itself(tmp_path, motor, load, write, suffix):
    m, path = motor(), tmp_path / f"capture.{suffix}"
    write(path, m)
    measurement = load(path)
    assert measurement.sample_rate_hz == 5000
    np.testing.assert_allclose(measurement.current, m.current, atol=2e-4)
    assert describe([path]).samples == 5000


@pytest.mark.parametrize(("write", "suffix"), WRITERS[1:])
def test_a_cut_file_is_refused(tmp_path, motor, write, suffix):
    path = tmp_path / f"capture.{suffix}"
    write(path, motor())
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match=f"capture.{suffix}"):
        describe([path])


def test_a_cut_tdms_file_keeps_what_it_has(tmp_path, motor):
    path = tmp_path / "capture.tdms"
    write_tdms(path, motor())
    path.write_bytes(path.read_bytes()[:-4000])
    summary = describe([path])
    assert [channel.samples for channel in summary.channels] == [5000, 4500]
    assert "cut short" in summary.warnings[0]


@pytest.mark.parametrize(("module", "head"), [("h5py", b"MATLAB 7.3 MAT-file"), ("asammdf", b"MDF     4.10")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, head):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "capture").write_bytes(head)
    with pytest.raises(InputError, match=rf"needs {module}.*\[formats\]"):
        describe([tmp_path / "capture"])


def test_pickles_are_not_loaded(tmp_path, motor, monkeypatch):
    np.savez(tmp_path / "capture.npz", settings=np.array([{"gain": 1}]), **motor().columns())
    monkeypatch.delattr(pickle, "load")
    assert describe([tmp_path / "capture.npz"]).warnings == ["Pickled objects are never loaded: settings"]


def test_a_folder_holds_one_file_a_channel(save, motor, load, tmp_path):
    m = motor()
    save({"Time": m.t, "Ampl": m.i_a / 10}, "scope/C1Trace00000.csv")
    save({"Time": m.t, "Ampl": -m.i_b / 10}, "scope/C2Trace00000.csv")
    save({"Time": m.t, "Ampl": m.wrapped}, "scope/theta.csv")
    (tmp_path / "scope" / "screen.png").write_bytes(b"\x89PNG")
    measurement = load(tmp_path / "scope", "i_a=C1*10", "i_b=C2Trace00000*-10")
    np.testing.assert_allclose(measurement.current, m.current, atol=1e-8)
    np.testing.assert_allclose(measurement.theta, m.theta, atol=1e-8)


def test_channels_on_different_clocks_are_aligned(save, motor, load):
    m = motor(rate=20_000, noise=0)
    paths = [
        save({"t": m.t[::4], "ia": m.i_a[::4]}, "a.csv"),
        save({"t": m.t[41::2], "ib": m.i_b[41::2]}, "b.csv"),
        save({"t": m.t[::20], "theta": m.wrapped[::20]}, "c.csv"),
    ]
    measurement = load(paths)
    assert (measurement.start_s, measurement.sample_rate_hz) == (pytest.approx(0.0022), 5000)
    np.testing.assert_allclose(measurement.current, m.current[44::4], atol=1e-4)
    np.testing.assert_allclose(measurement.theta[:-5], m.theta[44::4][:-5], atol=1e-6)


def test_two_captures_are_not_mixed(save, motor, load):
    paths = [save(motor().columns(), name) for name in ("first.csv", "second.csv")]
    with pytest.raises(InputError, match="i_a could be any of first/i_a, second/i_a"):
        load(paths)


@pytest.mark.parametrize("suffix", ["csv", "mat"])
def test_our_own_export_maps_itself(tmp_path, motor, load, suffix):
    m, layout = motor(), Layout.of_bench(["lti", "gradient", "fused"], 5000.0)
    frame = Frame(layout, 1000, np.zeros((len(layout.units), len(m.t)), np.float32))
    for name in ("i_a", "i_b", "i_c", "u_alpha", "u_beta", "theta"):
        frame[name][:] = m.columns()[name]
    frame.data[:, 2000:2150] = np.nan
    export(frame, tmp_path / f"run.{suffix}")
    measurement = load(tmp_path / f"run.{suffix}")
    assert (measurement.start_s, measurement.lost_samples, measurement.carrier_source) == (0.2, 150, "voltage")
    np.testing.assert_allclose(measurement.theta[2150:], m.theta[2150:], atol=1e-6)
