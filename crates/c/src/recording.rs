//! A recording of a thread's frames.

use std::cell::RefCell;
use std::ffi::{OsStr, c_char, c_int};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::rc::Rc;
use std::{io, mem};

use frameloop::choreographer::Choreographer;
use frameloop::jank::{Format, Judge, Run, Writer};
use frameloop::looper::Subscription;
use frameloop::record::FrameRecord;
use frameloop::stacks::StackOptions;

use crate::call::{Error, guarded, invalid};
use crate::sites::{program_name, string};
use crate::thread::Thread;

pub(crate) struct Recording {
    /// The sampling comes first, since its end delivers the records that wait for their stacks.
    subscriptions: Option<[Subscription; 2]>,
    output: Rc<RefCell<Output>>,
    pid: u32,
}

struct Output {
    /// The first error takes its place.
    writer: io::Result<Writer<File>>,
    judge: Judge,
    late: i64,
}

impl Output {
    fn add(&mut self, frame: &FrameRecord) {
        self.late += i64::from(self.judge.judge(frame).blame.is_some());
        if let Ok(writer) = &mut self.writer
            && let Err(error) = writer.add(frame)
        {
            self.writer = Err(error);
        }
    }
}

impl Recording {
    fn start(thread: &Thread, path: &Path) -> io::Result<Self> {
        let run = Run::new(program_name());
        let output = Rc::new(RefCell::new(Output {
            writer: Ok(Writer::new(Format::Recording, File::create(path)?, &run)?),
            judge: Judge::new(),
            late: 0,
        }));
        let (choreographer, own) = (
            Choreographer::of(&thread.looper.local()),
            Rc::clone(&output),
        );
        let pid = std::process::id();
        let listening = choreographer.on_record(move |frame| {
            if pid == std::process::id() {
                own.borrow_mut().add(frame);
            }
        });
        let sampling = choreographer.sample_stacks(StackOptions::new());
        Ok(Self {
            subscriptions: Some([sampling, listening]),
            output,
            pid,
        })
    }

    /// Returns how many frames were late.
    fn finish(&mut self) -> io::Result<i64> {
        let subscriptions = self.subscriptions.take();
        if self.pid != std::process::id() {
            // The file and the sampler's threads are the parent's.
            mem::forget(subscriptions);
            return Err(io::Error::other("the recording began before a fork"));
        }
        drop(subscriptions);
        let output = &mut *self.output.borrow_mut();
        mem::replace(&mut output.writer, Err(io::ErrorKind::Other.into()))?.finish()?;
        Ok(output.late)
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        if self.subscriptions.is_some() {
            guarded(0, || Ok(self.finish()?));
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_record_start(path: *const c_char) -> c_int {
    guarded(-1, || {
        let thread = Thread::required()?;
        // SAFETY: the header's contract.
        let path = unsafe { string(path) }.ok_or_else(|| invalid("the path is NULL"))?;
        let path = Path::new(OsStr::from_bytes(path.to_bytes()));
        if thread.recording.borrow().is_some() {
            return Err(Error(
                libc::EBUSY,
                "this thread is recording already".into(),
            ));
        }
        let explain =
            |Error(code, cause)| Error(code, format!("cannot record to {path:?}: {cause}"));
        let recording = Recording::start(&thread, path).map_err(|error| explain(error.into()))?;
        thread.recording.replace(Some(recording));
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn frameloop_record_stop() -> i64 {
    guarded(-1, || {
        let thread = Thread::required()?;
        thread.handling.take();
        let recording = thread.recording.take();
        Ok(recording
            .ok_or_else(|| invalid("this thread is not recording"))?
            .finish()?)
    })
}
