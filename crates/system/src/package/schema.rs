//! The tables and keys of `manifest.toml`, as they are written. The aliases are the plurals, the
//! underscores and the spellings of Android's manifest, which people also type.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use super::LaunchMode;
use crate::{Filter, Pattern};

/// The keys that only [`PackageTable`] has. Below a table's header, TOML gives them to that table.
pub(super) const PACKAGE_KEYS: [&str; 10] = [
    "format",
    "label",
    "version",
    "color",
    "executable",
    "command",
    "arguments",
    "wayland",
    "zygote",
    "wants-escape",
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct PackageTable {
    pub format: Option<Spanned<u32>>,
    pub name: Spanned<String>,
    pub label: Option<String>,
    pub version: Option<Spanned<toml::Value>>,
    #[serde(alias = "colour")]
    pub color: Option<Spanned<String>>,
    pub executable: Option<Spanned<String>>,
    pub command: Option<Spanned<String>>,
    #[serde(alias = "args")]
    pub arguments: Option<Spanned<Texts>>,
    #[serde(default)]
    pub wayland: bool,
    pub zygote: Option<bool>,
    #[serde(default, alias = "wants_escape")]
    pub wants_escape: bool,
    #[serde(default, alias = "activities", deserialize_with = "tables")]
    pub activity: Vec<ComponentTable>,
    #[serde(default, alias = "services", deserialize_with = "tables")]
    pub service: Vec<ComponentTable>,
    #[serde(default, alias = "receivers", deserialize_with = "tables")]
    pub receiver: Vec<ComponentTable>,
    #[serde(default, alias = "providers", deserialize_with = "tables")]
    pub provider: Vec<ComponentTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct ComponentTable {
    pub name: Spanned<String>,
    pub enabled: Option<bool>,
    pub exported: Option<bool>,
    #[serde(
        default,
        alias = "filters",
        alias = "intent-filter",
        alias = "intent_filter",
        deserialize_with = "tables"
    )]
    pub filter: Vec<FilterTable>,
    #[serde(default, alias = "launch_mode", alias = "launchMode")]
    pub launch_mode: LaunchMode,
    #[serde(default)]
    pub translucent: bool,
    #[serde(default)]
    pub relaunch: bool,
    pub authority: Option<Spanned<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct FilterTable {
    #[serde(alias = "actions")]
    pub action: Option<Spanned<Texts>>,
    #[serde(alias = "categories")]
    pub category: Option<Spanned<Texts>>,
    #[serde(
        alias = "types",
        alias = "mime-type",
        alias = "mime_type",
        alias = "mimeType"
    )]
    pub r#type: Option<Spanned<Texts>>,
    #[serde(alias = "schemes")]
    pub scheme: Option<Spanned<Texts>>,
    #[serde(alias = "hosts")]
    pub host: Option<Spanned<Texts>>,
    #[serde(alias = "paths")]
    pub path: Option<Spanned<Texts>>,
    #[serde(alias = "path_prefix", alias = "pathPrefix")]
    pub path_prefix: Option<Spanned<Texts>>,
    #[serde(alias = "path_suffix", alias = "pathSuffix")]
    pub path_suffix: Option<Spanned<Texts>>,
    #[serde(alias = "path_glob", alias = "pathPattern")]
    pub path_glob: Option<Spanned<Texts>>,
    pub ssp: Option<Spanned<Texts>>,
    #[serde(alias = "ssp_prefix", alias = "sspPrefix")]
    pub ssp_prefix: Option<Spanned<Texts>>,
    #[serde(alias = "ssp_suffix", alias = "sspSuffix")]
    pub ssp_suffix: Option<Spanned<Texts>>,
    #[serde(alias = "ssp_glob", alias = "sspPattern")]
    pub ssp_glob: Option<Spanned<Texts>>,
    pub priority: i32,
}

impl FilterTable {
    /// In the order of [`patterns`].
    pub fn paths(&self) -> [&Option<Spanned<Texts>>; 4] {
        [
            &self.path,
            &self.path_prefix,
            &self.path_suffix,
            &self.path_glob,
        ]
    }

    /// In the order of [`patterns`].
    pub fn ssps(&self) -> [&Option<Spanned<Texts>>; 4] {
        [
            &self.ssp,
            &self.ssp_prefix,
            &self.ssp_suffix,
            &self.ssp_glob,
        ]
    }

    pub fn to_filter(&self) -> Filter {
        Filter {
            actions: list(&self.action),
            categories: list(&self.category),
            types: list(&self.r#type),
            schemes: list(&self.scheme),
            hosts: list(&self.host),
            paths: patterns(self.paths()),
            ssps: patterns(self.ssps()),
            priority: self.priority,
        }
    }
}

fn patterns([literal, prefix, suffix, glob]: [&Option<Spanned<Texts>>; 4]) -> Vec<Pattern> {
    let mut patterns = Vec::new();
    patterns.extend(list(literal).into_iter().map(Pattern::Literal));
    patterns.extend(list(prefix).into_iter().map(Pattern::Prefix));
    patterns.extend(list(suffix).into_iter().map(Pattern::Suffix));
    patterns.extend(list(glob).into_iter().map(Pattern::Glob));
    patterns
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected a text in quotes, or a list of such texts"
)]
pub(super) enum Texts {
    One(String),
    Many(Vec<String>),
}

/// The texts of a key, which has none if it is absent.
pub(super) fn list(key: &Option<Spanned<Texts>>) -> Vec<String> {
    match key.as_ref().map(Spanned::get_ref) {
        None => Vec::new(),
        Some(Texts::One(text)) => vec![text.clone()],
        Some(Texts::Many(texts)) => texts.clone(),
    }
}

/// Reads `[[table]]` or a single `[table]`. An untagged enum would lose the lines of the errors inside.
fn tables<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    deserializer.deserialize_any(TablesVisitor(PhantomData))
}

struct TablesVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for TablesVisitor<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table of keys, or a list of such tables")
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Vec<T>, A::Error> {
        Ok(vec![T::deserialize(MapAccessDeserializer::new(table))?])
    }

    fn visit_seq<A: SeqAccess<'de>>(self, tables: A) -> Result<Vec<T>, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(tables))
    }
}
