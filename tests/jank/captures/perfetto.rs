//! Perfetto's frame timeline, and our own traces.

use frameloop::jank::{Format, Reader};

use super::files::{self, deflate, field, timeline_packets, zstd};
use super::{assert_near, assert_refused, has_note, late, millis, report};
use crate::frames::write;
use crate::recordings::{VERSION_1, read};

#[test]
fn the_timeline_gives_the_app_s_frames_with_android_s_verdict() {
    let report = report(timeline_packets().concat());
    assert_eq!(
        (report.sources.len(), &*report.sources[0].source),
        (1, "com.example/Main#1[42]")
    );
    assert_eq!(
        late(&report),
        ["frame 30 missed 2 vsyncs: the app took 28 ms"]
    );
    assert_eq!(
        (report.measured_presents, &*report.inferred),
        (60, &[("period", 60)][..])
    );
    assert_near(millis(report.period), 10.0);
    assert_near(millis(report.overrun.max), 18.0);
}

#[test]
fn packets_may_be_in_any_order_compressed_or_among_others() {
    let mut packets = timeline_packets();
    let clean = report(packets.concat());
    fastrand::Rng::with_seed(1).shuffle(&mut packets);
    let (first, second) = packets.split_at(200);
    let other = field(1, &field(1, &[0xff; 300]));
    let deflated = field(1, &field(50, &deflate(&first.concat())));
    let zstd = field(1, &field(133, &zstd(&second.concat())));
    assert_eq!(report([other.clone(), deflated, zstd].concat()), clean);
    assert_refused(
        field(1, &field(2, &[1, 2, 3])),
        "android.surfaceflinger.frametimeline",
    );
    assert_refused([packets.concat(), vec![0x55; 9]].concat(), "is damaged");
}

#[test]
fn a_frame_whose_end_is_missing_is_left_out_and_one_with_no_plan_is_marked() {
    let mut packets = timeline_packets();
    packets.pop();
    packets.drain(..2);
    let report = report(packets.concat());
    assert!(
        report.frames == 59 && has_note(&report, "1 frame whose end"),
        "{report}"
    );
    assert!(report.inferred.contains(&("deadline", 1)));
}

#[test]
fn our_trace_reads_back_with_nothing_lost() {
    let (run, frames) = read(VERSION_1.as_bytes());
    assert_eq!(read(&write(Format::Trace, &run, &frames)), (run, frames));
}

#[test]
fn a_trace_with_no_recording_in_it_reads_by_its_timeline() {
    let report = report(include_bytes!("../data/timeline-only.pftrace"));
    assert_eq!(
        (report.frames, report.janky, report.missed_vsyncs),
        (12, 1, 3),
        "{report}"
    );
    assert_near(millis(report.period), 16.667);
}

#[test]
fn every_capture_survives_a_recording_and_a_trace() {
    for (name, bytes) in files::all() {
        let (run, frames) = read(&bytes);
        for format in [Format::Recording, Format::Trace] {
            let copy = write(format, &run, &frames);
            assert_eq!(
                Reader::new(&*copy).unwrap().report().unwrap(),
                report(&bytes),
                "{name}"
            );
        }
        let table = String::from_utf8(write(Format::Csv, &run, &frames)).unwrap();
        assert_eq!(table.lines().count(), 61, "{name}");
    }
}
