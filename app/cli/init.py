"""`ipmsm-bench init`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.console import JsonFlag, print_json


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write them.")] = Path(),
    json: JsonFlag = False,
) -> None:
    """Write a commented rig file and sequence to start from."""
    import app.rigs
    from app.records.output import new_file, refuse_existing

    files = {"rig": folder / "rig.toml", "sequence": folder / "sequence.toml"}
    for path in files.values():
        refuse_existing(path)
    for path in files.values():
        with new_file(path) as file:
            file.write((Path(app.rigs.__file__).parent / "templates" / path.name).read_bytes())
    if json:
        print_json({kind: str(path) for kind, path in files.items()})
    else:
        print("Wrote {rig} and {sequence}. Try: ipmsm-bench run {sequence} --rig {rig}".format(**files))
