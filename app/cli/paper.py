"""`ipmsm-bench paper`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.console import JsonFlag, print_json, progress_bar


def command(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder for the figures and table.")] = None,
    json: JsonFlag = False,
) -> None:
    """Repeat the paper's simulation and experiments, and set its claims beside our results."""
    from rich.console import Console
    from rich.table import Table

    from app.cli.session import showing_compilation
    from app.paper.reproduce import reproduce

    with showing_compilation(), progress_bar("Repeating the paper") as progress:
        results = reproduce(out, progress)
    if json:
        print_json(results)
        return
    table = Table("Topic", "The paper", "Our result", "Agrees", show_lines=True)
    for claim in results["claims"]:
        table.add_row(claim["topic"], claim["paper"], claim["ours"], "yes" if claim["agrees"] else "NO")
    Console().print(table)
    print(f"The figures and this table are in {results['folder']}")
