#!/usr/bin/env python3
"""The demo's frame rate, CPU use and memory, with its apps as threads and as processes.

Run it after `cargo build --release`, under `xvfb-run -s "-screen 0 1920x1080x24"` or on a desktop.
Further arguments go to `frameloop demo`.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

TOOL = Path(__file__).resolve().parent.parent / "target/release/frameloop"
ROUNDS = 11


class Run(NamedTuple):
    fps: float
    cores: float
    megabytes: float


def run(arguments: list[str]) -> Run:
    command = [str(TOOL), "demo", "--frames", "600", "--json", *arguments]
    start = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as demo:
        summary = json.load(demo.stdout)
        # This counts the children that the demo has waited for, too.
        _, _, usage = os.wait4(demo.pid, 0)
    cores = (usage.ru_utime + usage.ru_stime) / (time.monotonic() - start)
    return Run(summary["fps"], cores, usage.ru_maxrss / 1024)


def main() -> None:
    arguments = sys.argv[1:]
    rounds = [(run(arguments), run([*arguments, "--processes"])) for _ in range(ROUNDS)]
    for name, runs in zip(["threads", "processes"], zip(*rounds)):
        fps, cores, megabytes = map(median, zip(*runs))
        print(f"{name}: {fps:.1f} fps, {cores:.1%} of a core, {megabytes:.0f} MB in the largest process")
    ratios = sorted(apart.cores / together.cores for together, apart in rounds)
    print(f"processes take {median(ratios):.2f} times the CPU ({ratios[0]:.2f} to {ratios[-1]:.2f})")


if __name__ == "__main__":
    main()
