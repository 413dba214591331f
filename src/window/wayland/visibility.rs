//! Whether a window can be seen, from its frame callbacks. Wayland does not say, but a compositor
//! withholds them from a hidden window or, as niri does, sends about one a second.

use std::time::Duration;

/// A window whose callback takes this long is hidden.
pub(super) const HIDDEN_AFTER: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Report(bool),
    /// Ask for another callback, with no new frame.
    AskAgain,
}

#[derive(Debug, Default)]
pub(super) struct Visibility {
    is_hidden: bool,
    /// Whether the awaited callback has taken too long already.
    is_overdue: bool,
    /// The last frame no longer fits the window, so committing it again could be a protocol error.
    pub needs_frame: bool,
}

impl Visibility {
    /// The callback has been awaited for [`HIDDEN_AFTER`].
    pub fn overdue(&mut self) -> Option<Step> {
        self.is_overdue = true;
        (!std::mem::replace(&mut self.is_hidden, true)).then_some(Step::Report(false))
    }

    /// The callback has come. A late one proves nothing, until the next comes promptly.
    pub fn called_back(&mut self) -> Option<Step> {
        if std::mem::take(&mut self.is_overdue) && !self.needs_frame {
            return Some(Step::AskAgain);
        }
        std::mem::take(&mut self.is_hidden).then_some(Step::Report(true))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The reports, when each callback comes this many milliseconds after it was asked for.
    fn reports(visibility: &mut Visibility, delays: &[u64]) -> Vec<bool> {
        let steps = delays.iter().flat_map(|&delay| {
            let is_late = Duration::from_millis(delay) >= HIDDEN_AFTER;
            [
                is_late.then(|| visibility.overdue()).flatten(),
                visibility.called_back(),
            ]
        });
        Vec::from_iter(steps.filter_map(|step| match step? {
            Step::Report(visible) => Some(visible),
            Step::AskAgain => None,
        }))
    }

    #[test]
    fn a_callback_a_second_keeps_a_window_hidden_and_a_prompt_one_shows_it() {
        let visibility = &mut Visibility::default();
        assert_eq!(reports(visibility, &[16, 16, 995, 995, 1995, 995]), [false]);
        assert_eq!(reports(visibility, &[700, 16, 16]), [true]);
        visibility.needs_frame = true;
        assert_eq!(reports(visibility, &[995]), [false, true]);
    }
}
