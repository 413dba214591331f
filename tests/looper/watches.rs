use std::cell::RefCell;
use std::io::{ErrorKind, PipeReader, PipeWriter, Read, Write, pipe};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::rc::Rc;

use frameloop::looper::{Interest, Looper, Repeat};

use crate::support::*;

fn filled(bytes: &[u8]) -> (PipeReader, PipeWriter) {
    let (reader, mut writer) = pipe().unwrap();
    writer.write_all(bytes).unwrap();
    (reader, writer)
}

fn read_byte(from: &mut impl Read) -> Option<u8> {
    let mut byte = [0];
    (from.read(&mut byte).unwrap() == 1).then_some(byte[0])
}

#[test]
fn a_watch_is_level_triggered_and_passes_barriers() {
    let (rig, log) = (Rig::new(), Log::new());
    let ((reader, _writer), bytes) = (filled(b"abc"), log.clone());
    let _barrier = rig.handler.sync_barrier().unwrap();
    let _watch = rig.local.watch(reader, Interest::Read, move |reader, _| {
        bytes.push(read_byte(reader).unwrap());
        Repeat::Again
    });
    rig.advance(0);
    assert_eq!(log.take(), b"abc");
}

#[test]
fn data_can_be_read_after_a_hang_up_and_then_the_watch_ends() {
    let (rig, log) = (Rig::new(), Log::new());
    let (reader, calls) = (Rc::new(filled(b"ab").0), log.clone());
    let _watch = rig
        .local
        .watch(Rc::clone(&reader), Interest::Read, move |reader, ready| {
            assert!(ready.is_hung_up() && ready.is_readable());
            calls.push(read_byte(&mut &**reader));
            Repeat::Again
        });
    rig.simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [Some(b'a'), Some(b'b'), None]);
    assert_eq!(Rc::strong_count(&reader), 1);
}

#[test]
fn an_ignored_hang_up_pauses_the_watch_and_loses_no_data() {
    let (rig, log) = (Rig::new(), Log::new());
    let calls = log.clone();
    let on_ready = move |reader: &mut PipeReader, ready: frameloop::looper::Ready| {
        calls.push(ready.is_readable().then(|| read_byte(reader)));
        Repeat::Again
    };
    let watch = rig
        .local
        .watch(filled(b"a").0, Interest::None, on_ready)
        .unwrap();
    rig.simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [None]);
    watch.set_interest(Interest::Read).unwrap();
    rig.simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [Some(Some(b'a')), Some(None)]);
}

#[test]
fn an_ignored_error_or_end_of_input_is_reported_once() {
    let (rig, log) = (Rig::new(), Log::new());
    let (errors, ends) = (log.clone(), log.clone());
    let _broken = rig
        .local
        .watch(pipe().unwrap().1, Interest::Write, move |_, ready| {
            errors.push(("error", ready.is_error()));
            Repeat::Again
        });
    let (ours, theirs) = UnixStream::pair().unwrap();
    theirs.shutdown(Shutdown::Write).unwrap();
    let _ended = rig.local.watch(ours, Interest::Read, move |_, ready| {
        ends.push(("hung up", ready.is_hung_up()));
        Repeat::Again
    });
    rig.simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [("error", true), ("hung up", false)]);
    drop(theirs);
    rig.simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [("hung up", true)]);
}

#[test]
fn no_stale_event_follows_a_removal_a_reused_fd_or_a_change_of_interest() {
    for remove in [true, false] {
        let (rig, log) = (Rig::new(), Log::new());
        let watches = Rc::new(RefCell::new(Vec::<frameloop::looper::Watch>::new()));
        let mut writers = Vec::new();
        for _ in 0..2 {
            let (reader, writer) = filled(b"x");
            let (all, local, calls) = (Rc::clone(&watches), rig.local.clone(), log.clone());
            let watch = rig.local.watch(reader, Interest::Read, move |_, _| {
                calls.push(());
                all.borrow()
                    .iter()
                    .for_each(|watch| watch.set_interest(Interest::None).unwrap());
                if remove {
                    all.take();
                    // It takes the slot, and most likely the fd number, of the other watch.
                    let (reader, writer) = pipe().unwrap();
                    let stale = move |_: &mut _, _| panic!("a stale event for {writer:?}");
                    local.watch(reader, Interest::Read, stale).unwrap().detach();
                }
                Repeat::Again
            });
            watches.borrow_mut().push(watch.unwrap());
            writers.push(writer);
        }
        rig.simulation.run_until_idle().unwrap();
        assert_eq!(log.take().len(), 1);
    }
}

