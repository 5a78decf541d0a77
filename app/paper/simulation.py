"""The paper's closed-loop sensorless simulation, with `gradient` in the loop and `lti` looking on."""

from dataclasses import dataclass

import numpy as np

from app.bench.bench import Bench
from app.paper.claims import Claim, compare, rmsd, scores_of
from app.records.frame import Frame, Layout
from app.records.result import EstimatorScore
from estimators.vectors import RAD_S_PER_RPM

#: The carrier, and whether the loop is exactly the paper's.
RUNS = ((1000, True), (600, True), (500, True), (500, False))
SPEED_RAD_S, DURATION_S, SCORED_FROM_S = 0.5, 10.0, 5.0
PRINTED_RMSD = {"gradient": 0.0872, "lti": 0.1411}
#: Every so many samples are kept for the figures; it shares no factor with a carrier's period.
STRIDE = 41


@dataclass(frozen=True)
class Simulated:
    frequency_hz: int
    as_printed: bool
    scores: dict[str, EstimatorScore]
    mean_speed_rad_s: float
    trace: Frame

    @property
    def title(self) -> str:
        return f"{self.frequency_hz} Hz" + ("" if self.as_printed else ", with our filter on the speed feedback")


def simulate(frequency_hz: int, as_printed: bool) -> Simulated:
    """`as_printed` takes out the rig's one addition to the paper, the filter on the speed loop's feedback."""
    overrides = {"injection.frequency_hz": frequency_hz}
    if as_printed:
        overrides["simulation.paper_control.speed_filter_rad_s"] = 0
    with Bench("paper-simulation", overrides=overrides, fast=True) as bench:
        bench.set(speed_rpm=SPEED_RAD_S / RAD_S_PER_RPM)
        bench.start()
        frame = bench.hold(DURATION_S)
    rate = frame.layout.sample_rate_hz
    scored = frame.between(frame.first_sample + round(SCORED_FROM_S * rate), frame.end_sample)
    trace = Frame(Layout(frame.layout.units, rate / STRIDE), 0, frame.data[:, ::STRIDE].copy())
    return Simulated(
        frequency_hz, as_printed, scores_of(scored), float(np.mean(scored["speed_rpm"])) * RAD_S_PER_RPM, trace
    )


def claims(runs: list[Simulated]) -> list[Claim]:
    first, ours = runs[0], {name: rmsd(runs[0].scores, name) for name in PRINTED_RMSD}
    return [
        Claim(
            "Simulation, 1000 Hz",
            "gradient is more accurate than lti",
            compare(first.scores),
            ours["gradient"] < ours["lti"],
        ),
        *(
            Claim(
                f"Simulation, RMSD of {name}",
                f"{printed} rad",
                f"{ours[name]:.4f} rad",
                abs(ours[name] / printed - 1) < 0.2,
            )
            for name, printed in PRINTED_RMSD.items()
        ),
        Claim(
            "Simulation, speed",
            f"Sensorless control holds {SPEED_RAD_S} rad/s",
            f"Mean {first.mean_speed_rad_s:.3f} rad/s",
            abs(first.mean_speed_rad_s / SPEED_RAD_S - 1) < 0.05,
        ),
        *(
            Claim(
                f"Simulation, {run.title}",
                "Still works, gradient better than lti, both worse than at 1000 Hz",
                compare(run.scores),
                ours["gradient"] < rmsd(run.scores, "gradient") < rmsd(run.scores, "lti"),
            )
            for run in runs[1:]
        ),
    ]
