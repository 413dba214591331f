//! The names in one executable or library.

use std::borrow::Cow;

use addr2line::Loader;
use addr2line::gimli::{self, AttributeValue, DwarfSections, EndianSlice, NativeEndian};
use object::{Object, ObjectSection, ObjectSymbol};

use super::ownership::{self, Folders};
use super::{debug_file, function};
use crate::record::Location;
use crate::stacks::StackOptions;
use crate::stacks::maps::Mapping;
use crate::sys::file_map::map_program;

const NO_LINES: &str = "The program has no debug info, so only functions are named. For lines, add \
    debug = \"line-tables-only\" to [profile.release] in Cargo.toml.";
const NO_NAMES: &str = "The program is stripped, so its code cannot be named. Put strip = false and \
    debug = \"line-tables-only\" in [profile.release] in Cargo.toml.";

const NO_DEBUG_INFO: &str = "The program has no debug info, so only functions are named. For lines, \
    compile it with -g.";
const STRIPPED: &str = "The program is stripped, so its code cannot be named. Compile it with -g and do \
    not strip it, or install its debug symbols.";

pub(super) struct Module {
    /// What an address with no name is called, such as `[libc.so.6]`.
    label: String,
    /// `None` if the file cannot be read.
    contents: Option<Contents>,
}

struct Contents {
    bias: u64,
    loader: Loader,
    /// Whether it is a library that the system's packages installed.
    is_system: bool,
    folders: Folders,
    /// What the program lacks, if this is the program.
    advice: Option<&'static str>,
    /// The crate that has `main`. Without debug info, only that one is known to be the user's.
    main_crate: Option<String>,
    is_rust: bool,
}

impl Module {
    pub(super) fn load(mapping: &Mapping, options: &StackOptions) -> Self {
        let name = mapping.name.rsplit('/').next().unwrap_or_default();
        Self {
            label: format!("[{}]", name.trim_matches(['[', ']'])),
            contents: Contents::load(mapping, options),
        }
    }

    /// How to get better names, if this is the program and it has poor ones.
    pub(super) fn advice(&self) -> Option<&'static str> {
        self.contents.as_ref()?.advice
    }

    /// The functions at an address, the innermost inlined one first.
    pub(super) fn locations(&self, address: u64, options: &StackOptions) -> Vec<Location> {
        let named = (self.contents.as_ref()).map(|contents| contents.locations(address, options));
        let named = named.filter(|locations| !locations.is_empty());
        named.unwrap_or_else(|| vec![Location::new(&self.label, None, None, false)])
    }
}

impl Contents {
    fn load(mapping: &Mapping, options: &StackOptions) -> Option<Self> {
        let path = mapping.path();
        let bytes = map_program(&path).ok()?;
        let file = object::File::parse(&*bytes).ok()?;
        let (bias, is_program) = (mapping.bias(&file)?, mapping.program_of.is_some());
        let is_system = ownership::is_system(&mapping.name) && !is_program;
        let comment = file
            .section_by_name(".comment")
            .and_then(|it| it.data().ok());
        let is_rust = comment.is_some_and(|it| it.windows(5).any(|word| word == b"rustc"));

        let separate = (!file.has_debug_symbols())
            .then(|| debug_file::find(&file, &path, &options.debug_folders));
        let path = separate.flatten().unwrap_or(path);
        let bytes = map_program(&path).ok()?;
        let file = object::File::parse(&*bytes).ok()?;
        let folders = is_rust
            .then(|| folders(&file).ok())
            .flatten()
            .unwrap_or_default();
        let has_lines = if is_rust {
            !folders.is_empty()
        } else {
            file.has_debug_symbols()
        };
        let advice = match (file.symbols().next().is_some(), is_rust) {
            _ if !is_program || has_lines => None,
            (true, true) => Some(NO_LINES),
            (false, true) => Some(NO_NAMES),
            (true, false) => Some(NO_DEBUG_INFO),
            (false, false) => Some(STRIPPED),
        };
        Some(Self {
            bias,
            loader: Loader::new_with_sup(&path, debug_file::find_shared(&file, &path)).ok()?,
            is_system,
            folders,
            advice,
            main_crate: main_crate(&file),
            is_rust,
        })
    }

