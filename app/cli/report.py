"""`ipmsm-bench report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from app.cli.console import JsonFlag, print_json


class FigureFormat(StrEnum):
    PDF = "pdf"
    SVG = "svg"


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="One run's folder, or several to compare.")],
    out: Annotated[
        Path | None, typer.Option(metavar="F.html", help="By default a new file in the first run's folder.")
    ] = None,
    figures: Annotated[FigureFormat | None, typer.Option(help="Also save each figure, in F-figures/.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace F.html if it exists.")] = False,
    json: JsonFlag = False,
) -> None:
    """Write a self-contained HTML report of a run, or a comparison of runs."""
    from app.records.reader import open_run

    opened = [open_run(run) for run in runs]

    from app.reports.report import figures_folder, write_report

    page = write_report(opened, out, figures.value if figures else None, overwrite)
    if json:
        print_json({"report": str(page), "figures": str(figures_folder(page)) if figures else None})
    else:
        print(page, *([figures_folder(page)] if figures else []), sep="\n")
