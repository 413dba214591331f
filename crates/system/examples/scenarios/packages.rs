//! Turns a scenario's declarations into packages.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use frameloop::view::App;
use frameloop_system::{
    Activity, ActivityContext, Bundle, Context, Intent, Program, Registration, SystemOptions,
};

use super::Result;
use super::components::{Logged, Shared};
use super::script::{Declaration, Kind, LAUNCH_MODES};

pub const HOME: &str = "scenario-home";
/// The declared receiver through which the player has a package register and unregister receivers.
const REGISTRAR: &str = "scenario-registrar";
pub const REGISTER: &str = "register";
pub const UNREGISTER: &str = "unregister";

thread_local! {
    static REGISTERED: RefCell<BTreeMap<String, Registration>> = RefCell::default();
}

struct Home;

impl Activity for Home {
    fn create(&mut self, _: &ActivityContext, _: Option<&Bundle>) {}
}

/// A system with a home screen and these components.
pub fn system_options(declarations: &[Declaration], shared: &Arc<Shared>) -> Result<SystemOptions> {
    let mut packages = BTreeMap::<&str, Vec<Logged>>::new();
    for declaration in declarations {
        packages
            .entry(&declaration.package)
            .or_default()
            .push(Logged {
                shared: Arc::clone(shared),
                declaration: declaration.clone(),
            });
    }
    let home = format!(
        "name = {HOME:?}\n[[activity]]\nname = 'Home'\nfilter = [{{ action = 'main', category = 'home' }}]"
    );
    let mut options = SystemOptions::temporary()
        .max_cached(1000)
        .on_thread(home.parse()?, Program::new().activity("Home", || Home));
    for (package, components) in packages {
        let mut manifest = format!("name = {package:?}\n[[receiver]]\nname = {REGISTRAR:?}\n");
        for component in &components {
            manifest += &manifest_entry(&component.declaration);
        }
        options = options.on_thread(manifest.parse()?, program(components));
    }
    Ok(options)
}

fn manifest_entry(component: &Declaration) -> String {
    let details = match component.kind {
        Kind::Activity => format!(
            "launch-mode = {:?}\ntranslucent = {}\nrelaunch = {}",
            LAUNCH_MODES
                .into_iter()
                .find(|mode| component.has(mode))
                .unwrap_or("standard"),
            component.has("translucent"),
            !component.has("handles-config"),
        ),
        Kind::Receiver if component.has("manifest") => format!(
            "filter = [{{ action = {:?}, priority = {} }}]",
            component.filter.actions, component.filter.priority,
        ),
        Kind::Receiver => return String::new(),
        Kind::Service => String::new(),
    };
    format!(
        "[[{}]]\nname = {:?}\nexported = true\n{details}\n",
        component.kind.word(),
        component.name
    )
}

fn program(components: Vec<Logged>) -> Program {
    let mut program = Program::new();
    for component in components.clone() {
        let name = component.declaration.name.clone();
        program = match component.declaration.kind {
            Kind::Activity => program.activity(&name, move || component.clone()),
            Kind::Service => program.service(&name, move || component.clone()),
            Kind::Receiver => {
                program.receiver(&name, move |_, broadcast| component.receive(broadcast))
            }
        };
    }
    program.receiver(REGISTRAR, move |cx, broadcast| {
        obey(cx, &components, &broadcast.intent)
    })
}

/// The broadcast that has a receiver's package [`REGISTER`] or [`UNREGISTER`] it.
pub fn registrar_intent(action: &str, receiver: &Declaration) -> Intent {
    let mut intent = Intent::to(&receiver.package, REGISTRAR).extra("name", &receiver.name);
    intent.action = Some(action.into());
    intent
}

fn obey(cx: &Context, components: &[Logged], intent: &Intent) {
    let name: String = intent.extras.get("name").unwrap_or_default();
    REGISTERED.with_borrow_mut(|all| all.remove(&name));
    if intent.action.as_deref() == Some(REGISTER)
        && let Some(receiver) = components
            .iter()
            .find(|component| component.declaration.name == name)
            .cloned()
        && let Some(app) = App::current()
    {
        let filter = receiver.declaration.filter.clone();
        match cx.register_receiver(app.local(), filter, move |broadcast| {
            receiver.receive(broadcast)
        }) {
            Ok(registration) => {
                REGISTERED.with_borrow_mut(|all| all.insert(name, registration));
            }
            Err(error) => eprintln!("cannot register {name}: {error}"),
        }
    }
}
