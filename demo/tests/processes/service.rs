//! The command `service`, against services in this process.

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use frameloop::binder::{self, Binder, BinderOptions, Error, Object, Pool};
use frameloop::looper::LooperThread;
use rustix::process::Signal;

use crate::{Home, end, eventually};

#[binder::interface(name = "test.\u{1b}Shelf", version = 4)]
trait Shelf {}

impl Shelf for () {
    fn dump(&self, arguments: &[String]) -> String {
        format!("\"é\"\t{}\n\u{1b}[2J\u{202e}", arguments.join("+"))
    }
}

/// It answers when its sender is dropped.
impl Shelf for Receiver<()> {
    fn dump(&self, _: &[String]) -> String {
        format!("{:?}", self.recv())
    }
}

fn binder(home: &Home) -> Binder {
    Binder::start_with(BinderOptions::new().folder(home.0.path().join("frameloop"))).unwrap()
}

fn run(home: &Home, args: &str) -> (i32, String, String) {
    let output = home
        .start(&format!("service {args}"))
        .wait_with_output()
        .unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    (output.status.code().unwrap(), out, errors)
}

#[test]
fn it_lists_pings_and_dumps_services_and_gives_up_on_one_that_hangs() {
    let (home, pid) = (Home::new(), std::process::id());
    assert_eq!(
        run(&home, "list"),
        (0, "NAME      PID  INTERFACE\n".into(), String::new())
    );
    let (binder, pool) = (binder(&home), Pool::start().unwrap());
    binder
        .add("shelf", &ShelfProxy::on_pool(&pool, ()))
        .unwrap();
    let rows = format!(
        "manager  {pid:7}  frameloop.ServiceManager, version 1\nshelf    {pid:7}  test.\\u{{1b}}Shelf, version 4\n"
    );
    assert_eq!(
        run(&home, "list").1,
        format!("NAME         PID  INTERFACE\n{rows}")
    );
    assert!(
        run(&home, "ping shelf")
            .1
            .starts_with(&format!("shelf answered from process {pid} in "))
    );
    assert_eq!(
        run(&home, "dump shelf a --b").1,
        "\"é\"\ta+--b\n\\u{1b}[2J\\u{202e}\n"
    );
    for (args, reason) in [
        ("ping nothing", "no service is named \"nothing\""),
        ("dump a*", "cannot name a service"),
        ("list --folder /", "cannot use \"/\""),
        ("list --timeout nan", "above 0"),
    ] {
        let (code, _, errors) = run(&home, args);
        assert!(code == 2 && errors.contains(reason), "{args}: {errors}");
    }

    let (release, hold) = mpsc::channel();
    let thread =
        LooperThread::spawn("stuck", |local| Ok(ShelfProxy::on_looper(local, hold))).unwrap();
    binder
        .add(
            "stuck",
            &thread.call(Duration::MAX, |it| it.clone()).unwrap(),
        )
        .unwrap();
    let (code, out, errors) = run(&home, "dump --timeout 2");
    drop::<mpsc::Sender<()>>(release);
    assert!(
        out.starts_with("== manager\n") && out.ends_with("== stuck: there was no reply in time\n"),
        "{out}"
    );
    assert!(
        code == 2 && errors.contains("of 3 services gave no dump"),
        "{errors}"
    );
}

#[test]
fn the_manager_starts_a_program_when_its_name_is_waited_for_and_not_before() {
    let home = Home::new();
    let script = home.0.path().join("start");
    std::fs::write(&script, "echo >>started").unwrap();
    let manager = home.start("service manager --start lazy=/bin/sh<start");
    eventually("it is running", || run(&home, "ping manager").0 == 0);
    assert!(run(&home, "manager").2.contains("running already"));
    let (client, started) = (binder(&home), home.0.path().join("started"));
    assert_eq!(
        client.get::<Object>("lazy"),
        Err(Error::NotFound("lazy".into()))
    );
    assert!(!started.exists());
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| client.wait::<Object>("lazy", Duration::MAX));
        eventually("it is started", || started.exists());
        let (owner, pool) = (binder(&home), Pool::start().unwrap());
        owner.add("lazy", &ShelfProxy::on_pool(&pool, ())).unwrap();
        assert_eq!(
            waiter.join().unwrap().unwrap().describe().unwrap().version,
            4
        );
    });
    assert_eq!(end(manager, Some(Signal::TERM)).0, Some(0));
}
