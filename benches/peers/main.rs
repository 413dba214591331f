//! frameloop against its peers: `cargo bench --bench peers [-- ROW...]`.
//!
//! Each row is `NAME RATIO` and then the raw figures. Above 1, frameloop is better. The
//! contestants take turns, and RATIO is the median over the rounds.

mod channels;
mod compositing;
mod echo;
mod loops;
mod mailbox;
mod memory_limit;
mod pixman;
mod posting;
mod preempted;
mod race;
#[path = "../stacks/mod.rs"]
mod stacks;
mod timers;
mod watches;

/// A name, and the function that prints its row.
type Row = (&'static str, fn(&str));

const LOOPER_ROWS: [Row; 18] = [
    ("post-1", posting::one_producer),
    ("post-4", posting::four_producers),
    ("post-frame", posting::with_a_frame_timer),
    ("post-large", posting::large_closures),
    ("post-preempted", preempted::against_another_looper),
    ("mailbox", mailbox::against_channels),
    ("echo", echo::against_tokio),
    ("ping-pong", posting::ping_pong),
    ("wake", posting::wake),
    ("timers", timers::add_and_cancel),
    ("timer-late", timers::lateness),
    ("timer-precise", timers::precise_lateness),
    ("watch", watches::against_calloop),
    ("cpu-sparse", posting::sparse_cpu),
    ("cpu-one-core", posting::one_core_cpu),
    ("watchdog", posting::watchdog),
    ("load-messages", timers::by_load),
    ("load-watches", watches::by_load),
];

fn main() {
    let names: Vec<_> = std::env::args()
        .skip(1)
        .filter(|arg| !arg.starts_with('-'))
        .collect();
    let wanted = |row: &str| names.is_empty() || names.iter().any(|name| name == row);
    for (name, row) in LOOPER_ROWS.into_iter().filter(|(name, _)| wanted(name)) {
        row(name);
    }
    compositing::rows(&wanted);
}
