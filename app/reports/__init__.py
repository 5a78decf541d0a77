"""Reports of runs: HTML pages, figures for papers and JUnit XML."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from app.records.reader import Run


def write_report(
    runs: "Sequence[Run]", out: Path | None = None, figures: str | None = None, overwrite: bool = False
) -> Path:
    """Writes one run's HTML report, or a comparison of several, and returns its path.

    Without `out` it takes an unused name in the first run's folder. With `figures` as "pdf" or "svg", each figure is
    also saved in a folder beside the page.
    """
    from app.reports import report  # matplotlib takes a second to import

    return report.write_report(runs, out, figures, overwrite)
