#!/usr/bin/env python3
"""Measures the two figures of docs/jank.md that need processes of their own.

Usage: jank.py FRAMELOOP busy [SCENE] [ROUNDS]   median frame time, alone and beside two busy processes
       jank.py FRAMELOOP long                    time and memory to report on long recordings
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median


@contextmanager
def busy_processes(count: int) -> Iterator[None]:
    children = [subprocess.Popen(["sh", "-c", "while :; do :; done"]) for _ in range(count)]
    try:
        yield
    finally:
        for child in children:
            child.kill()
            child.wait()


def busy(frameloop: str, scene: str = "list", rounds: str = "15") -> None:
    for clock in ["cpu", "real"]:
        command = [frameloop, "bench", scene, "--clock", clock, "--frames=90", "--warmup=10", "--json"]
        reports: dict[int, list[dict]] = {0: [], 2: []}
        # Quiet and busy runs take turns, since the machine's own speed drifts.
        for _ in range(int(rounds)):
            for count, runs in reports.items():
                with busy_processes(count):
                    runs.append(json.loads(subprocess.check_output(command)))
        for rank in ["p50", "p95"]:
            quiet, loaded = (median(r["frame_time_ms"][rank] for r in runs) for runs in reports.values())
            print(f"{scene} {clock} {rank}: {quiet:.2f} ms quiet, {loaded:.2f} ms busy, {loaded / quiet - 1:+.1%}")
        late = [[frame["cause"] for r in runs for frame in r["late_frames"]] for runs in reports.values()]
        print(f"  late frames: {len(late[0])} quiet, {len(late[1])} busy ({late[1].count('preempted')} preempted)")


def lengthen(short: Path, long: Path, frames: int) -> None:
    """Repeats a recording's frames, later and later, until there are `frames` of them."""
    header, *lines, footer = short.read_text().splitlines()
    records = [json.loads(line) for line in lines]
    length = records[-1]["presented"] - records[0]["presented"] + records[0]["period"]

    def template(value: object, times: list[int]) -> str:
        if isinstance(value, dict):
            return "{" + ",".join(f'"{key}":{template(item, times)}' for key, item in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ",".join(template(item, times) for item in value) + "]"
        # A simulated clock starts at one second, and no duration here is that long.
        if isinstance(value, int) and value >= 10**9:
            times.append(value)
            return "%d"
        return json.dumps(value)

    templates = []
    for record in records:
        times: list[int] = []
        del record["number"]
        templates.append(('{"number":%d,' + template(record, times)[1:] + "\n", times))
    with long.open("w") as out:
        print(header, file=out)
        for number in range(frames):
            repeat, index = divmod(number, len(records))
            text, times = templates[index]
            out.write(text % (number, *(time + repeat * length for time in times)))
        print(footer, file=out)


def long(frameloop: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, file = Path(folder, "short"), Path(folder, "long")
        exports = ["--csv=/dev/null", "--html=/dev/null", "--trace=/dev/null"]
        for name, load in [("1% late", "--stall=message:50:41"), ("all late", "--draw-ms=40")]:
            bench = ["bench", "synthetic", "--clock=simulated", "--warmup=0", "--frames=100", load]
            subprocess.run([frameloop, *bench, "--record", short], check=True, stdout=subprocess.DEVNULL)
            for frames, options in [(100_000, []), (1_000_000, []), (1_000_000, exports)]:
                if not options:
                    lengthen(short, file, frames)
                with Path(folder, "report").open("w+b") as out:
                    child = subprocess.Popen([frameloop, "report", file, "--json", *options], stdout=out)
                    _, status, usage = os.wait4(child.pid, 0)
                    out.seek(0)
                    assert status == 0 and f'"frames": {frames},'.encode() in out.read(200)
                print(
                    f"{name}, {frames} frames, {file.stat().st_size / 1e6:.0f} MB"
                    f"{', every export' if options else ''}: {usage.ru_utime + usage.ru_stime:.2f} s "
                    f"of CPU, peak {usage.ru_maxrss / 1024:.0f} MB"
                )


if __name__ == "__main__":
    match sys.argv[1:]:
        case [frameloop, "busy", *rest]:
            busy(frameloop, *rest)
        case [frameloop, "long"]:
            long(frameloop)
        case _:
            sys.exit(__doc__)
