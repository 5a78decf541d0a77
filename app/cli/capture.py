"""`ipmsm-bench capture`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.console import JsonFlag, OverwriteFlag, RigOption, SetOption, print_json, progress_bar, tell


def command(
    rig: RigOption,
    out: Annotated[Path, typer.Option(metavar="F.npz", help="The new capture.")],
    seconds: Annotated[float, typer.Option(metavar="S", help="Rounded up to the scope's next timebase.")] = 2.0,
    settings: SetOption = None,
    overwrite: OverwriteFlag = False,
    json: JsonFlag = False,
) -> None:
    """Take a deep-memory record with the rig's oscilloscope, while something else drives the rig."""
    import numpy as np

    from app.documents import parse_assignment
    from app.lab.capture import capture
    from app.rigs.rig import load_rig

    loaded = load_rig(rig, dict(map(parse_assignment, settings or [])))
    with progress_bar("Capturing") as progress:
        record = capture(loaded, out, seconds, progress, overwrite)
    samples = len(next(iter(record.signals.values())))
    clipped = {name: count for name, values in record.signals.items() if (count := int(np.isinf(values).sum()))}
    for name, count in clipped.items():
        tell(f"Warning: {count} samples of {name} are off the screen; raise its volts_per_div")
    if json:
        facts = {"samples": samples, "sample_interval_s": record.interval_s, "signals": list(record.signals)}
        print_json({"outcome": "pass", "file": str(out), **facts, "clipped_samples": clipped})
    else:
        print(f"{samples} samples of {', '.join(record.signals)} over {samples * record.interval_s:.4g} s")
        print(f"Saved in {out}")
