//! Reading a script from text.

use std::error::Error;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::iter::Peekable;
use std::path::{Path, PathBuf};
use std::str::{FromStr, SplitWhitespace};
use std::time::Duration;

use super::{Script, keys};
use crate::geometry::{MAX_SIDE, Size};
use crate::input::{
    Button, Key, KeyEvent, PointerAction, PointerEvent, Position, TextEvent, WheelDelta, WheelEvent,
};

const MAX_BYTES: u64 = 64 << 20;
const MAX_STEPS: usize = 1 << 21;
const LONGEST: Duration = Duration::from_secs(24 * 3600);
const USUAL_DRAG: Duration = Duration::from_millis(300);
/// Each command, as it is used.
const USAGES: [&str; 20] = [
    "wait TIME",
    "click X Y [BUTTON]",
    "drag X Y X Y [TIME]",
    "wheel X Y DOWN [RIGHT] [TIME]",
    "scroll X Y DOWN [RIGHT] [TIME]",
    "key KEY[+KEY]...",
    "text TEXT",
    "resize WIDTH HEIGHT",
    "measure",
    "repeat",
    "quit",
    "move X Y",
    "press X Y [BUTTON]",
    "release X Y [BUTTON]",
    "leave",
    "cancel",
    "key-down KEY [CODE]",
    "key-up KEY [CODE]",
    "insert TEXT",
    "touch down|move|up|cancel FINGER X Y",
];

/// A script cannot be read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScriptError {
    path: Option<PathBuf>,
    line: Option<usize>,
    cause: String,
}

impl ScriptError {
    /// The line at fault, counted from 1, unless the file itself could not be read.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for ScriptError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.path, self.line) {
            (Some(path), Some(line)) => write!(f, "{path:?}, line {line}: ")?,
            (Some(path), None) => write!(f, "cannot read {path:?}: ")?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.cause)
    }
}

impl Error for ScriptError {}

impl Script {
    /// Reads a script's file. `docs/scripts.md` has the commands.
    ///
    /// # Errors
    /// If the file cannot be read, or a line is wrong.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ScriptError> {
        let path = path.as_ref();
        let error = |line, cause| ScriptError {
            path: Some(path.into()),
            line,
            cause,
        };
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        if read.map_err(|it| error(None, it.to_string()))? as u64 > MAX_BYTES {
            return Err(error(
                None,
                format!("a script has at most {} MiB", MAX_BYTES >> 20),
            ));
        }
        let text = str::from_utf8(&bytes).map_err(|it| {
            let line = bytes[..it.valid_up_to()]
                .split(|&byte| byte == b'\n')
                .count();
            error(Some(line), "a script must be UTF-8 text".into())
        })?;
        text.parse()
            .map_err(|it: ScriptError| error(it.line, it.cause))
    }
}

impl FromStr for Script {
    type Err = ScriptError;

    fn from_str(text: &str) -> Result<Self, ScriptError> {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        let mut lines = (1..).zip(text.split(['\n', '\r']));
        lines.try_fold(Self::new(), |script, (number, line)| {
            let (path, line_number) = (None, Some(number));
            add_line(script, line.trim()).map_err(|cause| ScriptError {
                path,
                line: line_number,
                cause,
            })
        })
    }
}

/// A word of the user's, short enough for a message.
fn quoted(word: &str) -> String {
    format!("{:?}", &word[..word.floor_char_boundary(40)])
}

