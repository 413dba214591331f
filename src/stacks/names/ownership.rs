//! Which source files are the user's own.
//!
//! Cargo compiles each member of the workspace from the workspace's folder, by a relative path. It
//! compiles any other package from that package's folder, by an absolute path. The debug info keeps
//! both for each unit, so it shows whose each folder is.

use std::path::{Component, Path, PathBuf};

/// What follows one of these in a path, after this many more folders, is a package or a crate.
const DEPENDENCIES: [(&str, usize); 6] = [
    ("/registry/src/", 1),
    ("/git/checkouts/", 0),
    ("/rust/deps/", 0),
    ("/rustlib/src/rust/library/", 0),
    ("/rustc/", 2),
    ("/vendor/", 0),
];
const SYSTEM: [&str; 5] = ["/usr/", "/lib/", "/lib64/", "/nix/store/", "/gnu/store/"];
const FRAMELOOP: &str = env!("CARGO_MANIFEST_DIR");
/// The folders in that which hold its libraries.
const LIBRARIES: [&str; 2] = ["src", "crates/c/src"];

/// What is known of a source file.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Source {
    pub(super) is_own: bool,
    /// A path that is the same on any machine: from the workspace, or from the package's name.
    pub(super) path: String,
}

impl Source {
    /// The name of the crate that a file which is not the user's is likely to be in.
    pub(super) fn crate_name(&self) -> Option<String> {
        let package = self.path.split_once('/').filter(|_| !self.is_own)?.0;
        let is_version = |word: &&str| word.starts_with(|it: char| it.is_ascii_digit());
        let words: Vec<_> = package
            .split('-')
            .take_while(|it| !is_version(it))
            .collect();
        Some(words.join("_")).filter(|name| !name.is_empty())
    }
}

/// The folders that a program was compiled in.
#[derive(Debug, Default)]
pub(super) struct Folders {
    /// Each with whether it is the user's workspace.
    roots: Vec<(PathBuf, bool)>,
}

impl Folders {
    /// Takes a Rust compilation unit, with the folder that it was compiled in and its name.
    pub(super) fn add_unit(&mut self, folder: &str, name: &str) {
        let is_toolchain = folder.starts_with("/rustc/") || folder.starts_with("/rust/deps/");
        let root = (folder.into(), !name.starts_with('/'));
        if !is_toolchain && !self.roots.contains(&root) {
            self.roots.push(root);
        }
    }

    /// Whether nothing but the standard library has debug info.
    pub(super) fn is_empty(&self) -> bool {
        self.roots.is_empty()
    }

    pub(super) fn source(&self, file: &str) -> Source {
        let foreign = |path: String| Source {
            is_own: false,
            path,
        };
        if let Ok(inside) = Path::new(file).strip_prefix(FRAMELOOP)
            && LIBRARIES.iter().any(|folder| inside.starts_with(folder))
        {
            return foreign(format!("frameloop/{}", inside.display()));
        }
        if let Some(path) = generated_path(file) {
            return foreign(path);
        }
        let roots = self
            .roots
            .iter()
            .filter(|(root, _)| Path::new(file).starts_with(root));
        let innermost = roots.max_by_key(|(root, is_own)| (root.as_os_str().len(), *is_own));
        let Some((root, is_own)) = innermost else {
            let is_system = is_system(file);
            return dependency_path(file).map(foreign).unwrap_or(Source {
                is_own: !is_system,
                path: file.into(),
            });
        };
        let inside = Path::new(file).strip_prefix(root).unwrap_or(root);
        let inside = without_detours(inside);
        let inside = inside.display();
        match (is_own, root.file_name()) {
            (false, Some(package)) => foreign(
                dependency_path(file).unwrap_or_else(|| format!("{}/{inside}", package.display())),
            ),
            _ => dependency_path(&format!("/{inside}"))
                .map(foreign)
                .unwrap_or(Source {
                    is_own: true,
                    path: inside.to_string(),
                }),
        }
    }
}

