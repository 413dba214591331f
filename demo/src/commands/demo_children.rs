//! Both sides of `demo --processes`: the parent that serves, and each child that shows a scene.

use std::cell::OnceCell;
use std::os::unix::process::CommandExt;
use std::process::{self, Child, Command, ExitCode, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use frameloop::compositor::CompositorHandle;
use frameloop::remote::{self, Address, ClientOptions, RemoteError, Server, ServerOptions};
use frameloop::vsync::Pacing;
use rustix::io::retry_on_intr;
use rustix::process::{self as os, Pid, Signal, WaitId, WaitIdOptions};

use crate::args::StackArgs;
use crate::host::Records;
use crate::scenes::{self, Link, Scene};

/// How long the children get to end by themselves. An app that samples its stacks waits up to 9 s
/// for their names before it ends, and on a busy machine it needs them.
const GRACE: Duration = Duration::from_secs(15);
/// Waits for a child to end without reaping it, so that its pid cannot become another's.
const PEEK: WaitIdOptions = WaitIdOptions::EXITED.union(WaitIdOptions::NOWAIT);

fn address(parent: u32) -> Address {
    Address::new(format!("demo-{parent}"))
}

/// The demo's scenes as child processes. Dropping this ends them all.
#[derive(Debug)]
pub struct Children<'a> {
    children: Vec<(Scene, Child)>,
    compositor: CompositorHandle,
    failure: &'a OnceCell<anyhow::Error>,
    _server: Server,
}

impl<'a> Children<'a> {
    /// Call it on the main thread: a child is killed when the thread that started it ends.
    /// The drop puts the first child that had failed in `failure`.
    pub fn start(
        compositor: &CompositorHandle,
        records: &Records,
        pacing: Pacing,
        stacks: StackArgs,
        failure: &'a OnceCell<anyhow::Error>,
    ) -> Result<Self> {
        let records = records.clone();
        let options = ServerOptions::new().address(address(process::id()));
        let options = options.on_record(move |_, record| records.add(record.clone()));
        let mut started = Self {
            children: Vec::new(),
            compositor: compositor.clone(),
            failure,
            _server: Server::start(compositor, options)?,
        };
        for (scene, link) in scenes::wire().context("cannot link the scenes")? {
            let child = spawn(scene, link, pacing, stacks);
            let child = child.with_context(|| format!("cannot start {:?}", scene.name()))?;
            started.children.push((scene, child));
        }
        let pids = Vec::from_iter(started.children.iter().map(|(_, c)| Pid::from_child(c)));
        let compositor = compositor.clone();
        let quit_after_last_child = move || {
            for pid in pids {
                let _ = retry_on_intr(|| os::waitid(WaitId::Pid(pid), PEEK));
            }
            compositor.quit();
        };
        let watcher = thread::Builder::new().name("children".into());
        watcher.spawn(quit_after_last_child)?;
        Ok(started)
    }
}

fn spawn(scene: Scene, link: Link, pacing: Pacing, stacks: StackArgs) -> std::io::Result<Child> {
    let parent = process::id().to_string();
    Command::new(std::env::current_exe()?)
        .args(["demo-child", scene.name(), pacing.name(), &parent])
        .args(stacks.no_stacks.then_some("--no-stacks"))
        .stdin(link.into_stdio()?)
        .stdout(Stdio::null())
        // Ctrl-C then reaches the parent alone, and one signal reaches a child's own children.
        .process_group(0)
        .spawn()
}

/// Whether a child has neither ended nor been stopped. A stopped one cannot end by itself.
fn is_running(child: &Child) -> bool {
    let options = PEEK | WaitIdOptions::STOPPED | WaitIdOptions::NOHANG;
    let changed = os::waitid(WaitId::Pid(Pid::from_child(child)), options);
    matches!(changed, Ok(None))
}

impl Drop for Children<'_> {
    fn drop(&mut self) {
        self.compositor.quit();
        let deadline = Instant::now() + GRACE;
        while self.children.iter().any(|(_, child)| is_running(child)) && Instant::now() < deadline
        {
            thread::sleep(Duration::from_millis(2));
        }
        for (scene, child) in &mut self.children {
            let (name, pid) = (scene.name(), Pid::from_child(child));
            let ended = os::waitid(WaitId::Pid(pid), PEEK | WaitIdOptions::NOHANG);
            let _ = os::kill_process_group(pid, Signal::KILL);
            match (ended, child.wait()) {
                (Ok(None), _) => log::warn!("app {name:?} did not end, and was killed"),
                (_, Ok(status)) if !status.success() => {
                    let _ = (self.failure).set(anyhow!("app {name:?} ended with {status}"));
                }
                _ => {}
            }
        }
    }
}

#[derive(Debug, clap::Args)]
pub struct ChildArgs {
    scene: Scene,
    pacing: Pacing,
    parent: u32,
    #[command(flatten)]
    stacks: StackArgs,
}

pub fn run_child(args: &ChildArgs) -> Result<ExitCode> {
    // A child that is stuck or stopped would never notice that its compositor had gone.
    os::set_parent_process_death_signal(Some(Signal::KILL))?;
    if std::os::unix::process::parent_id() != args.parent {
        return Ok(ExitCode::FAILURE);
    }
    let (scene, pacing, stacks) = (args.scene, args.pacing, args.stacks);
    let link = Link::from_stdin().context("cannot reach the other scenes")?;
    let options = ClientOptions::new(scene.name()).address(address(args.parent));
    match remote::run(options, |app| {
        stacks.apply(app);
        scene.start(app, scenes::Options { pacing, link })
    }) {
        // Ctrl-C, or the last frame, can come before it has joined.
        Ok(()) | Err(RemoteError::Ended) => Ok(ExitCode::SUCCESS),
        Err(error) => Err(error).context(scene.name()),
    }
}
