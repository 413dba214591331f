#!/usr/bin/env python3
"""Measures the time and memory to report on six minutes and an hour at 500 fps, in each format.

Usage: captures.py TOOL [FORMAT...]
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from itertools import accumulate

MS = 1_000_000


def intervals(frames: int) -> Iterator[int]:
    """In ns. One frame in a thousand stalls."""
    return (12 * MS if number % 1000 == 500 else 2 * MS for number in range(frames))


def times(frames: int) -> Iterator[tuple[int, int]]:
    """When each frame is handed over, and how long after the one before."""
    return zip((1000 * MS + time for time in accumulate(intervals(frames))), intervals(frames))


def presentmon(frames: int) -> Iterator[bytes]:
    yield b"Application,ProcessID,SwapChainAddress,PresentMode,SyncInterval,TimeInMs,MsBetweenPresents,MsInPresentAPI,"
    yield b"MsRenderPresentLatency,MsUntilDisplayed,MsCPUBusy,MsCPUWait" + b"".join(b",Sensor%d" % n for n in range(20))
    for time, interval in times(frames):
        values = (time / MS, interval / MS, interval / MS - 0.1, b",16.59930000" * 20)
        yield b"\ngame.exe,7,0x2A70D2CAC00,Hardware: Independent Flip,0,%.4f,%.4f,0.1,0.7,1.5,%.4f,0.1%s" % values
    yield b"\n"


def capframex(frames: int) -> Iterator[bytes]:
    yield b'{"Info":{"ProcessName":"game.exe"},"Runs":[{"CaptureData":{'
    columns: dict[bytes, Callable[[int, int], bytes]] = {
        b"TimeInSeconds": lambda time, _: b"%.6f" % (time / 1e9),
        b"MsBetweenPresents": lambda _, interval: b"%.3f" % (interval / MS),
        b"MsInPresentAPI": lambda *_: b"0.1",
        b"MsUntilRenderComplete": lambda *_: b"0.7",
        b"MsUntilDisplayed": lambda *_: b"1.5",
        b"SyncInterval": lambda *_: b"0",
        b"Dropped": lambda *_: b"false",
    }
    for index, (name, value) in enumerate(columns.items()):
        yield b"," * bool(index) + b'"%s":[' % name
        yield from (b"," * bool(number) + value(*frame) for number, frame in enumerate(times(frames)))
        yield b"]"
    yield b"}}]}"


def mangohud(frames: int) -> Iterator[bytes]:
    yield b"os,cpu,gpu,ram,kernel,driver\n,,,,,\nfps,frametime,cpu_load,gpu_load,cpu_temp,gpu_temp,elapsed\n"
    for time, interval in times(frames):
        yield b"%.3f,%.3f,20,27,30.5,34,%d\n" % (1e9 / interval, interval / MS, time)


def gfxinfo(frames: int) -> Iterator[bytes]:
    yield b"---PROFILEDATA---\nFlags,FrameTimelineVsyncId,IntendedVsync,Vsync,HandleInputStart,AnimationStart,"
    yield b"PerformTraversalsStart,DrawStart,SyncQueued,SyncStart,IssueDrawCommandsStart,SwapBuffers,"
    yield b"SwapBuffersCompleted,GpuCompleted,FrameCompleted,FrameDeadline,FrameInterval,\n"
    for number, (time, _) in enumerate(times(frames)):
        yield b"%d," * 17 % (0, number, *range(time, time + 1_300_000, 100_000), time + 2 * MS, 2 * MS) + b"\n"
    yield b"---PROFILEDATA---\n"


def latency(frames: int) -> Iterator[bytes]:
    yield b"%d\n" % (2 * MS)
    yield from (b"%d\t%d\t%d\n" % (time, time + 2 * MS, time + MS) for time, _ in times(frames))


def varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def message(fields: dict[int, int | bytes]) -> bytes:
    return b"".join(
        varint(tag << 3) + varint(value) if isinstance(value, int) else varint(tag << 3 | 2) + varint(len(value)) + value
        for tag, value in fields.items()
    )


def perfetto(frames: int) -> Iterator[bytes]:
    for number, (time, _) in enumerate(times(frames)):
        display: dict[int, int | bytes] = {2: number * 2 + 2, 3: 1}
        surface: dict[int, int | bytes] = {2: number * 2 + 1, 3: number * 2 + 2, 4: 42, 5: b"TX - com.example/Main#1"}
        slices = {1: display, 2: display | {4: 1, 7: 1}, 3: surface, 4: surface | {6: 1, 9: 1, 11: 1}}
        for kind, fields in slices.items():
            cookie, start = number * 4 + kind, time + (kind < 3) * MS
            yield message({1: message({8: start, 76: message({kind: message({1: cookie} | fields)})})})
            yield message({1: message({8: start + MS, 76: message({5: message({1: cookie})})})})


def main() -> None:
    tool, *names = sys.argv[1:]
    for write in (presentmon, capframex, mangohud, gfxinfo, latency, perfetto):
        for frames in (180_000, 1_800_000) if not names or write.__name__ in names else ():
            with tempfile.NamedTemporaryFile() as file, tempfile.TemporaryFile() as out:
                file.writelines(write(frames))
                file.flush()
                child = subprocess.Popen([tool, "report", "--json", file.name], stdout=out)
                _, status, usage = os.wait4(child.pid, 0)
                out.seek(0)
                assert status == 0 and json.load(out)["frames"] == frames
                seconds, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
                size = f"{frames:>9} frames, {file.tell() / 1e6:4.0f} MB"
                print(f"{write.__name__:<11}{size}: {seconds:5.2f} s of CPU, peak {megabytes:3.0f} MB", flush=True)


if __name__ == "__main__":
    main()
