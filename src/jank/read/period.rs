//! Infers a display's period from times that all lie on its vsyncs.

use std::time::Duration;

use crate::time::Timestamp;

/// The rate may change, so each so many gaps get a period of their own.
const BLOCK: usize = 128;
const GAPS: std::ops::Range<Duration> = Duration::from_millis(2)..Duration::from_millis(250);
/// A longer spacing is an app that skips vsyncs, not a display.
const LONGEST: Duration = Duration::from_millis(21);
pub(super) const SIXTY_HERTZ: Duration = Duration::from_nanos(16_666_667);

/// The period from each time on.
pub(super) struct Periods(Vec<(Timestamp, Duration)>);

impl Periods {
    /// `vsyncs` are in order.
    pub(super) fn infer(vsyncs: impl Iterator<Item = Timestamp>) -> Self {
        let (mut periods, mut gaps) = (Vec::new(), Vec::new());
        let (mut start, mut previous) = (Timestamp::ZERO, None);
        for time in vsyncs {
            let gap = previous.replace(time).map(|before| time - before);
            gaps.extend(gap.filter(|gap| GAPS.contains(gap)));
            if gaps.len() == BLOCK {
                periods.extend(spacing(&mut gaps).map(|period| (start, period)));
                start = time;
                gaps.clear();
            }
        }
        if periods.is_empty() || gaps.len() >= BLOCK / 4 {
            periods.extend(spacing(&mut gaps).map(|period| (start, period)));
        }
        Self(periods)
    }

    /// The period at a time, unless no two vsyncs were close enough to tell.
    pub(super) fn at(&self, time: Timestamp) -> Option<Duration> {
        let later = self.0.partition_point(|(start, _)| *start <= time);
        Some(self.0.get(later.saturating_sub(1))?.1)
    }
}

/// The shortest gap that is common. One short gap alone is only a change of phase.
fn spacing(gaps: &mut [Duration]) -> Option<Duration> {
    gaps.sort();
    let needed = gaps.len().div_ceil(8);
    let alike = |index: usize| {
        let rest = &gaps[index..];
        &rest[..rest.partition_point(|gap| *gap <= rest[0] + rest[0] / 16)]
    };
    let common = (0..gaps.len()).map(alike).find(|it| it.len() >= needed);
    let gap = *common.map_or(gaps.first(), |it| it.get(it.len() / 2))?;
    Some(match gap > LONGEST {
        true => gap / (gap.div_duration_f64(SIXTY_HERTZ).round() as u32).max(2),
        false => gap,
    })
}
