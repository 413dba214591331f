//! Real captures, against figures that were worked out from them by other means.

use std::path::PathBuf;

use frameloop::jank::{Reader, Report};

use super::{assert_near, millis};

fn open(name: &str) -> Result<Report, frameloop::jank::ReadError> {
    let folder = PathBuf::from(std::env::var_os("FRAMELOOP_METER_SAMPLES").unwrap());
    let mut reader = Reader::open(folder.join(name))?;
    let report = reader.report();
    assert!(
        !reader.is_cut_short() && reader.warnings().is_empty(),
        "{name}"
    );
    report
}

#[test]
#[ignore = "needs a folder of samples in FRAMELOOP_METER_SAMPLES"]
fn samples_give_their_known_figures() {
    // The sources, and the frames, rate, median interval and 99th percentile of the largest.
    for (name, sources, frames, fps, p50, p99) in [
        (
            "presentmon/1.6-desktop.csv",
            11,
            210,
            37.83,
            16.680,
            Some(283.581),
        ),
        (
            "presentmon/bench-v1.csv",
            7,
            259,
            60.0,
            16.665,
            Some(16.786),
        ),
        (
            "presentmon/bench-v2.csv",
            7,
            258,
            60.0,
            16.665,
            Some(16.786),
        ),
        (
            "presentmon/bench-current.csv",
            7,
            258,
            60.0,
            16.665,
            Some(16.786),
        ),
        (
            "presentmon/stdout-utf16.csv",
            4,
            56,
            34.80,
            16.685,
            Some(400.331),
        ),
        ("presentmon/ocat.csv", 1, 1000, 101.49, 9.985, Some(10.989)),
        (
            "presentmon/capframex.csv",
            1,
            1000,
            119.84,
            8.346,
            Some(8.365),
        ),
        (
            "presentmon/frameview.csv",
            1,
            25,
            283.49,
            3.529,
            Some(3.882),
        ),
        (
            "presentmon/made-up-capframex.json",
            1,
            600,
            93.42,
            10.745,
            Some(11.521),
        ),
        ("mangohud/0.6.8.csv", 1, 449, 58.34, 16.673, Some(26.675)),
        (
            "mangohud/made-up-0.8.2.csv",
            1,
            600,
            136.76,
            6.931,
            Some(27.021),
        ),
        (
            "android/made-up-14-columns.txt",
            2,
            99,
            54.95,
            16.667,
            Some(66.667),
        ),
        (
            "android/made-up-16-columns-polled.txt",
            1,
            269,
            57.22,
            16.667,
            Some(50.0),
        ),
        (
            "android/made-up-23-columns-utf16.txt",
            1,
            120,
            103.48,
            8.333,
            Some(41.667),
        ),
        (
            "android/made-up-24-columns.txt",
            1,
            109,
            106.12,
            8.333,
            Some(33.333),
        ),
        (
            "android/latency-pending.txt",
            1,
            126,
            58.96,
            16.826,
            Some(20.128),
        ),
        // Its known percentile counts a pause, which ours leaves out.
        ("perfetto/app-launch.pftrace", 3, 259, 102.81, 8.332, None),
        (
            "perfetto/made-up-deflate.pftrace",
            1,
            119,
            56.13,
            16.667,
            Some(50.005),
        ),
    ] {
        let report = open(name).unwrap();
        let counts = (
            report.sources.len(),
            report.sources[0].frames,
            report.invalid,
        );
        assert_eq!(counts, (sources, frames, 0), "{name}");
        assert_near(report.fps, fps);
        assert_near(millis(report.interval.p50), p50);
        p99.inspect(|&p99| assert_near(millis(report.interval.p99), p99));
    }
    for (name, janky) in [
        ("android/made-up-23-columns-utf16.txt", 10),
        ("android/made-up-24-columns.txt", 8),
        ("perfetto/app-launch.pftrace", 8),
        ("perfetto/made-up-deflate.pftrace", 3),
        ("presentmon/bench-current.csv", 0),
    ] {
        assert_eq!(open(name).unwrap().sources[0].janky, janky, "{name}");
    }
    for (name, advice) in [
        ("mangohud/0.6.8-sampled.csv", "log_interval=0"),
        ("mangohud/0.6.8_summary.csv", "give the log"),
        ("android/no-framestats.txt", "PACKAGE framestats"),
        ("android/latency-empty.txt", "--list"),
    ] {
        assert!(
            open(name).unwrap_err().to_string().contains(advice),
            "{name}"
        );
    }
}
