//! What the `host_*` examples give their looper to do: a post, a timer and a watch, each of which
//! comes from another thread while the host is asleep.

use std::cell::RefCell;
use std::error::Error;
use std::io::{self, Write};
use std::rc::Rc;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use frameloop::looper::{Interest, Looper, Repeat};

pub type Outcome = Result<(), Box<dyn Error>>;

/// How long one turn may keep the host from its own work.
pub const BUDGET: Duration = Duration::from_millis(2);
const PAUSE: Duration = Duration::from_millis(30);

pub struct Guest {
    arrived: Rc<RefCell<Vec<&'static str>>>,
}

impl Guest {
    /// The looper quits once all three have arrived.
    pub fn start(looper: &Looper) -> io::Result<Self> {
        let arrived = Rc::new(RefCell::new(Vec::new()));
        let (log, handler, (ack, acked)) = (Rc::clone(&arrived), looper.handler(), mpsc::channel());
        let mailbox = looper.local().mailbox(move |what: &'static str, _| {
            println!("the {what} arrived");
            log.borrow_mut().push(what);
            if ack.send(()).is_err() || what == "watch" {
                handler.quit();
            }
        });
        let ((reader, mut writer), from_watch) = (io::pipe()?, mailbox.clone());
        let on_readable = move |_: &mut _, _| {
            let _ = from_watch.send("watch");
            Repeat::Stop
        };
        looper
            .local()
            .watch(reader, Interest::Read, on_readable)?
            .detach();
        thread::spawn(move || -> Result<(), Box<dyn Error + Send + Sync>> {
            thread::sleep(PAUSE);
            mailbox.send("post")?;
            acked.recv()?;
            thread::sleep(PAUSE);
            mailbox.send_delayed(PAUSE, "timer")?;
            acked.recv()?;
            thread::sleep(PAUSE);
            Ok(writer.write_all(b"!")?)
        });
        Ok(Self { arrived })
    }

    /// A host that polled would have taken far more turns.
    pub fn check(self, turns: u32) {
        println!("the host woke {turns} times");
        assert_eq!(*self.arrived.borrow(), ["post", "timer", "watch"]);
        assert!(turns <= 16);
    }
}
