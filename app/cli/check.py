"""`ipmsm-bench check`."""

from typing import Annotated

import typer

from app.cli.console import (
    EXIT_FAILED,
    EXIT_PASSED,
    EXIT_TRIPPED,
    CalibrationOption,
    JsonFlag,
    RigOption,
    SetOption,
    YesFlag,
    print_json,
)


def command(
    rig: RigOption = "paper-bench",
    calibration: CalibrationOption = None,
    settings: SetOption = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="First switch everything off and clear latched faults.")
    ] = False,
    contract: Annotated[
        bool, typer.Option("--contract", help="Then run the drivers' contract suite, which ENERGISES the rig.")
    ] = False,
    yes: YesFlag = False,
    json: JsonFlag = False,
) -> None:
    """Connect, identify each device and report what is wrong, without energising anything."""
    from dataclasses import asdict

    from app.cli.session import confirm_energising, showing_compilation
    from app.documents import parse_assignment
    from app.lab.check import check_rig
    from app.lab.contract import check_contract, energising
    from app.rigs.rig import load_rig

    loaded = load_rig(rig, dict(map(parse_assignment, settings or [])))
    confirm = contract and confirm_energising(loaded, energising(loaded), yes)
    with showing_compilation():
        findings = check_rig(loaded, reset, calibration)
    status = EXIT_PASSED if all(finding.ok for finding in findings) else EXIT_TRIPPED
    if contract and status == EXIT_PASSED:
        findings += check_contract(loaded, confirm=confirm)
        status = EXIT_PASSED if all(finding.ok for finding in findings) else EXIT_FAILED
    problems = [f"{finding.role}: {finding.text}" for finding in findings if not finding.ok]
    if json:
        outcome = {"outcome": "fail" if problems else "pass", "cause": problems[0] if problems else ""}
        print_json(outcome | {"simulated": loaded.simulated, "findings": list(map(asdict, findings))})
    else:
        for finding in findings:
            print(f"{'ok' if finding.ok else 'PROBLEM':8}{finding.role:9}{finding.text}")
        verdict = f"{len(problems)} problem{'s' * (len(problems) > 1)}" if problems else "no problem found"
        print(f"{loaded.name} ({'simulated' if loaded.simulated else 'REAL'}): {verdict}")
    raise typer.Exit(status)
