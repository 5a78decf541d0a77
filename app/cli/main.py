"""The `ipmsm-bench` command: its table of subcommands, and errors turned into exit statuses."""

import importlib
import io
import os
import signal
import sys
from types import FrameType

import typer

from app import __version__
from app.cli.console import EXIT_BAD_INPUT, EXIT_INTERRUPTED, EXIT_TRIPPED, print_json, tell
from app.errors import InputError, RigError, StoppedError
from hal.errors import DeviceError

#: Each is the function `command` of the module of that name beside this one.
COMMANDS = (
    "gui", "run", "commission", "replay", "inspect", "paper", "sweep", "advise",
    "report", "export", "init", "check", "emulate", "firmware", "capture", "benchmark",
)  # fmt: skip


def main() -> None:
    arguments = sys.argv[1:]
    if arguments == ["--version"]:
        print(f"ipmsm-bench {__version__}")
        return
    if not arguments or arguments[0].startswith("--rig"):
        arguments = ["gui", *arguments]
    _prepare_process()
    try:
        _build(arguments[0])(arguments, prog_name="ipmsm-bench")
    except (InputError, OSError) as error:
        _fail(error, "error", EXIT_BAD_INPUT, arguments)
    except (RigError, DeviceError) as error:
        _fail(error, "tripped", EXIT_TRIPPED, arguments)
    except (KeyboardInterrupt, StoppedError):
        _fail("interrupted", "aborted", EXIT_INTERRUPTED, arguments)
    except SystemExit as ending:
        # Typer has already turned Ctrl+C and a mistake in the arguments into an exit, with no JSON.
        reason = ending.__context__
        if reason and isinstance(reason.__cause__, KeyboardInterrupt):
            _fail("interrupted", "aborted", EXIT_INTERRUPTED, arguments)
        if "--json" in arguments and (describe := getattr(reason, "format_message", None)) and ending.code == 2:
            print_json({"outcome": "error", "cause": describe()})
        raise


def _build(wanted: str) -> typer.Typer:
    cli = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    cli.callback(help="Runs a two-motor drives bench. With no command, opens the window.")(lambda: None)
    for name in [wanted] if wanted in COMMANDS else COMMANDS:
        cli.command(name)(importlib.import_module(f"app.cli.{name}").command)
    return cli


def _prepare_process() -> None:
    # The matrices here are small: BLAS threads only spin, and take a core from acquisition.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A request to terminate takes the same safe way out as Ctrl+C.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and (name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
            signal.signal(getattr(signal, name), _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page lacks θ and γ


def _interrupt(_signal: int, _frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def _fail(cause: object, outcome: str, status: int, arguments: list[str]) -> None:
    tell(f"ipmsm-bench: {cause}")
    if "--json" in arguments:
        from app.finding_text import sentence

        findings = getattr(cause, "findings", ())
        found = {"warnings": [*map(sentence, findings)], "findings": [each.model_dump() for each in findings]}
        print_json({"outcome": outcome, "cause": str(cause)} | found)
    sys.exit(status)


if __name__ == "__main__":
    main()