    fn locations(&self, address: u64, options: &StackOptions) -> Vec<Location> {
        let address = address.wrapping_sub(self.bias);
        let symbol = self.loader.find_symbol(address);
        let symbol = symbol.map(function::demangle);
        let mut frames = Vec::new();
        if let Ok(mut found) = self.loader.find_frames(address) {
            while let Ok(Some(frame)) = found.next() {
                let name = frame
                    .function
                    .and_then(|it| Some(function::demangle(&it.raw_name().ok()?)));
                let place = frame.location.and_then(|it| Some((it.file?, it.line)));
                frames.push((name, place));
            }
        }
        // Line tables alone give a function no path, but its symbol has one.
        match (frames.last_mut(), symbol) {
            (Some((name, _)), Some(symbol)) => *name = Some(symbol),
            (None, Some(symbol)) => frames.push((Some(symbol), None)),
            (_, None) => {}
        }
        let location =
            |(name, place): (Option<String>, _)| Some(self.location(&name?, place, options));
        frames.into_iter().filter_map(location).collect()
    }

    fn location(
        &self,
        name: &str,
        place: Option<(&str, Option<u32>)>,
        options: &StackOptions,
    ) -> Location {
        let (file, line) = place.unzip();
        let source = file.map(|file| self.folders.source(file));
        let mut function = function::simplify(name);
        if !function.contains("::")
            && file.is_some_and(|file| file.ends_with(".rs"))
            && let Some(name) = source.as_ref().and_then(|source| source.crate_name())
        {
            function = format!("{name}::{function}");
        }
        let by_default = match (&source, &self.main_crate) {
            _ if self.is_system => false,
            (Some(source), _) => source.is_own,
            (None, Some(main)) => function::crates(name).any(|it| it == main),
            (None, None) => !self.is_rust && !function::is_runtime(&function),
        };
        let is_own = options.is_own(&function, file).unwrap_or(by_default);
        let path = source.as_ref().map(|source| &*source.path);
        Location::new(
            &function,
            path,
            line.flatten().filter(|&line| line > 0),
            is_own,
        )
    }
}

fn folders(file: &object::File<'_>) -> gimli::Result<Folders> {
    let sections = DwarfSections::load(|id| {
        let data = file
            .section_by_name(id.name())
            .map(|it| it.uncompressed_data());
        Ok::<_, gimli::Error>(data.and_then(Result::ok).unwrap_or(Cow::Borrowed(&[])))
    })?;
    let dwarf = sections.borrow(|section| EndianSlice::new(section, NativeEndian));
    let (mut folders, mut headers) = (Folders::default(), dwarf.units());
    while let Some(header) = headers.next()? {
        let unit = dwarf.unit(header)?;
        let root = unit.entry(unit.header.root_offset())?;
        let is_rust = root.attr_value(gimli::DW_AT_language)
            == Some(AttributeValue::Language(gimli::DW_LANG_Rust));
        if let (true, Some(folder), Some(name)) = (is_rust, unit.comp_dir, unit.name) {
            folders.add_unit(&folder.to_string_lossy(), &name.to_string_lossy());
        }
    }
    Ok(folders)
}

fn main_crate(file: &object::File<'_>) -> Option<String> {
    let names = file.symbols().filter_map(|symbol| symbol.name().ok());
    names
        .filter(|name| name.contains("4main"))
        .find_map(|name| {
            let name = addr2line::demangle(name, gimli::DW_LANG_Rust)?;
            let (name, function) = name.split_once("::")?;
            (function == "main").then(|| name.into())
        })
}
