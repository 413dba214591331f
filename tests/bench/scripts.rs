//! Scripts as text.

use std::sync::{Arc, Mutex};

use frameloop::bench::Script;
use frameloop::geometry::Size;
use frameloop::input::InputEvent;
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};

use crate::simulated;

fn expanded(text: &str) -> String {
    text.parse::<Script>().unwrap().to_string()
}

#[test]
fn each_command_stands_for_its_events() {
    for (short, long) in [
        (
            "click 1 2.5 right # a menu",
            "press 1 2.5 right|release 1 2.5 right",
        ),
        (
            "drag 0 0 8 4 16ms",
            "press 0 0 left|wait 8ms|move 4 2|wait 8ms|move 8 4|release 8 4 left",
        ),
        (
            "wheel 5 6 -2 0.1s",
            "wheel 5 6 -1 0|wait 50ms|wheel 5 6 -1 0|wait 50ms",
        ),
        ("scroll 5 6 3.5 1", "scroll 5 6 3.5 1"),
        (
            "KEY Ctrl+s",
            "key-down ctrl|key-down s|key-up s|key-up ctrl",
        ),
        ("text #", "key-down hash|insert \"#\"|key-up hash|wait 40ms"),
        ("text \"\\n\"", "key-down enter|key-up enter|wait 40ms"),
        ("key-down Page-Up 104", "key-down pageup 104"),
        (
            "\u{feff}resize 80x60\r\n\r\nmeasure\r\nrepeat",
            "resize 80 60|measure|repeat",
        ),
        (
            "touch down 7 1 2\nleave\nquit",
            "touch down 7 1 2|leave|quit",
        ),
    ] {
        let long = long.replace('|', "\n") + "\n";
        assert_eq!((expanded(short), expanded(&long)), (long.clone(), long));
    }
}

#[test]
fn an_error_names_its_line_and_its_cause() {
    for (line, cause) in [
        ("clik 1 2", "\"clik\" is not a command"),
        ("click 1", "needs a position; write `click X Y [BUTTON]`"),
        ("click 1 NaN", "\"NaN\" is not a position"),
        ("wait 100", "\"100\" is not a time such as 200ms"),
        ("wait -1s", "is not a time"),
        ("key ctrl+\u{1b}[31m", "\\u{1b}[31m\" is not a key"),
        ("resize 0 10", "is not a size"),
        ("quit now", "\"now\" is one word too many"),
        ("measure", "only once"),
    ] {
        let error = format!("# A comment.\nmeasure\n{line}")
            .parse::<Script>()
            .unwrap_err();
        let text = error.to_string();
        assert!(
            text.starts_with("line 3: ") && text.contains(cause),
            "{text}"
        );
    }
}

/// It draws for each event, and keeps the text and its last size.
struct Editor(Arc<Mutex<(String, Size)>>);

impl View for Editor {
    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        if let InputEvent::Text(typed) = event {
            self.0.lock().unwrap().0.push_str(&typed.text);
        }
        cx.invalidate();
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        self.0.lock().unwrap().1 = canvas.size();
    }
}

#[test]
fn a_benchmark_measures_from_the_mark_to_the_quit() {
    let script =
        "text warm\nresize 30 20\nwait 1s\nmeasure\ntext \" up é\"\nwait 1s\nquit\ntext never";
    let seen = Arc::<Mutex<_>>::default();
    let editor = Editor(Arc::clone(&seen));
    let report = simulated()
        .script(script.parse().unwrap())
        .run(|app| app.show(editor))
        .unwrap();
    assert_eq!((report.frames, report.warmup_frames), (5, 0));
    assert_eq!(
        *seen.lock().unwrap(),
        ("warm up é".into(), Size::new(30, 20))
    );
}
