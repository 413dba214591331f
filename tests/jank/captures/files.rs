//! One made-up animation in each format: 60 frames, 10 ms apart, of which frame 30 is 20 ms late.

use std::fmt::Write;
use std::ops::Range;

use frameloop::jank::{Format, Run};

use crate::frames::{Animation, write};

pub const FRAMES: Range<u64> = 0..60;
pub const LATE: u64 = 30;

/// When a frame was handed over, in ms. It is shown 6 ms later.
pub fn queued(frame: u64) -> f64 {
    (1000 + frame * 10 + if frame >= LATE { 20 } else { 0 }) as f64
}

fn interval(frame: u64) -> f64 {
    if frame == LATE { 30.0 } else { 10.0 }
}

fn table(header: &str, frames: Range<u64>, row: impl Fn(u64) -> String) -> String {
    frames.fold(format!("{header}\n"), |text, frame| {
        text + &row(frame) + "\n"
    })
}

pub const PRESENTMON_1: &str = "Application,ProcessID,SwapChainAddress,SyncInterval,Dropped,\
    TimeInSeconds,MsBetweenPresents,MsInPresentAPI,MsUntilRenderComplete,MsUntilDisplayed";

pub fn presentmon_1() -> String {
    table(PRESENTMON_1, FRAMES, |frame| {
        let (seconds, between) = (queued(frame) / 1000.0, interval(frame));
        format!("game.exe,7,0x00AB,0,0,{seconds:.6},{between:.3},0.500,2.000,6.000")
    })
}

/// `clock` is the name of the start's column, and `time` writes ms in its unit.
pub fn presentmon_2(clock: &str, time: impl Fn(f64) -> String) -> String {
    let header = format!(
        "Application,ProcessID,SwapChainAddress,{clock},CPUBusy,CPUWait,GPULatency,GPUBusy,GPUWait,\
         DisplayLatency,DisplayedTime"
    );
    table(&header, FRAMES, |frame| {
        let busy = interval(frame) - 0.5;
        let (start, latency) = (time(queued(frame) - busy), busy + 6.0);
        let shown_for = interval(frame + 1);
        format!(
            "game.exe,7,0xAB,{start},{busy:.4},0.5000,{busy:.4},2.0000,0.0000,{latency:.4},{shown_for:.4}"
        )
    })
}

pub fn presentmon_current() -> String {
    let header = "Application,ProcessID,SwapChainAddress,TimeInQPC,MsBetweenPresents,\
        MsRenderPresentLatency,MsUntilDisplayed,MsCPUBusy,MsAllInputToPhotonLatency";
    table(header, FRAMES, |frame| {
        let (ticks, between) = (queued(frame) * 1e4, interval(frame));
        let (busy, input) = (between - 0.5, if frame == 5 { "25.0000" } else { "NA" });
        format!("game.exe,7,0xAB,{ticks},{between:.4},2.0000,6.0000,{busy:.4},{input}")
    })
}

pub fn capframex(runs: usize) -> String {
    let column = |value: fn(u64) -> f64| Vec::from_iter(FRAMES.map(value));
    let data = serde_json::json!({ "CaptureData": {
        "TimeInSeconds": column(|frame| queued(frame) / 1000.0),
        "MsInPresentAPI": column(|_| 0.5),
        "MsUntilRenderComplete": column(|_| 2.0),
        "MsUntilDisplayed": column(|_| 6.0),
        "Dropped": vec![false; 60],
        "PcLatency": vec!["NaN"; 60],
        "CpuActive": null,
    }});
    let file =
        serde_json::json!({ "Info": { "ProcessName": "game.exe" }, "Runs": vec![data; runs] });
    format!("{file:#}\n")
}

/// `unit` is that of the frame times, in ms. `every` is the time between rows, if they are samples.
pub fn mangohud(unit: f64, every: Option<f64>) -> String {
    let header = "os,cpu,gpu,ram,kernel,driver\nLinux,CPU,\"GPU, rev 1,16,6.1,\nfps,frametime,ram_used,elapsed";
    table(header, FRAMES, |frame| {
        let ms = if frame == 0 {
            949_551.0
        } else {
            interval(frame)
        };
        let elapsed = every.map_or(queued(frame), |every| every * frame as f64) * 1e6;
        format!("{:.5},{},0.5,{elapsed}", 1000.0 / ms, ms / unit)
    })
}

