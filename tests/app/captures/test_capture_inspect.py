import json

import numpy as np

from app.captures.summary import describe


def test_json(cli, save, motor):
    m = motor()
    result = cli(
        "inspect", save({"Time (ms)": m.t * 1e3 - 5, "Ia (A)": m.t + 2, "CH2": np.r_[np.nan, m.t[1:]]}), "--json"
    )
    document = json.loads(result.stdout)
    assert (document["samples"], document["sample_interval_s"], document["start_s"]) == (5000, 2e-4, -5e-3)
    assert [(c["name"], c["unit"], c["first"]) for c in document["channels"]] == [("Ia", "A", 2), ("CH2", "", None)]
    assert document["signals"] == {"t": "Time", "i_a": "Ia"}


def test_text_keeps_control_characters_off_the_terminal(cli, save):
    result = cli("inspect", save({"ia": [1.5, 0.5, 2.5], "x\x1b[2Jy": [3.5, 1, 2]}))
    assert result.returncode == 0
    assert "\x1b" not in result.stdout
    assert "Warning: No time column" in result.stdout


def test_bad_input(cli):
    result = cli("inspect", "absent.csv")
    assert (result.returncode, result.stderr) == (2, "ipmsm-bench: absent.csv: does not exist\n")


def test_preview_keeps_a_single_spike_and_progress_rises_to_one(save):
    values, fractions = np.zeros(100_000), []
    values[54_321] = 7
    summary = describe([save({"t": np.arange(100_000) / 1e4, "CH1": values}, "capture.npz")], fractions.append)
    channel = summary.channels[0]
    assert (len(channel.preview_max), channel.preview_max.max(), channel.preview_min.max()) == (500, 7, 0)
    assert abs(channel.preview_t[channel.preview_max.argmax()] - 5.4321) < 0.02
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
