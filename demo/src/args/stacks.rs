//! Whether an app samples its stacks.

use frameloop::stacks::StackOptions;
use frameloop::view::App;

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct StackArgs {
    /// Do not sample stacks, so that a late frame names its call site but not the line to fix
    #[arg(long)]
    pub no_stacks: bool,
}

impl StackArgs {
    pub fn apply(self, app: &App) {
        if !self.no_stacks {
            app.sample_stacks(StackOptions::new());
        }
    }
}
