//! The declarations and ops of a scenario, checked and typed.

use std::time::Duration;

use frameloop_system::{Filter, Flag, Intent, Pattern};

use super::{Line, Result, at_line};

const CALLBACKS: [&str; 12] = [
    "create",
    "start",
    "restart",
    "resume",
    "pause",
    "stop",
    "destroy",
    "new-intent",
    "result",
    "config",
    "save",
    "restore",
];
pub const LAUNCH_MODES: [&str; 3] = ["single-top", "single-task", "single-instance"];

#[derive(Default)]
pub struct Script {
    pub components: Vec<Declaration>,
    pub hooks: Vec<Hook>,
    /// Each with the number of its line.
    pub ops: Vec<(usize, Op)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Activity,
    Service,
    Receiver,
}

#[derive(Clone)]
pub struct Declaration {
    pub kind: Kind,
    pub name: String,
    pub package: String,
    /// The options that have no value.
    pub options: Vec<String>,
    /// What a receiver hears.
    pub filter: Filter,
}

/// What is done inside an activity's callback, the first time that it is called.
#[derive(Clone)]
pub struct Hook {
    pub activity: String,
    pub callback: String,
    pub op: ActivityOp,
}

#[derive(Clone, Debug)]
pub struct ActivityOp {
    pub actor: String,
    pub action: Action,
}

#[derive(Clone, Debug)]
pub enum Action {
    Start(Intent),
    StartForResult(Intent),
    Finish,
    Recreate,
}

pub enum Op {
    Filter(Filter),
    Match(Intent),
    Launch(Intent),
    Activity(ActivityOp),
    Back,
    Home,
    Config,
    StartService(Intent),
    StopService(Intent),
    Bind {
        connection: String,
        service: Intent,
        creates: bool,
    },
    Unbind(String),
    Register(Declaration),
    Unregister(Declaration),
    Broadcast(Intent),
    OrderedBroadcast(Intent),
    Kill(String),
    Wait(Duration),
    Clear,
    Trace(Vec<String>),
    Stack,
}

impl Kind {
    fn parse(word: &str) -> Option<Self> {
        [Self::Activity, Self::Service, Self::Receiver]
            .into_iter()
            .find(|kind| kind.word() == word)
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Activity => "activity",
            Self::Service => "service",
            Self::Receiver => "receiver",
        }
    }

    fn has_option(self, option: &str) -> bool {
        match self {
            Self::Activity => {
                LAUNCH_MODES.contains(&option)
                    || matches!(option, "translucent" | "handles-config" | "saves")
            }
            Self::Service => matches!(option, "sticky" | "not-sticky" | "redeliver" | "rebinds"),
            Self::Receiver => matches!(option, "manifest" | "aborts"),
        }
    }
}

impl Declaration {
    pub fn parse(kind: Kind, name: &str, options: &[&str]) -> Result<Self> {
        let mut declaration = Self {
            kind,
            name: name.into(),
            package: "main".into(),
            options: Vec::new(),
            filter: Filter::default(),
        };
        for &option in options {
            match (option.split_once('='), kind) {
                (Some(("package", package)), _) => declaration.package = package.into(),
                (Some(("action", action)), Kind::Receiver) => {
                    declaration.filter.actions.push(action.into())
                }
                (Some(("priority", priority)), Kind::Receiver) => {
                    declaration.filter.priority = priority.parse()?
                }
                _ if kind.has_option(option) => declaration.options.push(option.into()),
                _ => {
                    return Err(
                        format!("{option:?} is not an option of this {}", kind.word()).into(),
                    );
                }
            }
        }
        Ok(declaration)
    }

    pub fn has(&self, option: &str) -> bool {
        self.options.iter().any(|own| own == option)
    }
}

impl Script {
    /// Reads the declarations first, so that an op may name a component that is declared after it.
    pub fn read(lines: &[Line]) -> Result<Self> {
        let mut script = Self::default();
        let mut others = Vec::new();
        for line in lines {
            let words: Vec<&str> = line.text.split(' ').collect();
            if let [first, name, options @ ..] = words.as_slice()
                && let Some(kind) = Kind::parse(first)
            {
                script
                    .declare(kind, name, options)
                    .map_err(|error| at_line(line.number, error))?;
            } else {
                others.push((line.number, words));
            }
        }
        for (number, words) in others {
            script
                .add(number, &words)
                .map_err(|error| at_line(number, error))?;
        }
        Ok(script)
    }

    fn declare(&mut self, kind: Kind, name: &str, options: &[&str]) -> Result<()> {
        if self.components.iter().any(|other| other.name == name) {
            return Err(format!("{name} is declared twice").into());
        }
        self.components
            .push(Declaration::parse(kind, name, options)?);
        Ok(())
    }

    fn add(&mut self, number: usize, words: &[&str]) -> Result<()> {
        if let ["on", activity, callback, op @ ..] = words {
            if !CALLBACKS.contains(callback) {
                return Err(format!("{callback:?} is not a callback of an activity").into());
            }
            self.hooks.push(Hook {
                activity: self.find(Kind::Activity, activity)?.name.clone(),
                callback: callback.to_string(),
                op: self.activity_op(op)?,
            });
        } else {
            self.ops.push((number, self.op(words)?));
        }
        Ok(())
    }

    fn find(&self, kind: Kind, name: &str) -> Result<&Declaration> {
        let found = self
            .components
            .iter()
            .find(|component| component.kind == kind && component.name == name);
        found.ok_or_else(|| format!("no {} is named {name}", kind.word()).into())
    }

