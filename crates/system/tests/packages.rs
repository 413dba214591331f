//! Manifests, and installing.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use frameloop::compositor::HeadlessOptions;
use frameloop::time::Simulation;
use frameloop_system::{Error, Manifest, System, SystemOptions};

/// A manifest of format 1, which must always be read.
const SAMPLE: &str = include_str!("data/manifest-1.toml");

fn boot(root: &Path) -> System {
    System::headless(
        SystemOptions::new(root),
        HeadlessOptions::new().size((8, 8)),
    )
    .unwrap()
}

fn versions(system: &System) -> Vec<String> {
    system
        .context()
        .dump()
        .unwrap()
        .packages
        .iter()
        .map(|package| format!("{} {}", package.name, package.version))
        .collect()
}

fn package(folder: PathBuf, manifest: impl AsRef<[u8]>) -> PathBuf {
    fs::create_dir_all(folder.join("bin")).unwrap();
    fs::write(folder.join("manifest.toml"), manifest).unwrap();
    fs::write(folder.join("bin/app"), "#!/bin/sh").unwrap();
    fs::set_permissions(folder.join("bin/app"), fs::Permissions::from_mode(0o755)).unwrap();
    folder
}

#[test]
fn a_bad_manifest_gets_its_line_and_nothing_in_one_leads_out_of_its_folder() {
    for (text, line, reason) in [
        ("", 1, "missing field `name`"),
        ("\nname = '../x'", 2, "a name has"),
        ("name = 'a'\nexecutable = '../sh'", 2, "inside"),
        ("name = 'a'\nexecutable = '/bin/sh'", 2, "inside"),
        ("name = 'a'\ncommand = '../sh'", 2, "bare name"),
        ("name = 'a'\nversion = 'new'", 2, "numbers"),
        ("name = 'a'\nformat = 2", 2, "format 1"),
        ("name = 'a'\n\nlabel = oops", 3, ""),
        ("name =\u{a0}'a'", 1, "no-break space"),
        ("name = “a”", 1, "curly quotes"),
        (
            "name = 'a'\n[[activity]]\nname = 'A'\nmode = 1",
            4,
            "unknown field `mode`",
        ),
        (
            "name = 'a'\n[[activity]]\nname = 'A'\nlaunch-mode = 'top'",
            4,
            "single-top",
        ),
        (
            "name = 'a'\n[[activity]]\nname = 'A'\n[[service]]\nname = 'A'",
            5,
            "another component",
        ),
        ("name = 'a'\n[[provider]]\nname = 'P'", 3, "authority"),
        (
            "name = 'a'\nprovider = [{ name = 'P', authority = 'p' },\n{ name = 'Q', authority = 'p' }]",
            3,
            "another provider",
        ),
        ("name = 'a'\r\ncolor = '#+12345'", 2, "#RRGGBB"),
        ("name = 'a'\nversion = 1.2.3", 2, "quotes"),
        ("name = 'a'\n[version]\nmajor = 1", 2, "numbers"),
        ("name = 'a'\ncommand = 'x'\nargs = ['-p', 80]", 3, "quotes"),
        ("name = 'a'\nactivity = 'Main'", 2, "a table"),
        (
            "name = 'a'\n[activity]\nname = 'A'\nmode = 1",
            4,
            "unknown field `mode`",
        ),
        (
            "name = 'a'\n[activity]\nname = 'A'\n[activity]\nname = 'B'",
            4,
            "[[activity]]",
        ),
        (
            "name = 'a'\n[activity]\nname = 'A'\nexecutable = 'x'",
            4,
            "above the first table",
        ),
        (
            "name = 'a'\n[activity]\nname = 'A'\n[activity.filter]\ntype = 'pdf'",
            5,
            "text/plain",
        ),
        (
            "name = 'a'\n[activity]\nname = 'A'\n[activity.filter]\nscheme = 'http://'",
            5,
            "://",
        ),
        (
            "name = 'a'\n[activity]\nname = 'A'\n[activity.filter]\nhost = 'x.org'",
            5,
            "add `scheme`",
        ),
        (
            "name = 'a'\n[activity]\nname = 'A'\n[activity.filter]\nscheme = 'file'\npath-suffix = '.x'",
            6,
            "add `host",
        ),
    ] {
        let error = text.parse::<Manifest>().unwrap_err();
        assert!(
            matches!(&error, Error::Manifest(at, why) if *at == line && why.contains(reason)),
            "{text:?}: {error}"
        );
    }
}

