import numpy as np
import pydantic.fields  # noqa: F401  (PySide6's import hook breaks a pydantic that is only half loaded)
import pytest

from app.captures.measurement import load_measurement
from app.captures.summary import describe


class Motor:
    """A salient motor with three pole pairs, turning with 1 A and a 2 V injection."""

    def __init__(self, rate=5000.0, seconds=1.0, hz=400.0, phase=0.7, speed=19.0, injected=1.0, noise=0.002):
        self.t = np.arange(round(rate * seconds)) / rate
        self.theta = -1.3 + speed * self.t
        self.phase = 2 * np.pi * hz * self.t + phase
        turning = np.exp(1j * self.theta)
        response = (0.004225 + 0.000845 * turning**2) / (0.00338 * 0.00507)
        random = np.random.default_rng(1)
        self.current = 1j * turning - injected * 2 / (2 * np.pi * hz) * response * np.cos(self.phase)
        self.current += noise * (random.normal(size=len(self.t)) + 1j * random.normal(size=len(self.t)))
        self.voltage = 3j * turning + injected * 2 * np.sin(self.phase)
        self.i_a, self.i_b, self.i_c = self.phases(self.current)
        self.wrapped = np.angle(turning)

    @staticmethod
    def phases(vector):
        return [(vector * np.exp(-2j * np.pi * k / 3)).real for k in range(3)]

    def columns(self, *names):
        every = {"t": self.t, "i_a": self.i_a, "i_b": self.i_b, "i_c": self.i_c}
        every |= {"u_alpha": self.voltage.real, "u_beta": self.voltage.imag, "theta": self.wrapped}
        return {name: every[name].copy() for name in names or every}


@pytest.fixture
def motor():
    return Motor


@pytest.fixture
def save(tmp_path):
    """Writes columns as CSV, or as NPZ if the name says so."""

    def write(columns, name="capture.csv", formats="%.10g"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if path.suffix == ".npz":
            np.savez(path, **columns)
        else:
            table = np.column_stack(list(columns.values()))
            np.savetxt(path, table, formats, ",", header=",".join(columns), comments="", encoding="utf-8")
        return path

    return write


@pytest.fixture
def load():
    def run(path, *mapping, hz=400.0):
        paths = path if isinstance(path, list) else [path]
        return load_measurement(paths, pole_pairs=3, injection_hz=hz, mapping=mapping)

    return run


@pytest.fixture
def look(tmp_path):
    """Describes a text file with this content."""

    def run(text, encoding="utf-8"):
        path = tmp_path / "capture.csv"
        path.write_bytes(text.encode(encoding))
        return describe([path])

    return run
