"""Wall time of whole commands, start-up included, once compiled: python benchmarks/commands.py"""

import subprocess
import sys
import tempfile
import time

#: Each command, and its target in seconds.
COMMANDS = {
    "run constant-speed --fast --set duration_s=300": 6,
    "sweep constant-speed --grid injection.frequency_hz=200:500:10 --grid injection.amplitude_v=1:4:10": 20,
    "paper": 60,
}


def wall_time_s(command: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        arguments = [sys.executable, "-m", "app.cli.main", *command.split(), "--out", folder]
        subprocess.run(arguments, check=True, capture_output=True)
        return time.perf_counter() - started


def main() -> None:
    wall_time_s("run standstill --fast")
    for command, target_s in COMMANDS.items():
        print(f"{wall_time_s(command):6.1f} s (target {target_s} s)  {command}", flush=True)


if __name__ == "__main__":
    main()
