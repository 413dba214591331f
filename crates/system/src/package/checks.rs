//! The rules that a manifest must follow.

use std::path::{Component as PathPart, Path};

use toml::Spanned;

use super::manifest::line_at;
use super::schema::{ComponentTable, FilterTable, PACKAGE_KEYS, PackageTable, Texts, list};
use super::{Component, Kind, LaunchMode, Manifest, Run};
use crate::{Filter, Intent};

const MAX_NAME: usize = 100;

/// What is wrong with a manifest.
pub(super) struct Fault {
    /// Where in the text, in bytes.
    pub offset: usize,
    pub reason: String,
}

impl Fault {
    fn at<T>(value: &Spanned<T>, reason: &str) -> Self {
        Self {
            offset: value.span().start,
            reason: reason.into(),
        }
    }
}

/// Adds the fix to the parser's message, for the mistakes that are easy to make.
fn explain(error: &toml::de::Error, text: &str) -> Fault {
    let offset = error.span().unwrap_or_default().start;
    let line = text
        .lines()
        .nth(line_at(text.as_bytes(), offset) - 1)
        .unwrap_or_default()
        .trim();
    let key = line.split('=').next().unwrap_or_default().trim();
    let message = error.message();
    let reason = if message.starts_with("duplicate key") && line.starts_with('[') {
        let table = line
            .split(['[', ']'])
            .find(|name| !name.is_empty())
            .unwrap_or_default();
        format!("{message}; to have several, write each as [[{table}]]")
    } else if message.starts_with("unknown field") && PACKAGE_KEYS.contains(&key) {
        format!("`{key}` is a key of the package, and goes above the first table")
    } else if key == "version" && !line.contains(['"', '\'']) {
        format!("{message}; put the version in quotes")
    } else if line.contains('\u{a0}') {
        format!("{message}; the line has a no-break space, where a plain one may be meant")
    } else if line.contains(['“', '”', '‘', '’']) {
        format!("{message}; the line has curly quotes, where straight ones may be meant")
    } else {
        message.into()
    };
    Fault { offset, reason }
}

pub(super) fn read(text: &str) -> Result<Manifest, Fault> {
    let package: PackageTable = toml::from_str(text).map_err(|error| explain(&error, text))?;
    if let Some(format) = &package.format
        && *format.get_ref() != 1
    {
        return Err(Fault::at(format, "this system reads only format 1"));
    }
    let name = read_name(&package.name)?;
    let version = match &package.version {
        Some(version) => read_version(version, text)?,
        None => vec![1],
    };
    let color = match &package.color {
        Some(color) => read_color(color)?,
        None => [0; 3],
    };
    let run = read_run(&package)?;
    let is_wayland = run.as_ref().is_some_and(|run| run.is_wayland);
    let components = read_components(&package, is_wayland)?;
    Ok(Manifest {
        label: package.label.unwrap_or_else(|| name.clone()),
        name,
        version,
        color,
        run,
        wants_zygote: !is_wayland && package.zygote.unwrap_or(true),
        wants_escape: package.wants_escape,
        components,
    })
}

/// Names are kept plain because a package's is also that of its folders.
fn read_name(name: &Spanned<String>) -> Result<String, Fault> {
    let text = name.get_ref();
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "_-.".contains(letter);
    let starts_well = text.starts_with(|first: char| first.is_ascii_alphanumeric());
    if text.len() > MAX_NAME || !starts_well || !text.chars().all(is_plain) {
        let rule = format!(
            "a name has 1 to {MAX_NAME} letters, digits, '_', '-' and '.', and begins with a letter or a digit"
        );
        return Err(Fault::at(name, &rule));
    }
    Ok(text.clone())
}

/// A version with no quotes is read from the text, since as a number 1.10 would be earlier than 1.9.
fn read_version(version: &Spanned<toml::Value>, text: &str) -> Result<Vec<u64>, Fault> {
    let written = version
        .get_ref()
        .as_str()
        .or_else(|| text.get(version.span()));
    let parts: Result<_, _> = written
        .unwrap_or_default()
        .split('.')
        .map(str::parse)
        .collect();
    parts.map_err(|_| Fault::at(version, "a version is numbers with dots between them"))
}

fn read_color(color: &Spanned<String>) -> Result<[u8; 3], Fault> {
    if let Some(digits) = color.get_ref().strip_prefix('#')
        && digits.len() == 6
        && digits.bytes().all(|digit| digit.is_ascii_hexdigit())
        && let Ok(number) = u32::from_str_radix(digits, 16)
    {
        let [_, red, green, blue] = number.to_be_bytes();
        return Ok([red, green, blue]);
    }
    Err(Fault::at(color, "a colour is written as \"#RRGGBB\""))
}