    fn service(&self, name: &str) -> Result<Intent> {
        Ok(Intent::to(&self.find(Kind::Service, name)?.package, name))
    }

    fn activity(&self, name: &str, flags: &[&str]) -> Result<Intent> {
        let mut intent = Intent::to(&self.find(Kind::Activity, name)?.package, name);
        for word in flags {
            intent = intent.flag(flag(word)?);
        }
        Ok(intent)
    }

    fn op(&self, words: &[&str]) -> Result<Op> {
        Ok(match *words {
            ["filter", ref pairs @ ..] => Op::Filter(filter(pairs)?),
            ["match", ref pairs @ ..] => Op::Match(intent(pairs)?),
            ["launch", name, ref flags @ ..] => {
                Op::Launch(self.activity(name, flags)?.flag(Flag::NewTask))
            }
            ["back"] => Op::Back,
            ["home"] => Op::Home,
            ["config"] => Op::Config,
            ["start-service", name, ref label @ ..] => {
                Op::StartService(self.service(name)?.extra("label", label.join(" ")))
            }
            ["stop-service", name] => Op::StopService(self.service(name)?),
            ["bind", connection, name] | ["bind", connection, name, "auto"] => Op::Bind {
                connection: connection.into(),
                service: self.service(name)?,
                creates: words.len() == 4,
            },
            ["unbind", connection] => Op::Unbind(connection.into()),
            ["register", name] => Op::Register(self.find(Kind::Receiver, name)?.clone()),
            ["unregister", name] => Op::Unregister(self.find(Kind::Receiver, name)?.clone()),
            ["broadcast", action, ref options @ ..] => broadcast(action, options)?,
            ["kill", package] => Op::Kill(package.into()),
            ["wait", millis] => Op::Wait(Duration::from_millis(millis.parse::<u32>()?.into())),
            ["clear"] => Op::Clear,
            ["trace", ref names @ ..] => Op::Trace(names.iter().map(ToString::to_string).collect()),
            ["stack"] => Op::Stack,
            _ => Op::Activity(self.activity_op(words)?),
        })
    }

    fn activity_op(&self, words: &[&str]) -> Result<ActivityOp> {
        let (actor, action) = match words {
            ["start", actor, target, flags @ ..] => {
                (actor, Action::Start(self.activity(target, flags)?))
            }
            ["start-for-result", actor, target, flags @ ..] => {
                (actor, Action::StartForResult(self.activity(target, flags)?))
            }
            ["finish", actor] => (actor, Action::Finish),
            ["recreate", actor] => (actor, Action::Recreate),
            _ => {
                return Err(
                    format!("{:?} is no op, or has the wrong words", words.join(" ")).into(),
                );
            }
        };
        let actor = self.find(Kind::Activity, actor)?.name.clone();
        Ok(ActivityOp { actor, action })
    }
}

fn flag(word: &str) -> Result<Flag> {
    Ok(match word {
        "clear-top" => Flag::ClearTop,
        "clear-task" => Flag::ClearTask,
        "single-top" => Flag::SingleTop,
        "new-task" => Flag::NewTask,
        "multiple-task" => Flag::MultipleTask,
        "reorder-to-front" => Flag::ReorderToFront,
        "forward-result" => Flag::ForwardResult,
        _ => return Err(format!("{word:?} is not a flag").into()),
    })
}

fn broadcast(action: &str, options: &[&str]) -> Result<Op> {
    let mut intent = Intent::new(action);
    for &option in options {
        if let Some(package) = option.strip_prefix("package=") {
            intent = intent.package(package);
        } else if option != "ordered" {
            return Err(format!("{option:?} is not an option of a broadcast").into());
        }
    }
    if options.contains(&"ordered") {
        Ok(Op::OrderedBroadcast(intent))
    } else {
        Ok(Op::Broadcast(intent))
    }
}

fn key_and_value(pair: &str) -> Result<(&str, String)> {
    match pair.split_once('=') {
        Some((key, value)) => Ok((key, value.into())),
        None => Err(format!("{pair:?} is not KEY=VALUE").into()),
    }
}

fn filter(pairs: &[&str]) -> Result<Filter> {
    let mut filter = Filter::default();
    for pair in pairs {
        let (key, value) = key_and_value(pair)?;
        match key {
            "action" => filter.actions.push(value),
            "category" => filter.categories.push(value),
            "type" => filter.types.push(value),
            "scheme" => filter.schemes.push(value),
            "host" => filter.hosts.push(value),
            "path" => filter.paths.push(Pattern::Literal(value)),
            "path-prefix" => filter.paths.push(Pattern::Prefix(value)),
            "path-suffix" => filter.paths.push(Pattern::Suffix(value)),
            "path-glob" => filter.paths.push(Pattern::Glob(value)),
            "ssp" => filter.ssps.push(Pattern::Literal(value)),
            "ssp-prefix" => filter.ssps.push(Pattern::Prefix(value)),
            "ssp-suffix" => filter.ssps.push(Pattern::Suffix(value)),
            "ssp-glob" => filter.ssps.push(Pattern::Glob(value)),
            _ => return Err(format!("{key:?} is not a key of a filter").into()),
        }
    }
    Ok(filter)
}

fn intent(pairs: &[&str]) -> Result<Intent> {
    let mut intent = Intent::default();
    for pair in pairs {
        let (key, value) = key_and_value(pair)?;
        match key {
            "action" => intent.action = Some(value),
            "category" => intent = intent.category(value),
            "type" => intent.media_type = Some(value),
            "uri" => intent.uri = Some(value),
            _ => return Err(format!("{key:?} is not a key of an intent").into()),
        }
    }
    Ok(intent)
}