fn add_line(script: Script, line: &str) -> Result<Script, String> {
    if line.is_empty() || line.starts_with('#') {
        return Ok(script);
    }
    let (command, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let name = |usage: &'static str| usage.split(' ').next().unwrap_or_default();
    let Some(usage) = USAGES
        .into_iter()
        .find(|&it| name(it).eq_ignore_ascii_case(command))
    else {
        return Err(format!(
            "{} is not a command; there are {}",
            quoted(command),
            USAGES.map(name).join(", ")
        ));
    };
    if script.repeats {
        return Err("nothing can follow `repeat`".into());
    }
    let script = match name(usage) {
        "text" => text(rest).map(|it| script.text(&it)),
        "insert" => text(rest).map(|it| script.event(TextEvent::commit(it))),
        command => {
            let comment = rest
                .match_indices('#')
                .map(|it| it.0)
                .find(|&at| at == 0 || rest[..at].ends_with(char::is_whitespace));
            let mut words = Words(
                rest[..comment.unwrap_or(rest.len())]
                    .split_whitespace()
                    .peekable(),
            );
            add_command(script, command, &mut words).and_then(|script| match words.0.next() {
                Some(word) => Err(format!("{} is one word too many", quoted(word))),
                None => Ok(script),
            })
        }
    };
    match script {
        Ok(script) if script.steps.len() > MAX_STEPS => {
            Err(format!("a script has at most {MAX_STEPS} events"))
        }
        script => script.map_err(|cause| format!("{cause}; write `{usage}`")),
    }
}

/// Text in quotes has JSON's escapes.
fn text(rest: &str) -> Result<String, String> {
    match rest.trim() {
        "" => Err("the text is missing".into()),
        text if text.starts_with('"') => {
            serde_json::from_str(text).map_err(|_| "the text's quotes or escapes are wrong".into())
        }
        text => Ok(text.into()),
    }
}

fn add_command(script: Script, command: &str, words: &mut Words<'_>) -> Result<Script, String> {
    let (modifiers, mouse_at) = (script.modifiers, script.mouse);
    let mouse = |action, at: Position| PointerEvent {
        modifiers,
        ..PointerEvent::mouse(action, at)
    };
    Ok(match command {
        "wait" => script.wait(words.time()?),
        "click" | "press" | "release" => {
            let at = words.position()?;
            let button = words
                .optional("a button such as left or right", keys::button)?
                .unwrap_or(Button::Primary);
            let down = (command != "release").then_some(PointerAction::Down(button));
            let actions = down
                .into_iter()
                .chain((command != "press").then_some(PointerAction::Up(button)));
            actions.fold(script, |script, action| script.event(mouse(action, at)))
        }
        "drag" => {
            let (from, to) = (words.position()?, words.position()?);
            script.drag(
                from,
                to,
                words.optional(A_TIME, time)?.unwrap_or(USUAL_DRAG),
            )
        }
        "wheel" | "scroll" => {
            let (at, down) = (words.position()?, words.next("a distance", number)?);
            let right = words
                .0
                .next_if(|it| number(it).is_some())
                .and_then(number)
                .unwrap_or(0.0);
            let delta = if command == "wheel" {
                WheelDelta::Lines
            } else {
                WheelDelta::Pixels
            };
            match words.optional(A_TIME, time)? {
                Some(time) => script.wheel(at, delta(right, down), time),
                None => script.event(WheelEvent {
                    modifiers,
                    ..WheelEvent::new(delta(right, down), at)
                }),
            }
        }
        "key" => script.keys(&words.next("a key such as a, enter or ctrl+s", chord)?),
        "key-down" | "key-up" => {
            let key = words.next("a key such as a or enter", keys::key)?;
            let code = words
                .optional("a key's code", |it| {
                    it.parse().ok().filter(|&it| it < 0x300)
                })?
                .unwrap_or(0);
            script.event(KeyEvent {
                code,
                pressed: command == "key-down",
                modifiers,
                ..KeyEvent::press(key)
            })
        }
        "resize" => script.resize(words.size()?),
        "measure" if script.has_measure() => return Err("measuring can begin only once".into()),
        "measure" => script.measure(),
        "repeat" => script.repeat(),
        "quit" => script.quit(),
        "move" => script.event(mouse(PointerAction::Move, words.position()?)),
        "leave" => script.event(mouse(PointerAction::Leave, mouse_at)),
        "cancel" => script.event(mouse(PointerAction::Cancel, mouse_at)),
        _ => {
            let action = words.next("down, move, up or cancel", touch_action)?;
            let finger = words.next("a finger's number", |it| it.parse().ok())?;
            script.event(PointerEvent::touch(finger, action, words.position()?))
        }
    })
}

const A_TIME: &str = "a time such as 200ms or 1.5s, of at most a day";

struct Words<'a>(Peekable<SplitWhitespace<'a>>);

impl Words<'_> {
    fn optional<T>(
        &mut self,
        what: &str,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        let read = |word| read(word).ok_or_else(|| format!("{} is not {what}", quoted(word)));
        self.0.next().map(read).transpose()
    }

    fn next<T>(&mut self, what: &str, read: impl FnOnce(&str) -> Option<T>) -> Result<T, String> {
        self.optional(what, read)?
            .ok_or_else(|| format!("the line ends where it needs {what}"))
    }

    fn time(&mut self) -> Result<Duration, String> {
        self.next(A_TIME, time)
    }

    fn position(&mut self) -> Result<Position, String> {
        Ok(Position::new(
            self.next("a position", number)?,
            self.next("a position", number)?,
        ))
    }

    /// `800 600` or `800x600`.
    fn size(&mut self) -> Result<Size, String> {
        let side = |word: &str| {
            word.parse()
                .ok()
                .filter(|side| (1..=MAX_SIDE).contains(side))
        };
        let what = format!("a size from 1 to {MAX_SIDE}");
        if self.0.peek().is_some_and(|word| word.contains('x')) {
            return self.next(&what, |it| {
                it.split_once('x')
                    .and_then(|it| Some(Size::new(side(it.0)?, side(it.1)?)))
            });
        }
        Ok(Size::new(self.next(&what, side)?, self.next(&what, side)?))
    }
}

fn number(word: &str) -> Option<f32> {
    word.parse().ok().filter(|it: &f32| it.abs() <= 1e6)
}

fn time(word: &str) -> Option<Duration> {
    let (amount, unit) = word
        .strip_suffix("ms")
        .map(|it| (it, 1e-3))
        .or(word.strip_suffix('s').map(|it| (it, 1.0)))?;
    Duration::try_from_secs_f64(amount.parse::<f64>().ok()? * unit)
        .ok()
        .filter(|&it| it <= LONGEST)
}

fn chord(word: &str) -> Option<Vec<Key>> {
    word.parse()
        .ok()
        .map(|it| vec![Key::Character(it)])
        .or_else(|| word.split('+').map(keys::key).collect())
}

fn touch_action(word: &str) -> Option<PointerAction> {
    match word {
        "down" => Some(PointerAction::Down(Button::Primary)),
        "move" => Some(PointerAction::Move),
        "up" => Some(PointerAction::Up(Button::Primary)),
        "cancel" => Some(PointerAction::Cancel),
        _ => None,
    }
}
