#!/usr/bin/env python3
"""Decodes frameloop's traces with Perfetto's own schema, and checks them against the CSV.

Usage: check_trace.py FRAMELOOP [RECORDING...]

With no recording it checks the kept version 1 file and benchmarks with every kind of stall.
It needs `pip install perfetto==0.14.0`, whose schema has the frame timeline built in.
"""

import csv
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from perfetto.protos.perfetto.trace.perfetto_trace_pb2 import (
    FrameTimelineEvent,
    Trace,
    TracePacket,
    TrackEvent,
)

ROOT = Path(__file__).resolve().parent.parent
CALLBACKS = ["message", "idle", "watch", "input", "animation", "traversal", "commit"]
JANK_OF_CAUSE = {
    **dict.fromkeys(CALLBACKS, FrameTimelineEvent.JANK_APP_DEADLINE_MISSED),
    "compositor": FrameTimelineEvent.JANK_SF_CPU_DEADLINE_MISSED,
    "stuffing": FrameTimelineEvent.JANK_BUFFER_STUFFING,
    "display": FrameTimelineEvent.JANK_DISPLAY_HAL,
    "unknown": FrameTimelineEvent.JANK_UNKNOWN,
}
Row = dict[str, str]


def decode(data: bytes) -> list[TracePacket]:
    trace = Trace.FromString(data)
    size = trace.ByteSize()
    trace.DiscardUnknownFields()
    assert trace.ByteSize() == size, "a field is not in Perfetto's schema"
    assert all(packet.trusted_packet_sequence_id for packet in trace.packet)
    return list(trace.packet)


def check_tracks(packets: list[TracePacket], rows: list[Row]) -> None:
    """Tracks are declared before use, and their slices nest and are in order."""
    depth: dict[int, int] = {}
    cursor: dict[int, int] = defaultdict(int)
    names: Counter[str] = Counter()
    threads: set[str] = set()
    flows: set[int] = set()
    ended_flows = 0
    for packet in packets:
        if packet.HasField("track_descriptor"):
            track = packet.track_descriptor
            assert track.uuid and track.uuid not in depth, "a track is declared twice"
            assert not track.parent_uuid or track.parent_uuid in depth
            depth[track.uuid] = 0
            threads.add(track.thread.thread_name)
        if not packet.HasField("track_event"):
            continue
        event = packet.track_event
        assert event.track_uuid in depth, "an event comes before its track"
        if event.type in (TrackEvent.TYPE_SLICE_BEGIN, TrackEvent.TYPE_SLICE_END):
            assert packet.timestamp >= cursor[event.track_uuid], "slices overlap"
            cursor[event.track_uuid] = packet.timestamp
            depth[event.track_uuid] += 1 if event.type == TrackEvent.TYPE_SLICE_BEGIN else -1
            assert depth[event.track_uuid] >= 0, "a slice ends that did not begin"
        names[event.name] += 1
        flows.update(event.flow_ids)
        assert flows.issuperset(event.terminating_flow_ids), "a flow ends that did not begin"
        ended_flows += len(event.terminating_flow_ids)
    assert not any(depth.values()), "a slice does not end"
    assert threads >= {row["source"] for row in rows}
    frames = sum(count for name, count in names.items() if name.startswith("Choreographer#doFrame"))
    assert frames == len(rows)
    assert ended_flows == sum(1 for row in rows if row["latched_ms"])
    for row in rows:
        assert not row["site"] or f"{row['cause']} {row['site']}" in names, row


