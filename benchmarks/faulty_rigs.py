"""How often a faulty rig is named, and a sound one blamed, behind the compiled module.

    python -m benchmarks.faulty_rigs SHARED [COUNT [FIRST_SEED]]

It takes COUNT seeded motors and the rigs of SHARED/cases. Each is commissioned sound and with five of the named
faults, then run hot through hard steps, and then has each sensor fault injected at rest and turning.
"""

import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

from app.rigs.rig import Rig, load_rig
from sim_backend.faults import Fault
from tests.first_day import CASES, LATER_NAMES, NAMES, SENSOR_FAULTS, breaking, first_day, hard_use, mounted_rig
from tests.hal.firmware.compiled import flash

FAULTS = [fault for fault in NAMES if fault]
FAULTS_A_RIG = 5
tally: dict[str, list[bool]] = defaultdict(list)
peaks: dict[str, list[float]] = defaultdict(list)


def count(what: str, right: bool, about: object) -> None:
    tally[what].append(right)
    if not right:
        print(f"NOT {what}: {about}"[:300], flush=True)


def case_rig(path: Path, fault: Fault | None) -> Rig:
    return load_rig(path, {"commissioning.automatic": False, "simulation.faults": [str(fault)] if fault else []})


def try_out(rig_with: Callable[[Fault | None], Rig], seed: int, folder: Path) -> None:
    rig = rig_with(None)
    firmware = flash(rig, None, folder)
    for k in range(FAULTS_A_RIG):
        fault = FAULTS[(FAULTS_A_RIG * seed + k + seed // 4) % len(FAULTS)]
        outcome = first_day(rig_with(fault), firmware, seed)
        count("corrected or named by commissioning", outcome.is_right_for(fault), (rig.name, fault, outcome.codes))
        peaks["commissioning"].append(outcome.peak)
    sound = first_day(rig, firmware, seed)
    count("commissioned sound with no finding", sound.is_right_for(None), (rig.name, sound.codes, sound.error))
    if not sound.calibration:
        return
    result = hard_use(rig, firmware, sound.calibration, seed)
    blamed = result.findings or "must cause" in result.cause or "sum to zero" in result.cause
    count("run hard with no finding and no trip of the monitor", not blamed, (rig.name, result.cause, result.findings))
    count("run hard with no trip at all", result.outcome == "pass", (rig.name, result.cause))
    for fault in SENSOR_FAULTS:
        for turning in (False, True):
            outcome = breaking(rig, firmware, sound.calibration, fault, turning, seed)
            about = (rig.name, str(fault), turning, outcome.codes, outcome.peak)
            count("named in a run", bool(outcome.codes) and outcome.codes[0] in LATER_NAMES[fault], about)
            count("below 1.5 times the trip level in a run", outcome.peak < 1.5, about)
            peaks["a run"].append(outcome.peak)


def main(shared: Path, motors: int = 24, first_seed: int = 2000) -> None:
    rigs = [partial(mounted_rig, seed) for seed in range(first_seed, first_seed + motors)]
    rigs += [partial(case_rig, shared / "cases" / f"{name}.toml") for name in CASES]
    for seed, rig_with in enumerate(rigs, first_seed):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            os.environ["IPMSM_BENCH_HOME"] = folder
            try_out(rig_with, seed, Path(folder))
    for what, results in tally.items():
        print(f"{sum(results)} of {len(results)} {what}")
    for what, values in peaks.items():
        print(f"The true current reached {max(values):.2f} times the trip level in {what}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
