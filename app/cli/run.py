"""`ipmsm-bench run`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.console import CalibrationOption, JsonFlag, RigOption, SeedOption, SetOption, YesFlag, progress_bar


def command(
    sequence: Annotated[
        str,
        typer.Argument(
            metavar="SEQUENCE", help="constant-speed, speed-reversal, load-steps, standstill, operating-map or a file."
        ),
    ],
    rig: RigOption = "paper-bench",
    calibration: CalibrationOption = None,
    settings: SetOption = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The new run's folder.")] = None,
    fast: Annotated[bool, typer.Option("--fast", help="Run a simulated rig as fast as it goes.")] = False,
    seed: SeedOption = 0,
    note: Annotated[str, typer.Option(help="Kept with the run.")] = "",
    junit: Annotated[Path | None, typer.Option(metavar="F.xml", help="Also write the checks as JUnit XML.")] = None,
    yes: YesFlag = False,
    json: JsonFlag = False,
) -> None:
    """Run a sequence, judge it against its limits and save it."""
    from app.bench.bench import Bench
    from app.bench.sequencing.runner import InterruptedRun
    from app.cli.results import finish
    from app.cli.session import confirm_energising, connected, introduce
    from app.documents import parse_assignment
    from app.records.output import refuse_unwritable
    from app.sequences.sequence import split_settings

    parameters, overrides = split_settings(dict(map(parse_assignment, settings or [])))
    bench = Bench(rig, calibration, overrides=overrides, fast=fast, stepped=True, seed=seed)
    plan = bench.plan(sequence, parameters, out=out)
    name = plan.name
    if junit:
        refuse_unwritable(junit, overwrite=junit.suffix.lower() == ".xml")
    introduce(bench.rig)
    confirm = confirm_energising(bench.rig, plan.energising(bench.rig), yes)
    with connected(bench), progress_bar(name) as progress:
        try:
            result = bench.run(sequence, parameters, out=out, note=note, confirm=confirm, progress=progress)
        except InterruptedRun as interrupted:
            result = interrupted.result
    if junit:
        from app.reports.junit import write_junit

        write_junit(name, result, junit)
    title = f"{name} on {bench.rig.name} ({'simulated' if bench.rig.simulated else 'REAL'})"
    raise finish(title, result, json, told=[str(doubt) for doubt in bench.rig.doubts])
