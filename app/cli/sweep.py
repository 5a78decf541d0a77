"""`ipmsm-bench sweep`."""

from collections import deque
from pathlib import Path
from typing import Annotated

import typer

from app.cli.console import (
    CalibrationOption,
    JsonFlag,
    RigOption,
    SeedOption,
    SetOption,
    YesFlag,
    print_json,
    progress_bar,
    tell,
)
from app.errors import InputError

MAX_ROWS_SHOWN = 40


def command(
    sequence: Annotated[str, typer.Argument(metavar="SEQUENCE", help="A built-in sequence or a file.")],
    grid: Annotated[
        list[str], typer.Option(metavar="KEY=VALUES", help="An axis: 100,200,400 or FIRST:LAST:COUNT. Repeatable.")
    ],
    rig: RigOption = "paper-bench",
    calibration: CalibrationOption = None,
    settings: SetOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The sweep's folder. Give it again to resume.")
    ] = None,
    seed: SeedOption = 0,
    fast: Annotated[bool, typer.Option("--fast", hidden=True)] = False,  # simulated points always are
    yes: YesFlag = False,
    json: JsonFlag = False,
) -> None:
    """Run a sequence over a grid of parameters or rig keys, and draw a table and a heat map."""
    from app.bench.bench import Bench
    from app.cli.results import EXIT_STATUS
    from app.cli.session import confirm_energising, introduce, showing_compilation
    from app.documents import parse_assignment
    from app.records.result import UNCHECKED
    from app.records.writer import new_run_folder
    from app.sequences.sequence import split_settings
    from app.sweeps.sweep import sweep, worst_case

    axes, fixed = dict(map(_parse_axis, grid)), dict(map(parse_assignment, settings or []))
    if len(axes) < len(grid):
        raise InputError("--grid names the same key twice")
    bench = Bench(rig, fast=fast)
    introduce(bench.rig.changed(split_settings(fixed)[1]))
    confirm = bench.rig.simulated or confirm_energising(
        bench.rig, worst_case(sequence, axes, rig, calibration, fixed), yes
    )
    named, last_point = out is not None, deque[Bench](maxlen=1)
    out = out or new_run_folder("sweep")
    try:
        with showing_compilation(), progress_bar("Sweeping") as progress:
            done = sweep(
                sequence,
                axes,
                rig,
                calibration,
                overrides=fixed,
                out=out,
                seed=seed,
                confirm=confirm,
                progress=progress,
                watch=last_point.append,
            )
    except KeyboardInterrupt:
        tell(f"To resume, repeat the command with --out {out}")
        raise
    except InputError:
        if not named and not any(out.iterdir()):
            out.rmdir()
        raise
    finally:
        for point_bench in last_point:
            tell(point_bench.closing_statement())
    # Finding where limits fail is what a sweep is for; only a real rig's trip cuts one short.
    outcomes = [point.result.outcome for point in done.points]
    cut_short = not bench.rig.simulated and outcomes[-1] not in ("pass", "fail")
    outcome = outcomes[-1] if cut_short else "pass" if "pass" in outcomes else "fail"
    verdicts = [point.result.verdict for point in done.points]
    verdict = UNCHECKED if outcome == "pass" and "pass" not in verdicts else outcome
    for warning in done.warnings:
        tell(f"Warning: {warning}")
    if json:
        points = [
            {"values": point.values, "ripple_a": point.ripple_a}
            | point.result.model_dump(exclude={"windows", "checks"})
            for point in done.points
        ]
        files = {"folder": str(done.folder), "table": str(done.table), "heat_map": str(done.heat_map)}
        tied = {name: [point.values for point in done.tied(name)] for name in done.estimators}
        found = {"points": points, "least_rmsd": tied, "warnings": done.warnings}
        print_json({"outcome": outcome, "verdict": verdict} | found | files)
    else:
        names = done.estimators
        widths = [max(len(title), 9) + 2 for title in (*axes, "outcome", *names, "ripple_a")]
        rows = [[*axes, "outcome", *names, "ripple_a"]]
        for point in done.points[:MAX_ROWS_SHOWN]:
            rmsds = [getattr(point.result.estimators.get(name), "rmsd_rad", None) for name in names]
            shown = ["-" if figure is None else f"{figure:.4f}" for figure in (*rmsds, point.ripple_a)]
            rows.append([*(f"{value:g}" for value in point.values.values()), point.result.verdict, *shown])
        print("\n".join("".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows))
        for name in names:
            print(f"{name}: {done.finding(name)}")
        tally = [f"{verdicts.count('pass')} of {len(verdicts)} points passed"] if verdict != UNCHECKED else []
        if UNCHECKED in verdicts:
            tally.append(f"No limit was checked at {verdicts.count(UNCHECKED)} of {len(verdicts)} points")
        print(f"{'. '.join(tally)}. All are in {done.table} and {done.heat_map}")
    if cut_short:
        tell(f"The sweep was cut short: {done.points[-1].result.cause}")
    raise typer.Exit(EXIT_STATUS[outcome])


def _parse_axis(text: str) -> tuple[str, list[float]]:
    from app.sweeps.grid import parse_values

    key, _, values = text.partition("=")
    return key.strip(), parse_values(values, f"--grid {text[:80]}")
