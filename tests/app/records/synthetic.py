"""Runs made without a bench, for the tests of records and reports."""

import numpy as np

from app.records.frame import Frame, Layout
from app.records.manifest import Manifest
from app.records.result import RunResult
from app.records.writer import RunWriter

RATE = 5000.0
FIRST = 12_345
LAYOUT = Layout.of_bench(["lti", "gradient", "fused"], RATE)


def manifest(layout=LAYOUT, **changes):
    fields = {"name": "trial", "simulated": True, "rig": {"injection": {"frequency_hz": 400.0}}} | changes
    return Manifest(sample_rate_hz=layout.sample_rate_hz, channels=layout.units, **fields)


def noise(samples, layout=LAYOUT):
    data = np.random.default_rng(1).standard_normal((len(layout.units), samples), np.float32)
    return Frame(layout, FIRST, data)


def turning(samples, error_rad=0.05):
    """A rotor that reverses, with estimates that become valid after 0.1 s."""
    frame = noise(samples)
    t = np.arange(samples) / RATE
    speed = 30 * np.cos(t)
    theta = np.cumsum(speed) * 6 * np.pi / 30 / RATE
    frame["theta"][:] = (theta + np.pi) % (2 * np.pi) - np.pi
    frame["speed_rpm"][:] = speed + 0.3 * frame["speed_rpm"]
    frame["speed_ref_rpm"][:], frame["i_d_ref"][:], frame["i_q_ref"][:] = speed, 0, 2 * (t > 0.5)
    frame["i_q"][:] = frame["i_q_ref"] + 0.05 * frame["i_q"]
    frame["i_d"][:] *= 0.05
    frame["u_dc"][:] += 521
    for size, name in enumerate(reversed(LAYOUT.estimators), 1):
        error = error_rad * size * (np.sin(6 * theta) + 0.1 * frame[f"error_{name}"])
        frame[f"error_{name}"][:] = error
        frame[f"theta_{name}"][:] = (theta + error + np.pi) % (2 * np.pi) - np.pi
        frame[f"status_{name}"][:] = t >= 0.1
    return frame


def record(folder, frame, result=None, events=(), block=5000, **changes):
    writer = RunWriter(folder, manifest(frame.layout, **changes), first_sample=frame.first_sample)
    for event in events:
        writer.event(event)
    for start in range(frame.first_sample, frame.end_sample, block):
        writer.append(frame.between(start, start + block))
    writer.close(result or RunResult(outcome="pass", samples=len(frame)))
    return folder
