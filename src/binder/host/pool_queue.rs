//! Which of a pool's jobs runs next.
//!
//! Peers take turns, and none gets every thread. One-way calls to an object run one at a time, and
//! no call overtakes a one-way call that its peer made to the same object.

use std::collections::VecDeque;

use super::LOCAL_LANE;

/// What a job must wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    Any,
    TwoWay(u64),
    OneWay(u64),
    /// A death notice: it follows all its peer's one-way calls and earlier notices.
    Notice,
}

/// A job that has been taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Running {
    pub(super) lane: u64,
    order: Order,
}

#[derive(Debug)]
pub(super) struct PoolQueue<J> {
    /// In the order of their turns. None is empty.
    lanes: VecDeque<(u64, VecDeque<(Order, J)>)>,
    pub(super) running: Vec<Running>,
    threads_per_peer: usize,
}

impl<J> PoolQueue<J> {
    pub(super) fn new(threads: usize) -> Self {
        Self {
            lanes: VecDeque::new(),
            running: Vec::new(),
            threads_per_peer: threads.saturating_sub(1).max(1),
        }
    }

    /// Returns false if the job certainly cannot run yet.
    pub(super) fn push(&mut self, lane: u64, order: Order, job: J) -> bool {
        match self.lanes.iter_mut().find(|it| it.0 == lane) {
            Some((_, jobs)) => jobs.push_back((order, job)),
            None => self.lanes.push_back((lane, [(order, job)].into())),
        }
        !matches!(order, Order::OneWay(_)) || self.running.iter().all(|it| it.order != order)
    }

    pub(super) fn has_runnable(&self) -> bool {
        self.next().is_some()
    }

    pub(super) fn take(&mut self) -> Option<(Running, J)> {
        let (turn, index) = self.next()?;
        let (lane, mut jobs) = self.lanes.remove(turn)?;
        let (order, job) = jobs.remove(index)?;
        match order {
            _ if jobs.is_empty() => {}
            // A call can make many objects, so their drops must not wait a turn each.
            Order::Any => self.lanes.push_front((lane, jobs)),
            _ => self.lanes.push_back((lane, jobs)),
        }
        self.running.push(Running { lane, order });
        Some((Running { lane, order }, job))
    }

    pub(super) fn finish(&mut self, job: Running) {
        if let Some(index) = self.running.iter().position(|it| *it == job) {
            self.running.swap_remove(index);
        }
    }

    pub(super) fn extract(&mut self, lane: u64, is_chosen: impl Fn(&J) -> bool) -> VecDeque<J> {
        let mut chosen = VecDeque::new();
        if let Some((_, jobs)) = self.lanes.iter_mut().find(|it| it.0 == lane) {
            (chosen, *jobs) = jobs.drain(..).partition(|it| is_chosen(&it.1));
        }
        self.lanes.retain(|it| !it.1.is_empty());
        chosen.into_iter().map(|it| it.1).collect()
    }

    pub(super) fn take_all(&mut self) -> Vec<J> {
        self.lanes
            .drain(..)
            .flat_map(|lane| lane.1)
            .map(|it| it.1)
            .collect()
    }

    fn next(&self) -> Option<(usize, usize)> {
        let mut lanes = self.lanes.iter().enumerate();
        lanes.find_map(|(turn, (lane, jobs))| Some((turn, self.next_in(*lane, jobs)?)))
    }

    fn next_in(&self, lane: u64, jobs: &VecDeque<(Order, J)>) -> Option<usize> {
        let own = || self.running.iter().filter(|it| it.lane == lane);
        if lane != LOCAL_LANE && own().count() >= self.threads_per_peer {
            return None;
        }
        // The lane's one-way calls and notices that are running, or were passed over.
        let is_ordered = |order: &Order| matches!(order, Order::OneWay(_) | Order::Notice);
        let mut ahead = Vec::from_iter(own().map(|it| it.order).filter(is_ordered));
        jobs.iter().position(|&(order, _)| {
            let must_wait = match order {
                Order::Any => false,
                Order::TwoWay(object) => ahead.contains(&Order::OneWay(object)),
                Order::OneWay(_) if ahead.contains(&order) => return false,
                Order::OneWay(_) => self.running.iter().any(|it| it.order == order),
                Order::Notice => !ahead.is_empty(),
            };
            if must_wait && matches!(order, Order::OneWay(_)) {
                ahead.push(order);
            }
            !must_wait
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Order::*;
    use super::*;

    fn queue(threads: usize, jobs: &[(u64, Order)]) -> PoolQueue<usize> {
        let mut queue = PoolQueue::new(threads);
        for (index, &(lane, order)) in jobs.iter().enumerate() {
            queue.push(lane, order, index);
        }
        queue
    }

    /// The jobs that run together, if each such batch ends before the next begins.
    fn batches(mut queue: PoolQueue<usize>) -> Vec<Vec<usize>> {
        let batch = || {
            let (running, jobs): (Vec<_>, Vec<_>) = std::iter::from_fn(|| queue.take()).unzip();
            running.into_iter().for_each(|job| queue.finish(job));
            Some(jobs).filter(|jobs| !jobs.is_empty())
        };
        std::iter::from_fn(batch).collect()
    }

    #[test]
    fn peers_take_turns_and_none_gets_every_thread() {
        let jobs = [
            (1, TwoWay(7)),
            (1, TwoWay(7)),
            (1, TwoWay(7)),
            (2, TwoWay(7)),
        ];
        assert_eq!(batches(queue(3, &jobs)), [vec![0, 3, 1], vec![2]]);
    }

    #[test]
    fn only_what_follows_a_one_way_call_to_its_object_waits_for_it() {
        let jobs = [
            (1, OneWay(7)),
            (1, TwoWay(7)),
            (1, TwoWay(8)),
            (2, TwoWay(7)),
            (2, OneWay(7)),
            (2, TwoWay(7)),
        ];
        assert_eq!(
            batches(queue(16, &jobs)),
            [vec![0, 3, 2], vec![4, 1], vec![5]]
        );
    }

    #[test]
    fn drops_do_not_wait_a_turn_each() {
        let jobs = [(1, TwoWay(7)), (1, TwoWay(7)), (0, Any), (0, Any), (0, Any)];
        assert_eq!(batches(queue(16, &jobs)), [[0, 2, 3, 4, 1]]);
    }

    #[test]
    fn notices_follow_their_peers_one_way_calls_and_each_other() {
        let jobs = [
            (1, OneWay(7)),
            (1, OneWay(7)),
            (1, Notice),
            (1, Notice),
            (2, Notice),
        ];
        assert_eq!(
            batches(queue(16, &jobs)),
            [vec![0, 4], vec![1], vec![2], vec![3]]
        );
    }
}
