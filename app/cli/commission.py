"""`ipmsm-bench commission`."""

from collections.abc import Sequence
from itertools import groupby, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.console import (
    JsonFlag,
    MapOption,
    OverwriteFlag,
    RigOption,
    SeedOption,
    SetOption,
    YesFlag,
    print_json,
    progress_bar,
    tell,
)
from app.errors import BenchError, InputError

if TYPE_CHECKING:
    from app.bench.checklist import Stage
    from app.findings.findings import Findings


def command(
    out: Annotated[Path, typer.Option(metavar="F", help="The new calibration file.")],
    capture: Annotated[
        list[Path] | None, typer.Argument(metavar="[CAPTURE]", help="With an encoder angle. Without it, the rig turns.")
    ] = None,
    rig: RigOption = "paper-bench",
    export: Annotated[Path | None, typer.Option(metavar="F", help="Also write the flux map: F.csv or F.mat.")] = None,
    mapping: MapOption = None,
    settings: SetOption = None,
    seed: SeedOption = 0,
    fast: Annotated[bool, typer.Option("--fast", hidden=True)] = False,  # a simulated rig always is
    overwrite: OverwriteFlag = False,
    yes: YesFlag = False,
    json: JsonFlag = False,
) -> None:
    """Calibrate on the rig, or from a capture that has an encoder angle."""
    from app.bench.checklist import stages_of
    from app.cli.session import confirm_energising, connected, introduce, showing_compilation
    from app.documents import parse_assignment
    from app.findings.export import check_map_name
    from app.findings.findings import Findings
    from app.records.output import refuse_unwritable
    from app.records.writer import new_run_folder
    from app.rigs.calibration_files import save_calibration
    from app.rigs.rig import load_rig

    if mapping and not capture:
        raise InputError("--map names the channels of a capture, and none was given")
    refuse_unwritable(out, overwrite)
    if export:
        check_map_name(export, overwrite)
        if export.absolute() == out.absolute():
            raise InputError(f"--out and --export both name {out}")
    overrides = dict(map(parse_assignment, settings or []))
    loaded = load_rig(rig, overrides | {"calibration": None, "commissioning.automatic": False})
    samples = None
    if capture:
        from app.captures.calibrate import commission_capture

        introduce(loaded, motor_only=True)
        with showing_compilation(), progress_bar("Commissioning") as progress:
            calibration = commission_capture(capture, loaded, mapping=mapping or (), progress=progress)
        save_calibration(calibration, out, overwrite)
    else:
        from app.bench.bench import Bench

        bench = Bench(loaded, fast=fast or loaded.simulated, seed=seed)
        introduce(loaded)
        confirm = confirm_energising(loaded, bench.commissioning_plan().energising(loaded), yes)
        with connected(bench), showing_compilation(), progress_bar("Commissioning") as progress:
            samples = new_run_folder("commissioning")
            try:
                calibration = bench.commission(confirm=confirm, progress=progress, run_folder=samples)
            except BenchError:
                tell("\n".join(_checklist(bench.snapshot().bring_up)))
                raise
            except KeyboardInterrupt:
                tell(f"To fit what was recorded: ipmsm-bench commission {samples} --rig {rig} --out {out}")
                raise
            try:
                save_calibration(calibration, out, overwrite)
            except InputError as error:
                raise InputError(
                    f"{error}. To fit its samples again: ipmsm-bench commission {samples} --rig {rig}"
                ) from None
    findings = Findings(calibration, loaded)
    for warning in findings.warnings if json or not calibration.bring_up else ():
        tell(f"Warning: {warning}")
    if not json:
        _show(findings)
        if calibration.bring_up:
            print(*_checklist(stages_of(calibration.bring_up, calibration.findings)), sep="\n")
        if samples:
            print(f"The samples are in {samples}")
        print(f"Saved in {out}. For its maps: ipmsm-bench report {out}" + f" --rig {rig}" * bool(loaded.flux_map))
    if export:
        try:
            findings.export(export, overwrite)
        except InputError as error:
            raise InputError(f"{out} is saved, but {error}") from None
    if json:
        files = {"outcome": "pass", "file": str(out), "flux_map_file": str(export) if export else None}
        files["run"] = str(samples) if samples else None
        print_json(files | calibration.model_dump() | findings.as_json())
    elif export:
        print(f"The flux map is in {export}")


def _show(findings: "Findings") -> None:
    from app.findings.findings import ABOUT_VALUES

    rows: list[tuple[str, ...]] = []
    for group, values in groupby(findings.values, lambda value: value.group):
        rows.append((group, "", "", "") if rows else (group, "found", "nameplate", "off by"))
        rows += [(f"  {value.label()}", value.in_words(), *value.beside_nameplate()) for value in values]
    _print_table(rows)
    print(ABOUT_VALUES, end="\n\n")
    if findings.harmonics:
        sizes = [(f"  {x.name}", f"{100 * x.at_no_current:.2f}", f"{100 * x.largest:.2f}") for x in findings.harmonics]
        _print_table([("Harmonics (%)", "no current", "largest", "uncertainty not determined"), *sizes])
    else:
        print(f"Harmonics: {findings.no_harmonics_reason}")
    errors = [
        (f"  {name}", *("not valid" if rmsd is None else f"{rmsd:.4f}" for rmsd in pair))
        for name, pair in findings.errors_rad.items()
    ]
    print()
    _print_table([("RMSD (rad)", "before", "after"), *errors])
    print(findings.quality, "", *findings.notes, sep="\n")


def _checklist(stages: Sequence["Stage"]) -> list[str]:
    return ["", *(f"{stage.status:11}{stage.title}{': ' * bool(stage.text)}{stage.text}" for stage in stages), ""]


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    for row in rows:
        print("   ".join(map(str.ljust, row, widths)).rstrip())
