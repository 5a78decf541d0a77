import math
import re
import tomllib
from pathlib import Path

import pytest

from app.editing.device_entries import as_real, device_sections
from app.editing.rig_entries import INJECTION, LIMITS, MOTOR, NEW_RIG, SIMULATION
from app.editing.rig_review import review_rig
from app.editing.toml_text import rewritten, value_at, with_values
from app.rigs.rig import load_rig

ENTRIES = {entry.label: entry for section in MOTOR for entry in section.entries}
#: The paper's motor, as a data sheet has it.
SHEET = {
    "Poles": ("poles", "6"),
    "Resistance": ("Ω between two lines", "0,94"),
    "Inductance, d and q": ("mH between two lines", "6.76", "10.14"),
    "Back-EMF constant": ("V rms per 1000 RPM", "50.9"),
    "Bus voltage": ("V DC", "521"),
    "Current limit": ("A peak", "10"),
}


def filled(changes=None):
    document = tomllib.loads(NEW_RIG)
    for label, (unit, *texts) in (SHEET | (changes or {})).items():
        spelling = next(each for each in ENTRIES[label].spellings if each.unit == unit)
        document = ENTRIES[label].write(document, spelling, texts)
    return document


def review(document):
    return review_rig(rewritten(NEW_RIG, document), Path("new.toml"), new=True)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"Poles": ("pole pairs", "3"), "Resistance": ("mΩ of one phase", "470")},
        {"Inductance, d and q": ("µH of one phase", "3380", "5070"), "Current limit": ("A rms", "7,0711")},
        {"Inductance, d and q": ("H between two lines", "6.76e-3", "0,01014")},
        {"Back-EMF constant": ("mWb of magnet flux", "132.3"), "Resistance": ("mΩ between two lines", "940")},
        {"Back-EMF constant": ("RPM per V (Kv)", ""), "Torque constant": ("N·m per A rms", "0.842")},
    ],
)
def test_every_way_to_write_the_papers_motor_gives_it(changes):
    found, paper = review(filled(changes)), load_rig().file
    assert found.rig.file.motor.nameplate().model_dump() == pytest.approx(paper.motor.nameplate().model_dump(), 1e-3)
    assert found.rig.file.limits.current_a == pytest.approx(10, 1e-4) and not found.doubts
    assert float({words: value for words, value, _ in found.derived}["Torque constant"]) == pytest.approx(
        1.5 * 3 * 0.1323 * math.sqrt(2), 1e-3
    )


@pytest.mark.parametrize(
    ("label", "typed", "words"),
    [
        ("Back-EMF constant", ("Wb of magnet flux", "45"), "Is it a back-EMF constant"),
        ("Resistance", ("Ω of one phase", "470"), "Is it in mΩ"),
        ("Inductance, d and q", ("mH of one phase", "5", "3"), "exchanged"),
        ("Inductance, d and q", ("mH between two lines", "5", ""), "fill in both"),
        ("Torque constant", ("N·m per A peak", "0.842"), "rms against peak"),
        ("Inductance, d and q", ("H of one phase", "3.38", "5.07"), "Ld should be less"),
        ("Inductance, d and q", ("mH of one phase", "", "3"), "Ld is missing"),
        ("Poles", ("poles", "7"), "Poles should be a multiple of 2"),
        ("Bus voltage", ("V DC", "1,500"), "could be 1500 or 1.5"),
        ("Resistance", ("Ω of one phase", "abc"), "Resistance must be a number"),
    ],
)
def test_a_slip_marks_its_line_and_is_told_without_keys(label, typed, words):
    found = review(filled({label: typed}))
    told = " ".join([found.problem_in_words, *found.doubts])
    assert words in told and not re.search(r"[a-z]_[a-z]", told)
    assert ENTRIES[label] in found.refused | found.doubted


def test_a_new_rig_takes_no_rating_from_another():
    found = review(filled({"Current limit": ("A peak", "")}))
    assert not found.rig and found.problem_in_words == "Still needed: Current limit"


def test_each_entry_names_a_key_of_the_rig():
    document = load_rig().document()
    for entry in (entry for section in (*LIMITS, *INJECTION, *SIMULATION) for entry in section.entries):
        table, _, key = entry.keys[0].rpartition(".")
        assert key in (value_at(document, table) if table else document)


def test_real_devices_ask_for_what_their_drivers_need():
    document = as_real(filled())
    assert "Network address (Inverter)" in review(document).problem_in_words
    needed = [entry for part in device_sections(document) for entry in part.entries if entry.needed]
    typed = {"host": "drive.invalid", "interface": "virtual", "resource": "TCPIP::supply.invalid::5025::SOCKET"}
    for entry in (entry for entry in needed if not entry.given(document)):
        name = entry.keys[0].rpartition(".")[2]
        document = entry.write(document, entry.spellings[0], [typed.get(name, "5000" if "rate" in name else "2")])
    assert not review(document).rig.simulated
    assert "Drive's node number" in review(with_values(document, {"devices.load.node_id": 300})).problem_in_words


def test_what_the_user_wrote_is_neither_reworded_nor_taken_for_a_key():
    found = review(with_values(filled(), {"motor.flux_map": "unknown key/bus.voltage_v l_d_h.csv"}))
    assert "bus.voltage_v l_d_h.csv" in found.problem_in_words and not found.refused
    found = review(with_values(filled(), {"injection.waveform": "unknown key"}))
    assert found.problem_in_words.startswith("Waveform") and {each.label for each in found.refused} == {"Waveform"}


def test_a_misspelt_key_is_told_before_what_is_still_needed():
    found = review(with_values(filled({"Current limit": ("A peak", "")}), {"limits.curent_a": 5}))
    assert found.problem_in_words == "unknown key 'limits.curent_a' (did you mean 'current_a'?)"
    assert not found.incomplete