#[test]
fn a_manifest_may_have_single_tables_and_other_spellings() {
    let usual = "name = 'a'
        [[activity]]
        name = 'A'
        launch-mode = 'single-top'
        [[activity.filter]]
        type = 'a/b'
        scheme = 's'
        host = 'h'
        path-prefix = '/p'";
    let single_tables = usual.replace("[[", "[").replace("]]", "]");
    let android = usual
        .replace("launch-mode = 'single-top'", "launchMode = 'singleTop'")
        .replace("filter", "intent-filter")
        .replace("type", "mimeType")
        .replace("path-prefix", "pathPrefix");
    let windows = format!("\u{FEFF}{}", single_tables.replace('\n', "\r\n"));
    let expected: Manifest = usual.parse().unwrap();
    for text in [single_tables, android, windows, usual.replace('-', "_")] {
        assert_eq!(text.parse().as_ref(), Ok(&expected), "{text}");
    }
}

#[test]
fn an_update_keeps_the_data_a_refusal_changes_nothing_and_an_uninstall_takes_all() {
    let _simulation = Simulation::new();
    let temporary = tempfile::tempdir().unwrap();
    let at = |name: &str| temporary.path().join(name);
    let system = boot(&at("root"));
    let data = at("root/data/org.example.notes/kept");
    let windows = format!("\u{FEFF}{}", SAMPLE.replace('\n', "\r\n"));
    for bytes in [
        SAMPLE.into(),
        windows.clone().into(),
        Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes)),
    ] {
        assert_eq!(
            system.context().install(package(at("new"), bytes)).unwrap(),
            "org.example.notes"
        );
    }
    fs::create_dir_all(&data).unwrap();
    system
        .context()
        .install(package(at("new"), SAMPLE.replace("\"1.9\"", "1.10")))
        .unwrap();
    let escaping = package(at("escaping"), SAMPLE.replace("1.9", "3"));
    symlink("../../new", escaping.join("bin/up")).unwrap();
    for (folder, reason) in [
        (package(at("old"), SAMPLE), "later than 1.9"),
        (
            package(at("thief"), SAMPLE.replace("org.example.notes", "thief")),
            "belongs to",
        ),
        (
            package(
                at("empty"),
                SAMPLE.replace("1.9", "3").replace("bin/app", "bin"),
            ),
            "not a file in",
        ),
        (package(temporary.path().into(), SAMPLE), "own folder"),
        (escaping, "links that lead down"),
        (at("absent"), "cannot read"),
    ] {
        let error = system.context().install(folder).unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
    drop(system);
    let system = boot(&at("root"));
    assert_eq!(versions(&system), ["org.example.notes 1.10"]);
    assert!(data.exists());
    assert!(matches!(
        system.context().uninstall(".."),
        Err(Error::NotFound(_))
    ));
    system.context().uninstall("org.example.notes").unwrap();
    assert!(versions(&system).is_empty());
    assert!(!data.exists());
}

#[test]
fn a_root_of_format_1_opens_even_if_its_system_was_killed_half_way() {
    let _simulation = Simulation::new();
    let temporary = tempfile::tempdir().unwrap();
    let at = |name: &str| temporary.path().join(name);
    package(at("packages/org.example.notes"), SAMPLE);
    package(at("packages/broken"), "name = ");
    package(at("staged-packages/half"), SAMPLE.replace("1.9", "2"));
    package(at("removed-packages/gone"), "name = 'gone'");
    for folder in ["data/gone", "data/broken"] {
        fs::create_dir_all(at(folder)).unwrap();
    }
    fs::write(at("system-format"), "frameloop-system 1\n").unwrap();
    assert_eq!(versions(&boot(temporary.path())), ["org.example.notes 1.9"]);
    assert_eq!(
        ["staged-packages/half", "data/gone", "data/broken"].map(|folder| at(folder).exists()),
        [false, false, true]
    );
    fs::write(at("system-format"), "frameloop-system 2\n").unwrap();
    assert!(matches!(
        System::headless(SystemOptions::new(temporary.path()), HeadlessOptions::new()),
        Err(Error::Refused(_))
    ));
}
