//! The program of the tests' packages. An activity's extras say what it should get up to.

use std::io::Write;
use std::process::{Command, ExitCode};
use std::time::Duration;
use std::{env, fs, hint, thread};

use frameloop::geometry::Color;
use frameloop::surface::Canvas;
use frameloop::view::View;
use frameloop_system::{
    Activity, ActivityContext, Bundle, Context, Program, Provider, Result, Service,
};

struct Part;

impl View for Part {
    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(Color::WHITE);
    }
}

#[inline(never)]
fn hang_here() {
    thread::sleep(Duration::from_secs(600));
}

impl Activity for Part {
    fn create(&mut self, cx: &ActivityContext, _: Option<&Bundle>) {
        cx.show(Self).unwrap();
        match cx.intent().extras.get::<String>("do").as_deref() {
            Some("hang") => hang_here(),
            Some("grow") => cx.keep(hint::black_box(vec![1_u8; 100 << 20])),
            Some("spawn") => {
                let child = Command::new("sleep").arg("600").spawn().unwrap();
                fs::write("child", child.id().to_string()).unwrap();
                cx.keep(child);
            }
            _ => {}
        }
    }
}

impl Service for Part {}

/// Each note is a byte of a file.
struct Notes(Context);

impl Provider for Notes {
    fn insert(&self, _: &str, _: &Bundle) -> Result<String> {
        let path = self.0.data_folder().unwrap().join("notes");
        let mut file = fs::File::options().append(true).create(true).open(path)?;
        file.write_all(b"x")?;
        Ok(file.metadata()?.len().to_string())
    }
}

pub fn main() -> ExitCode {
    if env::args().any(|it| it == "--thread") {
        thread::spawn(hang_here);
    }
    Program::new()
        .activity("Main", || Part)
        .service("Work", || Part)
        .receiver("Hear", |_, _| {})
        .provider("Notes", |cx| Ok(Notes(cx.clone())))
        .run()
}
