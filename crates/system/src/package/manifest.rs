//! `manifest.toml`.

use std::ops::Range;
use std::path::{Component as PathPart, Path, PathBuf};
use std::str::FromStr;

use serde::Deserialize;
use toml::Spanned;

use crate::{Error, Filter, Intent, Pattern, Result};

/// What a package is, and which components it has. It is parsed from TOML, as `docs/system.md` describes.
#[derive(Clone, Debug, PartialEq)]
pub struct Manifest {
    pub(crate) name: String,
    pub(crate) label: String,
    pub(crate) version: Vec<u64>,
    pub(crate) color: [u8; 3],
    pub(crate) run: Option<Run>,
    pub(crate) wants_zygote: bool,
    pub(crate) components: Vec<Component>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Run {
    pub program: PathBuf,
    pub arguments: Vec<String>,
    /// Whether it is looked for in `PATH`, and not in the package's folder.
    pub is_command: bool,
    /// Whether it is any Wayland program, which knows nothing of the system.
    pub is_wayland: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Activity,
    Service,
    Receiver,
    Provider,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LaunchMode {
    #[default]
    Standard,
    #[serde(alias = "single_top", alias = "singleTop")]
    SingleTop,
    #[serde(alias = "single_task", alias = "singleTask")]
    SingleTask,
    #[serde(alias = "single_instance", alias = "singleInstance")]
    SingleInstance,
}

impl LaunchMode {
    /// Whether the system has at most one instance of the activity.
    pub fn is_unique(self) -> bool {
        matches!(self, Self::SingleTask | Self::SingleInstance)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Component {
    pub kind: Kind,
    pub name: String,
    pub is_exported: bool,
    pub filters: Vec<Filter>,
    pub mode: LaunchMode,
    pub is_translucent: bool,
    /// Whether an activity is made anew, and not told, when the display changes.
    pub relaunches: bool,
    pub authority: Option<String>,
}

/// One text, or a list of them.
#[derive(Default, Deserialize)]
#[serde(untagged, expecting = "expected a text, or a list of texts")]
enum Texts {
    #[default]
    #[serde(skip)]
    None,
    One(String),
    Many(Vec<String>),
}

impl Texts {
    fn list(self) -> Vec<String> {
        match self {
            Self::None => Vec::new(),
            Self::One(text) => vec![text],
            Self::Many(texts) => texts,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct File {
    format: Option<Spanned<u32>>,
    name: Spanned<String>,
    label: Option<String>,
    version: Option<Spanned<toml::Value>>,
    #[serde(alias = "colour")]
    color: Option<Spanned<String>>,
    executable: Option<Spanned<String>>,
    command: Option<Spanned<String>>,
    #[serde(default, alias = "args")]
    arguments: Texts,
    #[serde(default)]
    wayland: bool,
    zygote: Option<bool>,
    #[serde(default, alias = "activities")]
    activity: Vec<Entry>,
    #[serde(default, alias = "services")]
    service: Vec<Entry>,
    #[serde(default, alias = "receivers")]
    receiver: Vec<Entry>,
    #[serde(default, alias = "providers")]
    provider: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Entry {
    name: Spanned<String>,
    enabled: Option<bool>,
    exported: Option<bool>,
    #[serde(default, alias = "filters")]
    filter: Vec<FilterEntry>,
    #[serde(default, alias = "launch_mode")]
    launch_mode: LaunchMode,
    #[serde(default)]
    translucent: bool,
    #[serde(default)]
    relaunch: bool,
    authority: Option<Spanned<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct FilterEntry {
    #[serde(alias = "actions")]
    action: Texts,
    #[serde(alias = "categories")]
    category: Texts,
    r#type: Texts,
    scheme: Texts,
    host: Texts,
    path: Texts,
    path_prefix: Texts,
    path_suffix: Texts,
    path_glob: Texts,
    ssp: Texts,
    ssp_prefix: Texts,
    ssp_suffix: Texts,
    ssp_glob: Texts,
    priority: i32,
}

impl From<FilterEntry> for Filter {
    fn from(it: FilterEntry) -> Self {
        let patterns = |texts: [Texts; 4]| {
            let kinds = [
                Pattern::Literal,
                Pattern::Prefix,
                Pattern::Suffix,
                Pattern::Glob,
            ];
            texts
                .into_iter()
                .zip(kinds)
                .flat_map(|(texts, kind)| texts.list().into_iter().map(kind))
                .collect()
        };
        Self {
            actions: it.action.list(),
            categories: it.category.list(),
            types: it.r#type.list(),
            schemes: it.scheme.list(),
            hosts: it.host.list(),
            paths: patterns([it.path, it.path_prefix, it.path_suffix, it.path_glob]),
            ssps: patterns([it.ssp, it.ssp_prefix, it.ssp_suffix, it.ssp_glob]),
            priority: it.priority,
        }
    }
}

/// Where in the text something is wrong, and what.
type Fault = (Range<usize>, String);

/// A name is also that of a folder.
fn is_name(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
    name.len() <= 100
        && name.starts_with(|it: char| it.is_ascii_alphanumeric())
        && name.bytes().all(is_plain)
}

fn check<T, U>(
    value: &Spanned<T>,
    read: impl FnOnce(&T) -> Option<U>,
    rule: &str,
) -> Result<U, Fault> {
    read(value.get_ref()).ok_or_else(|| (value.span(), rule.into()))
}

fn name(name: &Spanned<String>) -> Result<String, Fault> {
    let rule = "a name has 1 to 100 letters, digits, '_', '-' and '.', and begins with a letter or a digit";
    check(name, |it| is_name(it).then(|| it.clone()), rule)
}

impl File {
    fn run(&mut self) -> Result<Option<Run>, Fault> {
        let (program, is_command) = match (&self.executable, &self.command) {
            (None, None) => return Ok(None),
            (Some(_), Some(command)) => {
                return Err((
                    command.span(),
                    "a package has an executable or a command, not both".into(),
                ));
            }
            (Some(path), None) => {
                let is_inside = |it: &str| {
                    !it.is_empty()
                        && Path::new(it)
                            .components()
                            .all(|part| matches!(part, PathPart::Normal(_) | PathPart::CurDir))
                };
                (
                    check(
                        path,
                        |it| is_inside(it).then(|| it.into()),
                        "the executable must be a path inside the package's folder",
                    )?,
                    false,
                )
            }
            (None, Some(command)) => {
                let rule =
                    "a command is the bare name of a program in PATH; put the rest in `arguments`";
                (
                    check(
                        command,
                        |it| (!it.is_empty() && !it.contains(['/', ' '])).then(|| it.into()),
                        rule,
                    )?,
                    true,
                )
            }
        };
        let (arguments, is_wayland) = (
            std::mem::take(&mut self.arguments).list(),
            self.wayland || is_command,
        );
        Ok(Some(Run {
            program,
            arguments,
            is_command,
            is_wayland,
        }))
    }

    fn read(mut self, text: &str) -> Result<Manifest, Fault> {
        self.format.iter().try_for_each(|it| {
            check(
                it,
                |&format| (format == 1).then_some(()),
                "this system reads only format 1",
            )
        })?;
        // From the text, since 1.10 is later than 1.9.
        let version = self.version.as_ref().map_or(Ok(vec![1]), |it| {
            let written = it.get_ref().as_str().unwrap_or(&text[it.span()]);
            check(
                it,
                |_| written.split('.').map(|part| part.parse().ok()).collect(),
                "a version is numbers with dots between them",
            )
        })?;
        let hex = |it: &String| {
            u32::from_str_radix(it.strip_prefix('#').filter(|it| it.len() == 6)?, 16).ok()
        };
        let [_, color @ ..] = self
            .color
            .as_ref()
            .map_or(Ok(0), |it| {
                check(it, hex, "a colour is written as \"#RRGGBB\"")
            })?
            .to_be_bytes();
        let (run, mut components) = (self.run()?, Vec::<Component>::new());
        let is_wayland = run.as_ref().is_some_and(|it| it.is_wayland);
        let kinds = [
            (Kind::Activity, self.activity),
            (Kind::Service, self.service),
            (Kind::Receiver, self.receiver),
            (Kind::Provider, self.provider),
        ];
        for (kind, entry) in kinds
            .into_iter()
            .flat_map(|(kind, entries)| entries.into_iter().map(move |it| (kind, it)))
        {
            let fault = if components.iter().any(|it| it.name == *entry.name.get_ref()) {
                "another component has this name"
            } else if entry.authority.is_some() != (kind == Kind::Provider) {
                "a provider, and nothing else, has an authority"
            } else if is_wayland && (kind != Kind::Activity || !components.is_empty()) {
                "a Wayland program has one activity, and no other component"
            } else {
                ""
            };
            check(&entry.name, |_| fault.is_empty().then_some(()), fault)?;
            let component = Component {
                kind,
                name: name(&entry.name)?,
                is_exported: entry.exported.unwrap_or(!entry.filter.is_empty()),
                filters: entry.filter.into_iter().map(Filter::from).collect(),
                mode: if is_wayland {
                    LaunchMode::SingleInstance
                } else {
                    entry.launch_mode
                },
                is_translucent: entry.translucent,
                relaunches: entry.relaunch && !is_wayland,
                authority: entry.authority.as_ref().map(name).transpose()?,
            };
            components.extend(entry.enabled.unwrap_or(true).then_some(component));
        }
        if is_wayland && components.is_empty() {
            let filters = vec![Filter {
                categories: vec![Intent::LAUNCHER.into()],
                ..Filter::new(Intent::MAIN)
            }];
            let (kind, name, mode) = (Kind::Activity, "Main".into(), LaunchMode::SingleInstance);
            components.push(Component {
                kind,
                name,
                is_exported: true,
                filters,
                mode,
                is_translucent: false,
                relaunches: false,
                authority: None,
            });
        }
        let name = name(&self.name)?;
        Ok(Manifest {
            label: self.label.unwrap_or_else(|| name.clone()),
            name,
            version,
            color,
            run,
            wants_zygote: !is_wayland && self.zygote.unwrap_or(true),
            components,
        })
    }
}

impl FromStr for Manifest {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{FEFF}');
        let file = toml::from_str::<File>(text)
            .map_err(|error| (error.span().unwrap_or_default(), error.message().to_owned()));
        file.and_then(|file| file.read(text))
            .map_err(|(span, why)| {
                let line = 1 + text
                    .bytes()
                    .take(span.start)
                    .filter(|&it| it == b'\n')
                    .count();
                Error::Manifest(line, why.replace(|it: char| it.is_control(), " "))
            })
    }
}

impl Manifest {
    /// The package's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Reads a file, which Windows may have saved as UTF-16.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let wide = |read: fn([u8; 2]) -> u16| {
            String::from_utf16_lossy(&Vec::from_iter(
                bytes.as_chunks().0.iter().map(|it| read(*it)),
            ))
        };
        match (bytes, str::from_utf8(bytes)) {
            ([0xFF, 0xFE, ..], _) => wide(u16::from_le_bytes).parse(),
            ([0xFE, 0xFF, ..], _) => wide(u16::from_be_bytes).parse(),
            (_, Ok(text)) => text.parse(),
            (_, Err(error)) => Err(Error::Manifest(
                bytes[..error.valid_up_to()]
                    .split(|&it| it == b'\n')
                    .count(),
                "it is not UTF-8".into(),
            )),
        }
    }

    pub(crate) fn version_text(&self) -> String {
        Vec::from_iter(self.version.iter().map(u64::to_string)).join(".")
    }

    pub(crate) fn is_wayland(&self) -> bool {
        self.run.as_ref().is_some_and(|it| it.is_wayland)
    }
}