/// One dump. The late frame spends 25 ms in its traversal.
pub fn gfxinfo(is_modern: bool, frames: Range<u64>) -> String {
    let mut header = "Applications Graphics Acceleration Info:\nTotal frames rendered: 60\n\
        \tcom.example/com.example.Main/android.view.ViewRootImpl@3fa (visibility=0)\n\
        ---PROFILEDATA---\n\
        Flags,IntendedVsync,Vsync,HandleInputStart,AnimationStart,PerformTraversalsStart,FrameCompleted,"
        .to_owned();
    if is_modern {
        header += "FrameDeadline,FrameInterval,FrameStartTime,GpuCompleted,SwapBuffersCompleted,DisplayPresentTime,";
    }
    let rows = table(&header, frames, |frame| {
        let due = 500_000.0 + frame as f64 * 10.0 + if frame > LATE { 20.0 } else { 0.0 };
        let work = if frame == LATE { 25.0 } else { 4.0 };
        let at = |ms: f64| ((due + ms) * 1e6) as u64;
        let (due, done) = (at(0.0), at(work));
        let mut row = format!("0,{due},{due},{},{},{},{done},", at(0.1), at(0.2), at(0.3));
        if is_modern {
            // The last rows have the present time of a frame long past.
            let shown = at(if frame >= 56 {
                -1200.0
            } else {
                10.0 + interval(frame)
            });
            let _ = write!(
                row,
                "{},{},10000000,{done},{},{shown},",
                at(10.0),
                at(0.1),
                at(work - 1.0)
            );
        }
        row
    });
    rows + "---PROFILEDATA---\n\nView hierarchy:\n  42 views\n"
}

pub fn latency(frames: Range<u64>) -> String {
    let rows = table("10000000\n0\t0\t0", frames, |frame| {
        let at = |ms: f64| ((500_000.0 + queued(frame) + ms) * 1e6) as u64;
        format!("{}\t{}\t{}", at(0.0), at(6.0), at(2.0))
    });
    rows + "600000000000\t9223372036854775807\t600000000000\n"
}

fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    [bytes, vec![value as u8]].concat()
}

pub fn field(tag: u64, bytes: &[u8]) -> Vec<u8> {
    [&varint(tag << 3 | 2), &varint(bytes.len() as u64), bytes].concat()
}

fn numbers(fields: &[(u64, u64)]) -> Vec<u8> {
    (fields
        .iter()
        .flat_map(|&(tag, value)| [varint(tag << 3), varint(value)]))
    .collect::<Vec<_>>()
    .concat()
}

/// The packets of a frame timeline, each with its tag. A window animation runs beside the app.
pub fn timeline_packets() -> Vec<Vec<u8>> {
    let (mut packets, mut cookie) = (Vec::new(), 0);
    let mut slice = |kind: u64, ms: Range<f64>, fields: &[(u64, u64)], layer: &str| {
        cookie += 1;
        let layer = if layer.is_empty() {
            Vec::new()
        } else {
            field(5, layer.as_bytes())
        };
        let start = field(
            kind,
            &[numbers(&[(1, cookie)]), numbers(fields), layer].concat(),
        );
        for (ms, event) in [
            (ms.start, start),
            (ms.end, field(5, &numbers(&[(1, cookie)]))),
        ] {
            packets.push(field(
                1,
                &[numbers(&[(8, (ms * 1e6) as u64)]), field(76, &event)].concat(),
            ));
        }
    };
    for frame in FRAMES {
        let (token, display, is_late) = (frame * 2 + 1, frame * 2 + 2, frame == LATE);
        let (shown, due) = (queued(frame) + 6.0, queued(frame) - interval(frame) - 4.0);
        let ids = [(2, token), (3, display), (4, 42)];
        let (present, jank) = if is_late { (2, 64) } else { (1, 1) };
        for (layer, is_buffer) in [
            ("TX - com.example/Main#1", 1),
            ("TX - animation-leash#2", 0),
        ] {
            slice(3, due..due + 10.0, &ids, layer);
            let verdict = [(6, present), (9, jank), (10, 1), (11, is_buffer)];
            slice(
                4,
                due + 0.5..shown - 12.0,
                &[&ids[..], &verdict].concat(),
                layer,
            );
        }
        slice(1, shown - 10.0..shown, &[(2, display), (3, 1)], "");
        slice(
            2,
            shown - 9.5..shown,
            &[(2, display), (3, 1), (4, 1), (7, 1)],
            "",
        );
    }
    packets
}

pub fn ours(format: Format) -> Vec<u8> {
    let mut animation = Animation::new(10.0);
    animation.frames(30, 2.0).frames(1, 25.0).frames(29, 2.0);
    write(format, &Run::new("Café 页 🎮"), &animation.frames)
}

/// Each text format, with its name.
pub fn texts() -> Vec<(&'static str, String)> {
    vec![
        ("PresentMon 1", presentmon_1()),
        (
            "PresentMon 2",
            presentmon_2("CPUStartTime", |ms| format!("{ms:.4}")),
        ),
        ("PresentMon 2.3", presentmon_current()),
        ("MangoHud", mangohud(1.0, None)),
        ("old gfxinfo", gfxinfo(false, FRAMES)),
        ("gfxinfo", gfxinfo(true, FRAMES)),
        ("latency", latency(FRAMES)),
        (
            "recording",
            String::from_utf8(ours(Format::Recording)).unwrap(),
        ),
        ("CapFrameX", capframex(1)),
    ]
}

/// Every format, with its name.
pub fn all() -> Vec<(&'static str, Vec<u8>)> {
    let texts = texts()
        .into_iter()
        .map(|(name, text)| (name, text.into_bytes()));
    let traces = [
        ("timeline", timeline_packets().concat()),
        ("trace", ours(Format::Trace)),
    ];
    texts.chain(traces).collect()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn deflate(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::default());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn zstd(bytes: &[u8]) -> Vec<u8> {
    ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
}

pub fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}
