#!/usr/bin/env python3
"""Counts how often `frameloop compare` fails equal code, a 15% slowdown, and three new hitches.

Usage: gate.py TOOL TRIALS RUNS SCENE [OPTION...]

Each side is RUNS runs of 600 frames on the cpu clock, beside two busy processes.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter

CASES = {
    "equal code": [],
    "15% slower": ["--slowdown=1.15"],
    # At 60 Hz each misses one vsync. One of 20 ms, just after a frame, misses none.
    "three hitches": [f"--stall=message:{frame}:25" for frame in (100, 300, 500)],
}


def trial(tool: str, bench: list[str], folder: str) -> dict[str, str]:
    def record(name: str, options: list[str]) -> str:
        command = [tool, *bench, *options, "--record", f"{folder}/{name}"]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return f"{folder}/{name}"

    old = record("old", [])
    findings = {}
    for case, options in CASES.items():
        ran = subprocess.run([tool, "compare", "--json", old, record("new", options)], capture_output=True, check=False)
        needed = json.loads(ran.stdout)["runs_needed"]
        findings[case] = "fails" if ran.returncode == 1 else "cannot tell" if needed else "passes"
    return findings


def main() -> None:
    tool, trials, runs, *scene = sys.argv[1:]
    bench = ["bench", *scene, "--clock=cpu", "--frames=600", f"--runs={runs}"]
    counts: dict[str, Counter[str]] = {case: Counter() for case in CASES}
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2)]
    try:
        for _ in range(int(trials)):
            with tempfile.TemporaryDirectory() as folder:
                for case, finding in trial(tool, bench, folder).items():
                    counts[case][finding] += 1
    finally:
        for process in busy:
            process.kill()
    for case, count in counts.items():
        print(f"{case:<14}", ", ".join(f"{finding}: {count[finding]}" for finding in ("fails", "cannot tell", "passes")))


if __name__ == "__main__":
    main()
