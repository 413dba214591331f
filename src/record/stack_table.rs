//! Numbers for stacks, so that a file or a link need spell out each only once.

use std::collections::HashMap;

use super::{Location, Stack};

/// A table holds this many locations, and this many stacks. When full, it starts again.
const CAPACITY: usize = 1 << 14;

/// What the reader has yet to be told.
#[derive(Debug, Default)]
pub(crate) struct Definitions {
    pub(crate) locations: Vec<(u32, Location)>,
    /// Each with the numbers of its locations, the innermost first.
    pub(crate) stacks: Vec<(u32, Vec<u32>)>,
}

/// The writer's table.
#[derive(Debug, Default)]
pub(crate) struct StackNumbers {
    locations: HashMap<Location, u32>,
    stacks: HashMap<Stack, u32>,
}

impl StackNumbers {
    /// A frame's definitions stop at about this many bytes of names and numbers. Even when every
    /// byte needs escaping, they then fit in a line of a recording or in one parcel.
    const MAX_BYTES: usize = 100_000;

    /// Numbers one frame's stacks. A new stack that there is no room to define gets no number.
    pub(crate) fn number<'a>(
        &mut self,
        stacks: impl ExactSizeIterator<Item = &'a Stack>,
    ) -> (Vec<Option<u32>>, Definitions) {
        const LOCATION_BYTES: usize = 16;
        let most_new_locations = Self::MAX_BYTES / LOCATION_BYTES + Stack::MAX_DEPTH;
        if self.locations.len() + most_new_locations > CAPACITY
            || self.stacks.len() + stacks.len() > CAPACITY
        {
            *self = Self::default();
        }
        let (mut new, mut bytes) = (Definitions::default(), 0);
        let number = |stack: &Stack| {
            if let Some(&number) = self.stacks.get(stack) {
                return Some(number);
            }
            let is_new = |location: &&Location| !self.locations.contains_key(location);
            let size = |it: &Location| it.function().len() + it.file().map_or(0, str::len);
            let unknown = stack.locations().iter().filter(is_new);
            bytes += stack.locations().len() + 4;
            bytes += unknown.map(|it| size(it) + LOCATION_BYTES).sum::<usize>();
            if bytes > Self::MAX_BYTES || self.stacks.len() == CAPACITY {
                return None;
            }
            let locations = stack.locations().iter().map(|location| {
                let next = self.locations.len() as u32;
                *self.locations.entry(location.clone()).or_insert_with(|| {
                    new.locations.push((next, location.clone()));
                    next
                })
            });
            let number = self.stacks.len() as u32;
            new.stacks.push((number, locations.collect()));
            self.stacks.insert(stack.clone(), number);
            Some(number)
        };
        (stacks.map(number).collect(), new)
    }
}

/// The reader's table. Its memory is bounded, whatever it is told.
#[derive(Debug, Default)]
pub(crate) struct NumberedStacks {
    locations: HashMap<u32, Location>,
    stacks: HashMap<u32, Stack>,
}

impl NumberedStacks {
    /// A location's number that is defined a second time begins a new table. A stack with a
    /// location that was never defined, as in a file that has lost lines, stays unknown.
    pub(crate) fn define(&mut self, new: Definitions) {
        for (number, location) in new.locations {
            if self.locations.contains_key(&number) || self.locations.len() == CAPACITY {
                *self = Self::default();
            }
            self.locations.insert(number, location);
        }
        for (number, locations) in new.stacks {
            self.stacks.remove(&number);
            let known = locations.iter().map(|it| self.locations.get(it).cloned());
            if let Some(known) = known.collect::<Option<Vec<_>>>()
                && self.stacks.len() < CAPACITY
            {
                self.stacks.insert(number, Stack::new(known));
            }
        }
    }

    pub(crate) fn get(&self, number: u32) -> Option<Stack> {
        self.stacks.get(&number).cloned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_stack_reads_back_through_many_tables() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut writer, mut reader) = (StackNumbers::default(), NumberedStacks::default());
        for _ in 0..4000 {
            let mut location = |_| Location::new("f", None, Some(random.u32(..30_000)), true);
            let stacks: Vec<_> = (0..4)
                .map(|n| Stack::new((0..n).map(&mut location)))
                .collect();
            let (numbers, definitions) = writer.number(stacks.iter());
            reader.define(definitions);
            let read = numbers.iter().map(|number| reader.get(number.unwrap()));
            assert_eq!(read.collect::<Option<Vec<_>>>(), Some(stacks));
            assert!(writer.locations.len() <= CAPACITY && writer.stacks.len() <= CAPACITY);
        }
    }
}
