//! Files as people save them.

use std::io::{self, Read};

use frameloop::jank::Reader;

use super::files::{self, gzip, utf16};
use super::{assert_refused, report, try_report};

/// A pipe that gives a few bytes at a time.
struct Trickle<'a>(&'a [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.1 = self.1 % 7 + 1;
        (&mut self.0).take(self.1 as u64).read(out)
    }
}

#[test]
fn encodings_line_ends_and_gzip_make_no_difference() {
    for (name, text) in files::texts() {
        let marked = format!("\u{feff}{text}");
        let (head, tail) = text.as_bytes().split_at(500);
        let ends = ["\r\n", "\r", "\r\r\n", "\n\n"].map(|end| text.replace('\n', end).into_bytes());
        let others = [
            text.trim_end().into(),
            format!("\n\n{text}").into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&text, u16::to_le_bytes),
            gzip(&utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes)),
            [gzip(head), gzip(tail)].concat(),
            marked.into(),
        ];
        let clean = report(&text);
        for (index, bytes) in ends.into_iter().chain(others).enumerate() {
            let mut reader = Reader::new(Trickle(&bytes, 0)).unwrap();
            assert_eq!(reader.report().unwrap(), clean, "{name} {index}");
            assert!(!reader.is_cut_short(), "{name} {index}");
        }
    }
    for (name, bytes) in files::all() {
        let found = Reader::new(Trickle(&gzip(&bytes), 0)).unwrap().report();
        assert_eq!(found.unwrap(), report(bytes), "{name}");
    }
}

#[test]
fn a_title_makes_no_difference() {
    for (name, text) in files::texts() {
        let titled = format!("Run 3, on the \"new\" build\n//Comment=fps\nsep=,\n,,,\n{text}");
        assert_eq!(report(titled), report(text), "{name}");
    }
}

#[test]
fn a_spreadsheet_s_delimiters_quotes_and_decimal_commas_make_no_difference() {
    for (name, text) in files::texts().into_iter().take(7) {
        let rewrite = |delimiter: &str, cell: fn(&str) -> String| {
            let is_table =
                |line: &str| !line.contains("ViewRootImpl") && !line.starts_with("Linux");
            let line = |line: &str| match is_table(line) {
                true => Vec::from_iter(line.split([',', '\t']).map(cell)).join(delimiter) + "\n",
                false => format!("{line}\n"),
            };
            text.lines().map(line).collect::<String>()
        };
        fn comma(cell: &str) -> String {
            cell.parse::<f64>()
                .map_or(cell.into(), |_| cell.replace('.', ","))
        }
        for saved in [
            rewrite(";", comma),
            rewrite("\t", comma),
            rewrite(",", |cell| format!("\"{}\"", comma(cell))),
            rewrite(",", |cell| format!(" {cell} ")).replace('\n', ",,\n"),
        ] {
            assert_eq!(
                try_report(&saved).ok(),
                Some(report(&text)),
                "{name}: {saved}"
            );
        }
    }
}

#[test]
fn numbers_that_may_have_been_changed_are_refused_with_their_line() {
    let game = files::presentmon_1();
    assert_refused(
        game.replace(".000", ",000"),
        "line 2: broken line: it has 14 fields",
    );
    assert_refused(
        game.replacen("30.000", "\"1,030.000\"", 1),
        "line 32: broken line: \"1,030.000\"",
    );
    assert_refused(
        game.replacen("30.000", "\"1,030\"", 1),
        "another decimal mark",
    );
    assert_refused(
        game.replacen("1.100000", "", 1),
        "line 12: broken line: \"\" in the column",
    );
    assert_refused(
        game.replacen(",6.000\n", "\n", 1).replace('\n', "\r\r\n"),
        "line 2: ",
    );
    assert_refused(
        game.replacen("1.100000", "x", 1).replace('\n', "\r\r"),
        "line 23: ",
    );
    assert_refused(
        game.replace("TimeInSeconds", "Time"),
        "needs a column such as",
    );
    let rounded = files::presentmon_2("CPUStartQPC", |_| "2.46696E+12".into());
    assert_refused(rounded, "has been rounded");
}

#[test]
fn a_spreadsheet_s_totals_are_no_frame_and_its_errors_are_no_comment() {
    let game = files::presentmon_1();
    let totalled = format!("{game}Total,,,0,0,150.5,1000.0,50.0,200.0,600.0\n");
    assert_refused(totalled, "remove any row of totals");
    let unnamed = report(game.replace("0x00AB", ""));
    assert!(super::has_note(&unnamed, "names no swap chains"));

    let log = files::mangohud(1.0, None);
    let (earlier, last) = log.trim_end().rsplit_once('\n').unwrap();
    let (_, rest) = last.split_once(',').unwrap();
    let edited = format!("{earlier}\n# my note\n#DIV/0!,{rest}\n");
    assert_eq!(report(edited).frames, report(log).frames);
}

#[test]
fn a_file_cut_anywhere_gives_only_frames_of_the_whole_file_or_says_why_not() {
    for (name, bytes) in files::all() {
        let times = |reader: &mut Reader<&[u8]>| -> Result<Vec<_>, _> {
            reader
                .map(|frame| frame.map(|it| (it.queued, it.gpu_done, it.presented)))
                .collect()
        };
        let whole = times(&mut Reader::new(&*bytes).unwrap()).unwrap();
        let packed = gzip(&bytes);
        let middle = bytes.len() * 2 / 3;
        let cuts = (middle..middle + 130).map(|length| &bytes[..length]);
        let mut warnings = 0;
        for cut in cuts.chain([&packed[..packed.len() * 3 / 4]]) {
            match Reader::new(cut) {
                Ok(mut reader) => {
                    let found = times(&mut reader).unwrap();
                    assert!(
                        found.len() > 10 && whole.starts_with(&found),
                        "{name} {}",
                        cut.len()
                    );
                    warnings += u32::from(reader.is_cut_short());
                    assert!(
                        reader.is_cut_short() || !cut.starts_with(&packed[..2]),
                        "{name}"
                    );
                }
                Err(error) => {
                    assert!(
                        name == "CapFrameX" && error.to_string().contains("cut short"),
                        "{error}"
                    );
                    warnings += 1;
                }
            }
        }
        // A cut at the end of a row, or in a column that is not used, cannot be seen.
        assert!(warnings > 80, "{name}: {warnings}");
    }
}

#[test]
fn other_files_are_told_apart() {
    for (bytes, reason) in [
        (&b"PK\x03\x04rest"[..], "zip"),
        (b"\x28\xb5\x2f\xfdrest", "unpack it first"),
        (b"{\"traceEvents\":[]}", "Chrome JSON"),
        (b"TimeStamp,Application,Avg FPS\n", "FrameView's summary"),
        (b"a,b\n1,2\n1 2 3\n", "no header of"),
    ] {
        assert_refused(bytes, reason);
        assert!(try_report(bytes).unwrap_err().is_other_file());
    }
    let mut damaged = gzip(files::presentmon_1().as_bytes());
    *damaged.iter_mut().nth_back(5).unwrap() ^= 1;
    assert_refused(damaged, "gzip data is damaged");
}
