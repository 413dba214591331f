//! The commands that put apps in processes of their own: `serve`, `app` and `demo --processes`.

pub mod app;
pub mod children;
pub mod serve;

use frameloop::remote::Address;

#[derive(Debug, clap::Args)]
pub struct AddressArgs {
    /// The compositor's name, under $XDG_RUNTIME_DIR/frameloop
    #[arg(long, default_value = "default")]
    name: String,
}

impl AddressArgs {
    /// What another command needs to be given to reach the same compositor.
    fn flag(&self) -> String {
        if self.name == "default" {
            String::new()
        } else {
            format!(" --name {}", self.name)
        }
    }

    fn address(&self) -> Address {
        Address::new(&self.name)
    }
}