#[test]
fn an_ended_watch_is_silent_though_a_duplicate_of_its_fd_is_open() {
    let rig = Rig::new();
    let (reader, _writer) = filled(b"x");
    drop(
        rig.local
            .watch(reader.try_clone().unwrap(), Interest::Read, |_, _| {
                panic!("ended")
            })
            .unwrap(),
    );
    assert_eq!(
        rig.looper.turn(LONG).unwrap(),
        frameloop::looper::Turn::Idle
    );
    assert!(!crate::hosting::is_readable(&rig.looper, ms(0)));
}

#[test]
fn a_file_is_always_ready() {
    let (rig, log) = (Rig::new(), Log::new());
    for file in [tempfile::tempfile(), std::fs::File::open("/dev/null")] {
        let (file, calls, mut left) = (Rc::new(file.unwrap()), log.clone(), 3);
        let watch = rig
            .local
            .watch(Rc::clone(&file), Interest::None, move |_, ready| {
                calls.push((ready.is_readable(), ready.is_writable()));
                left -= 1;
                if left > 0 {
                    Repeat::Again
                } else {
                    Repeat::Stop
                }
            });
        let again = || {
            rig.local
                .watch(Rc::clone(&file), Interest::Read, |_, _| Repeat::Stop)
        };
        assert_eq!(
            again().unwrap_err().kind(),
            std::io::ErrorKind::AlreadyExists
        );
        rig.advance(1);
        assert_eq!(log.take(), []);
        watch
            .as_ref()
            .unwrap()
            .set_interest(Interest::Read)
            .unwrap();
        rig.advance(1);
        assert_eq!(log.take(), [(true, false); 3]);
        assert!(again().is_ok());
    }
}

#[test]
fn an_fd_that_is_watched_already_is_refused() {
    let rig = Rig::new();
    let (reader, _writer) = filled(b"x");
    let (reader, log) = (Rc::new(reader), Log::new());
    let calls = log.clone();
    let _first = rig
        .local
        .watch(Rc::clone(&reader), Interest::Read, move |_, _| {
            calls.push(());
            Repeat::Stop
        });
    let second = rig
        .local
        .watch(reader, Interest::Read, |_, _| Repeat::Again);
    assert_eq!(second.unwrap_err().kind(), ErrorKind::AlreadyExists);
    rig.advance(0);
    assert_eq!(log.take().len(), 1);
}

#[test]
fn a_flood_of_posts_starves_no_watch_timer_or_quit() {
    let looper = Looper::builder().bound(10_000).build().unwrap();
    let (local, (reader, mut writer)) = (looper.local(), pipe().unwrap());
    let _self_flood = local.every(ms(0), || Repeat::Again);
    let (flooder, quitter) = (looper.handler(), looper.handler());
    let timer = local.clone();
    let _watch = local.watch(reader, Interest::Read, move |_, _| {
        let quitter = quitter.clone();
        let quit = move || {
            quitter.quit();
            Repeat::Stop
        };
        timer.every(ms(1), quit).detach();
        Repeat::Stop
    });
    local
        .post_delayed(ms(2), move || writer.write_all(b"x").unwrap())
        .unwrap();
    let flood =
        std::thread::spawn(move || while flooder.post(|| ()).is_ok() || !flooder.has_quit() {});
    looper.run().unwrap();
    flood.join().unwrap();
}

#[test]
fn an_fd_that_is_always_ready_starves_no_message() {
    let looper = Looper::new().unwrap();
    let (reader, _writer) = filled(b"x");
    let _watch = looper
        .local()
        .watch(reader, Interest::Read, |_, _| Repeat::Again);
    let handler = looper.handler();
    looper
        .handler()
        .post_delayed(ms(2), move || handler.quit())
        .unwrap();
    looper.run().unwrap();
}

#[test]
fn a_closed_peers_data_gets_64_calls_that_seem_to_read_nothing_and_no_more() {
    for shutdown in [Shutdown::Write, Shutdown::Both] {
        let (rig, log) = (Rig::new(), Log::new());
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        theirs.write_all(b"a").unwrap();
        theirs.shutdown(shutdown).unwrap();
        let calls = log.clone();
        let watch = rig.local.watch(ours, Interest::Read, move |_, _| {
            calls.push(());
            Repeat::Again
        });
        let watch = watch.unwrap();
        for _ in 0..2 {
            rig.simulation.run_until_idle().unwrap();
            assert_eq!(log.take().len(), 64);
            watch.set_interest(Interest::Read).unwrap();
        }
    }
}

#[test]
fn no_watch_is_called_after_a_quit() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let calls = log.clone();
    let (reader, _writer) = filled(b"a");
    let _watch = looper.local().watch(reader, Interest::Read, move |_, _| {
        calls.push(());
        Repeat::Again
    });
    looper.handler().quit();
    drain(&looper);
    drain(&looper);
    assert_eq!(log.take(), []);
}