fn read_run(package: &PackageTable) -> Result<Option<Run>, Fault> {
    let program = match (&package.executable, &package.command) {
        (None, None) => return Ok(None),
        (Some(_), Some(command)) => {
            return Err(Fault::at(
                command,
                "a package has an executable or a command, not both",
            ));
        }
        (Some(path), None) if path.get_ref().is_empty() || !leads_down(path.get_ref().as_ref()) => {
            return Err(Fault::at(
                path,
                "the executable must be a path inside the package's folder",
            ));
        }
        (None, Some(command))
            if command.get_ref().is_empty() || command.get_ref().contains(['/', ' ']) =>
        {
            return Err(Fault::at(
                command,
                "a command is the bare name of a program in PATH; put the rest in `arguments`",
            ));
        }
        (Some(program), None) | (None, Some(program)) => program.get_ref().into(),
    };
    let is_command = package.command.is_some();
    Ok(Some(Run {
        program,
        arguments: list(&package.arguments),
        is_command,
        is_wayland: package.wayland || is_command,
    }))
}

/// Whether a path is relative and never goes up.
pub(super) fn leads_down(path: &Path) -> bool {
    path.components()
        .all(|part| matches!(part, PathPart::Normal(_) | PathPart::CurDir))
}

fn read_components(package: &PackageTable, is_wayland: bool) -> Result<Vec<Component>, Fault> {
    let mut components = Vec::new();
    for (kind, tables) in [
        (Kind::Activity, &package.activity),
        (Kind::Service, &package.service),
        (Kind::Receiver, &package.receiver),
        (Kind::Provider, &package.provider),
    ] {
        for table in tables {
            let mut component = read_component(kind, table)?;
            check_is_distinct(&component, &components)
                .map_err(|reason| Fault::at(&table.name, reason))?;
            if is_wayland {
                if kind != Kind::Activity || !components.is_empty() {
                    return Err(Fault::at(
                        &table.name,
                        "a Wayland program has one activity, and no other component",
                    ));
                }
                component.mode = LaunchMode::SingleInstance;
                component.relaunches = false;
            }
            if table.enabled.unwrap_or(true) {
                components.push(component);
            }
        }
    }
    if is_wayland && components.is_empty() {
        components.push(wayland_activity());
    }
    Ok(components)
}

fn check_is_distinct(new: &Component, others: &[Component]) -> Result<(), &'static str> {
    for other in others {
        if other.name == new.name {
            return Err("another component has this name");
        }
        if other.authority.is_some() && other.authority == new.authority {
            return Err("another provider has this one's authority");
        }
    }
    Ok(())
}

fn read_component(kind: Kind, table: &ComponentTable) -> Result<Component, Fault> {
    if table.authority.is_some() != (kind == Kind::Provider) {
        return Err(Fault::at(
            &table.name,
            "a provider, and nothing else, has an authority",
        ));
    }
    Ok(Component {
        kind,
        name: read_name(&table.name)?,
        is_exported: table.exported.unwrap_or(!table.filter.is_empty()),
        filters: table
            .filter
            .iter()
            .map(read_filter)
            .collect::<Result<_, _>>()?,
        mode: table.launch_mode,
        is_translucent: table.translucent,
        relaunches: table.relaunch,
        authority: table.authority.as_ref().map(read_name).transpose()?,
    })
}

/// Refuses the keys that matching would ignore, and the values that could never match.
fn read_filter(table: &FilterTable) -> Result<Filter, Fault> {
    let filter = table.to_filter();
    if filter
        .types
        .iter()
        .any(|media_type| !media_type.contains('/'))
    {
        refuse_any(
            &[&table.r#type],
            "a type is written as \"text/plain\" or \"text/*\"",
        )?;
    }
    if filter
        .schemes
        .iter()
        .any(|scheme| scheme.contains([':', '/']))
    {
        refuse_any(
            &[&table.scheme],
            "a scheme is written with no \"://\", as \"https\"",
        )?;
    }
    if filter.schemes.is_empty() {
        refuse_any(
            &[&table.host],
            "a host counts only with a scheme; add `scheme`",
        )?;
        refuse_any(
            &table.ssps(),
            "an ssp counts only with a scheme; add `scheme`",
        )?;
    }
    if filter.hosts.is_empty() {
        refuse_any(
            &table.paths(),
            "a path counts only with a host; add `host = \"*\"` for any",
        )?;
    }
    Ok(filter)
}

/// Fails at the first of these keys that is present.
fn refuse_any(keys: &[&Option<Spanned<Texts>>], reason: &str) -> Result<(), Fault> {
    match keys.iter().find_map(|key| key.as_ref()) {
        Some(key) => Err(Fault::at(key, reason)),
        None => Ok(()),
    }
}

/// The activity of a Wayland program whose manifest declares none.
fn wayland_activity() -> Component {
    let launcher = Filter {
        categories: vec![Intent::LAUNCHER.into()],
        ..Filter::new(Intent::MAIN)
    };
    Component {
        kind: Kind::Activity,
        name: "Main".into(),
        is_exported: true,
        filters: vec![launcher],
        mode: LaunchMode::SingleInstance,
        is_translucent: false,
        relaunches: false,
        authority: None,
    }
}