/// Whether a file is one that the system's packages install.
pub(super) fn is_system(path: &str) -> bool {
    SYSTEM.iter().any(|folder| path.starts_with(folder))
}

fn dependency_path(file: &str) -> Option<String> {
    DEPENDENCIES.iter().find_map(|&(marker, folders)| {
        let inside = file.rsplit_once(marker)?.1;
        Some(inside.splitn(folders + 1, '/').nth(folders)?.into())
    })
}

/// A build script writes its code to `build/PACKAGE-HASH/out`. Nobody can fix a line of that.
fn generated_path(file: &str) -> Option<String> {
    let (package, inside) = file.rsplit_once("/build/")?.1.split_once("/out/")?;
    let (package, hash) = package.rsplit_once('-')?;
    let is_hash = hash.len() == 16 && hash.bytes().all(|it| it.is_ascii_hexdigit());
    is_hash.then(|| format!("{package}/{inside}"))
}

/// Turns `src/../lib/a.rs` into `lib/a.rs`.
fn without_detours(path: &Path) -> PathBuf {
    let mut direct = PathBuf::new();
    for part in path.components() {
        match part {
            Component::ParentDir if direct.file_name().is_some() => _ = direct.pop(),
            part => direct.push(part),
        }
    }
    direct
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_workspace_is_the_users() {
        let mut folders = Folders::default();
        folders.add_unit("/rustc/59807616e", "library/std/src/lib.rs/@/std.0");
        folders.add_unit("/src/app", "ui/src/main.rs/@/ui.0");
        folders.add_unit("/src/widgets", "/src/widgets/src/lib.rs/@/widgets.0");
        folders.add_unit(
            "/src/app/third/png",
            "/src/app/third/png/src/lib.rs/@/png.0",
        );
        let ours = format!("{FRAMELOOP}/src/lib.rs");
        for (file, is_own, path, name) in [
            ("/src/app/ui/src/main.rs", true, "ui/src/main.rs", None),
            ("/src/application/a.c", true, "/src/application/a.c", None),
            (
                "/src/widgets/src/lib.rs",
                false,
                "widgets/src/lib.rs",
                Some("widgets"),
            ),
            (
                "/src/app/third/png/src/lib.rs",
                false,
                "png/src/lib.rs",
                Some("png"),
            ),
            (
                "/src/app/.cargo/registry/src/x/tiny-skia-0.12.0/a.rs",
                false,
                "tiny-skia-0.12.0/a.rs",
                Some("tiny_skia"),
            ),
            (
                "/rustc/59807616e/library/std/src/fs.rs",
                false,
                "std/src/fs.rs",
                Some("std"),
            ),
            (
                "/usr/include/c++/12/vector",
                false,
                "/usr/include/c++/12/vector",
                None,
            ),
            (
                "/src/app/src/../../common/a.rs",
                true,
                "../common/a.rs",
                None,
            ),
            (
                "/src/app/target/release/build/gl-sys-e385d78d5908fdb5/out/gl.rs",
                false,
                "gl-sys/gl.rs",
                Some("gl_sys"),
            ),
            (&ours, false, "frameloop/src/lib.rs", Some("frameloop")),
        ] {
            let source = folders.source(file);
            assert_eq!(source.crate_name().as_deref(), name, "{file}");
            assert_eq!((source.is_own, &*source.path), (is_own, path));
        }
    }

    #[test]
    fn a_program_that_cargo_installed_is_its_own_workspace() {
        let mut folders = Folders::default();
        folders.add_unit("/c/registry/src/x/tool-1.0.0", "src/main.rs/@/tool.0");
        assert!(
            folders
                .source("/c/registry/src/x/tool-1.0.0/src/a.rs")
                .is_own
        );
        assert!(
            !folders
                .source("/c/registry/src/x/log-0.4.0/src/a.rs")
                .is_own
        );
    }
}
