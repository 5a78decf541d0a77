"""`ipmsm-bench gui`."""

import typer

from app.cli.console import EXIT_INTERRUPTED, EXIT_TRIPPED, CalibrationOption, RigOption, tell
from app.errors import InputError


def command(rig: RigOption = "paper-bench", calibration: CalibrationOption = None) -> None:
    """Open the window."""
    from app.gui.display import NO_DISPLAY, has_display

    if not has_display():
        raise InputError(NO_DISPLAY)
    from app.bench.bench import Bench
    from app.bench.energising import closing_statement
    from app.bench.operations import shout

    bench = Bench(rig, calibration)
    try:
        from app.gui.application import run_window
    except ImportError as error:
        raise InputError(f"Qt cannot be loaded ({error}). Without it, try: ipmsm-bench run speed-reversal") from None
    last, simulated, interrupted = run_window(bench)
    if last.bus_live and not simulated:
        tell(closing_statement(last))
    if last.alarms:
        tell("\a" + "\n".join(["!" * 78, shout(last.alarms), "!" * 78]))
        raise typer.Exit(EXIT_TRIPPED)
    if interrupted:
        raise typer.Exit(EXIT_INTERRUPTED)
