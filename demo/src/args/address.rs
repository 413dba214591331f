//! The name at which `serve` listens, and which `app` joins.

use frameloop::remote::Address;

#[derive(Debug, clap::Args)]
pub struct AddressArgs {
    /// The compositor's name, under $XDG_RUNTIME_DIR/frameloop
    #[arg(long, default_value = "default")]
    pub name: String,
}

impl AddressArgs {
    /// What another command needs to be given to reach the same compositor.
    pub fn flag(&self) -> String {
        if self.name == "default" {
            String::new()
        } else {
            format!(" --name {}", self.name)
        }
    }

    pub fn address(&self) -> Address {
        Address::new(&self.name)
    }
}
