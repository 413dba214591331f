//! One look at a looper or a monitor.

use std::time::Duration;

use super::episode::{Episode, Report, Waiting};
use super::monitor::Monitor;
use super::{Alert, Problem, Stage};
use crate::looper::Handler;
use crate::time::Timestamp;

const LOOKS_PER_TIMEOUT: u32 = 20;
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);

pub(super) fn interval(timeout: Duration) -> Duration {
    (timeout / LOOKS_PER_TIMEOUT).max(SHORTEST_INTERVAL)
}

pub(super) enum Target {
    Looper(Handler),
    Monitor(Monitor),
}

pub(super) struct Subject {
    name: String,
    target: Target,
    timeout: Duration,
    last_look: Timestamp,
    /// The time watched, less any that the watchdog itself was kept from running.
    uptime: Duration,
    findings: Findings,
    pub(super) pauses: u32,
}

#[derive(Default)]
struct Findings {
    stuck: Episode,
    barrier: Episode,
    backlog: Episode,
    waiting: Waiting,
}

impl Subject {
    pub(super) fn new(name: String, target: Target, timeout: Duration, now: Timestamp) -> Self {
        Self {
            name,
            target,
            timeout: timeout.max(SHORTEST_INTERVAL),
            last_look: now,
            uptime: Duration::ZERO,
            findings: Findings::default(),
            pauses: 0,
        }
    }

    pub(super) fn next_look(&self) -> Timestamp {
        self.last_look + interval(self.timeout)
    }

    /// Whether its looper has quit, and nothing more can be reported.
    pub(super) fn is_over(&self) -> bool {
        let Findings {
            stuck,
            barrier,
            backlog,
            ..
        } = &self.findings;
        matches!(&self.target, Target::Looper(handler)
            if handler.has_quit() && handler.activity().is_none() && handler.pending() == 0)
            && ![stuck, barrier, backlog]
                .into_iter()
                .any(Episode::is_reported)
    }

    /// Each alert comes with the looper whose stack would explain it, if there is one.
    pub(super) fn look(&mut self, now: Timestamp, alerts: &mut Vec<(Alert, Option<Handler>)>) {
        self.uptime += (now - self.last_look).min(interval(self.timeout).saturating_mul(4));
        self.last_look = now;
        let (findings, uptime, timeout) = (&mut self.findings, self.uptime, self.timeout);
        let report: Report<'_> = &mut |stage, problem, duration| {
            let looper = match (&self.target, &problem) {
                (Target::Looper(looper), Problem::Stuck { .. }) if stage != Stage::Recovered => {
                    Some(looper.clone())
                }
                _ => None,
            };
            let alert = Alert {
                subject: self.name.clone(),
                problem,
                stage,
                duration,
                stack: None,
                call: looper.as_ref().and_then(Handler::awaited),
            };
            alerts.push((alert, looper));
        };
        match &self.target {
            _ if self.pauses > 0 => findings.end(report),
            Target::Looper(handler) => findings.look_at(handler, uptime, timeout, report),
            Target::Monitor(monitor) => {
                let describe = || {
                    Some(Problem::Lock {
                        site: monitor.site.clone(),
                    })
                };
                findings
                    .stuck
                    .track(monitor.attempt(), uptime, timeout, describe, report);
            }
        }
    }
}

impl Findings {
    fn end(&mut self, report: Report<'_>) {
        for episode in [&mut self.stuck, &mut self.barrier, &mut self.backlog] {
            episode.end(report);
        }
        self.waiting = Waiting::default();
    }

    fn look_at(&mut self, handler: &Handler, now: Duration, timeout: Duration, report: Report<'_>) {
        let activity = handler.activity();
        let stuck = || {
            activity.map(|it| Problem::Stuck {
                kind: it.kind,
                site: it.origin.into(),
            })
        };
        self.stuck
            .track(activity.map(|it| it.serial), now, timeout, stuck, report);

        let queue = handler.snapshot(0);
        let barrier = || {
            let dump = handler.dump();
            Some(Problem::Barrier {
                site: dump.barriers.first()?.site.clone(),
                held: dump.held,
                first_held: dump
                    .messages
                    .into_iter()
                    .find(|it| it.held)
                    .map(|it| it.site),
            })
        };
        // A stuck callback keeps its frame's barrier up too, and is the better report.
        let first = queue.barriers.first().map(|barrier| barrier.key.serial());
        let first = first.filter(|_| self.barrier.is_reported() || !self.stuck.is_reported());
        self.barrier.track(first, now, timeout, barrier, report);

        if self.stuck.is_reported() || self.barrier.is_reported() {
            self.waiting = Waiting::default();
            return;
        }
        let overdue = queue
            .first_due
            .map_or(Duration::ZERO, |due| handler.clock().now() - due);
        let age = self.waiting.age(now, queue.posted, queue.passed, overdue);
        let backlog = || {
            let dump = handler.dump();
            let site = dump.running.map(|(_, site)| site);
            let site = dump.messages.into_iter().next().map(|it| it.site).or(site);
            Some(Problem::Backlog {
                pending: dump.pending,
                site,
            })
        };
        // Well below the first threshold, so that a backlog near it does not flap.
        if age < timeout / 4 {
            self.backlog.end(report);
        } else {
            self.backlog.measure(age, timeout, backlog, report);
        }
    }
}
