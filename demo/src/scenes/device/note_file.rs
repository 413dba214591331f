//! The provider that keeps the note on disk.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use frameloop_system::{Bundle, Context, Error, Provider, Result};
use serde::{Deserialize, Serialize};

pub const URI: &str = "content://notes/text";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    text: String,
}

pub struct NoteFile {
    system: Context,
    path: PathBuf,
    /// A provider's calls run on several threads, and its writes share a temporary file.
    writing: Mutex<()>,
}

impl NoteFile {
    pub fn open(cx: &Context) -> Result<Self> {
        let folder = cx.data_folder();
        let folder = folder.ok_or_else(|| Error::NotFound("folder for the note".into()))?;
        Ok(Self {
            system: cx.clone(),
            path: folder.join("note.json"),
            writing: Mutex::new(()),
        })
    }

    fn read(&self) -> io::Result<String> {
        let stored: Stored = match fs::read(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(String::new()),
            bytes => serde_json::from_slice(&bytes?)?,
        };
        match stored.version {
            VERSION => Ok(stored.text),
            other => Err(io::Error::other(format!("it is of version {other}"))),
        }
    }

    fn write(&self, text: String) -> io::Result<()> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let new = self.path.with_extension("new");
        let mut file = File::create(&new)?;
        let version = VERSION;
        file.write_all(&serde_json::to_vec(&Stored { version, text })?)?;
        file.sync_all()?;
        fs::rename(new, &self.path)
    }

    fn failure(&self, action: &str, error: &io::Error) -> Error {
        Error::Failed(format!(
            "cannot {action} the note: {error}, in {:?}",
            self.path
        ))
    }
}

impl Provider for NoteFile {
    fn query(&self, _: &str) -> Result<Vec<Bundle>> {
        let text = self.read().map_err(|error| self.failure("read", &error))?;
        Ok(vec![Bundle::new().with("text", text)])
    }

    fn update(&self, _: &str, values: &Bundle) -> Result<usize> {
        let text = values.get("text");
        let text = text.ok_or_else(|| Error::Refused("a note needs a text".into()))?;
        self.write(text)
            .map_err(|error| self.failure("save", &error))?;
        self.system.notify_change(URI)?;
        Ok(1)
    }
}