def check_timelines(packets: list[TracePacket], rows: list[Row]) -> None:
    """Each frame has an expected and an actual slice, with the CSV's times and verdict."""
    starts = defaultdict(list)
    ends: dict[int, int] = {}
    for packet in packets:
        kind = packet.frame_timeline_event.WhichOneof("event")
        if kind == "frame_end":
            cookie = packet.frame_timeline_event.frame_end.cookie
            assert cookie not in ends, "a cookie is used twice"
            ends[cookie] = packet.timestamp
        elif kind:
            starts[kind].append((packet.timestamp, getattr(packet.frame_timeline_event, kind)))
    everything = [start for group in starts.values() for start in group]
    assert sorted(event.cookie for _, event in everything) == sorted(ends)
    assert all(event.token and event.pid and ends[event.cookie] >= at for at, event in everything)
    displays = [event.token for _, event in starts["actual_display_frame_start"]]
    assert displays == [event.token for _, event in starts["expected_display_frame_start"]]

    expected, actual = starts["expected_surface_frame_start"], starts["actual_surface_frame_start"]
    for row, (due, plan), (woke, frame) in zip(rows, expected, actual, strict=True):
        for column, nanos in [("due_ms", due), ("woke_ms", woke), ("deadline_ms", ends[plan.cookie])]:
            assert abs(float(row[column]) * 1e6 - nanos) < 2, (column, row)
        assert (plan.token, plan.layer_name) == (frame.token, row["source"])
        assert not row["latched_ms"] or frame.display_frame_token in displays
        if row["dropped"] == "true":
            assert frame.present_type == FrameTimelineEvent.PRESENT_DROPPED
        elif row["outcome"] == "on-time":
            assert frame.present_type == FrameTimelineEvent.PRESENT_ON_TIME
            assert frame.jank_type == FrameTimelineEvent.JANK_NONE
        else:
            assert frame.present_type == FrameTimelineEvent.PRESENT_LATE
        if row["cause"] in JANK_OF_CAUSE:
            assert frame.jank_type & JANK_OF_CAUSE[row["cause"]], row


def sampled_functions(packets: list[TracePacket]) -> set[str]:
    """The functions of the samples, each of whose stacks is defined before its use."""
    sequences: dict[int, tuple[dict[int, str], dict[int, str], dict[int, list[str]]]] = {}
    seen: set[str] = set()
    for packet in packets:
        # Each sequence of packets has interned data of its own.
        if packet.sequence_flags & TracePacket.SEQ_INCREMENTAL_STATE_CLEARED:
            sequences.pop(packet.trusted_packet_sequence_id, None)
        names, frames, stacks = sequences.setdefault(packet.trusted_packet_sequence_id, ({}, {}, {}))
        interned = packet.interned_data
        names.update({name.iid: name.str.decode() for name in interned.function_names})
        frames.update({frame.iid: names[frame.function_name_id] for frame in interned.frames})
        for stack in interned.callstacks:
            stacks[stack.iid] = [frames[frame] for frame in stack.frame_ids]
        if packet.HasField("perf_sample"):
            seen.update(stacks[packet.perf_sample.callstack_iid])
    return seen


def check(frameloop: str, command: list[str]) -> set[str]:
    with tempfile.TemporaryDirectory() as folder:
        trace, table = Path(folder, "trace"), Path(folder, "csv")
        arguments = [frameloop, *command, "--trace", str(trace), "--csv", str(table)]
        subprocess.run(arguments, check=True, stdout=subprocess.DEVNULL)
        packets = decode(trace.read_bytes())
        rows = list(csv.DictReader(table.read_text().splitlines()))
    assert rows, "no frames"
    check_tracks(packets, rows)
    check_timelines(packets, rows)
    print(f"ok: {len(rows)} frames, {len(packets)} packets from {' '.join(command[:2])}")
    return sampled_functions(packets)


def main(frameloop: str, *recordings: str) -> None:
    for recording in recordings or [str(ROOT / "tests/jank/data/version-1.jsonl")]:
        check(frameloop, ["report", recording])
    if not recordings:
        causes = enumerate([*CALLBACKS, "compositor"], start=1)
        stalls = [f"--stall={cause}:{index * 20}:45" for index, cause in causes]
        check(frameloop, ["bench", "synthetic", "--clock=simulated", "--frames=200", *stalls])
        stalled = ["bench", "synthetic", "--clock=cpu", "--frames=30", "--stall=message:10:80"]
        functions = check(frameloop, stalled)
        assert any("work" in function for function in functions), functions


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
