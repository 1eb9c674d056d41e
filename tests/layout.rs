//! Holds the source to the layout in `docs/development/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// For a folder, its modules from the top row down. A module uses only the rows below its own.
const ROWS: [(&str, &[&[&str]]); 3] = [
    (
        "",
        &[
            &["cli"],
            &["tools"],
            &["runtime"],
            &["web", "simulator"],
            &["config"],
            &["point_list"],
            &["keys", "engine"],
            &["gateway"],
            &["settings"],
            &["iec101", "iec104", "modbus", "tls", "journal"],
            &["asdu", "util"],
        ],
    ),
    (
        "gateway",
        &[
            &[
                "field",
                "masters",
                "requests",
                "membership",
                "farewells",
                "misfits",
                "dialling",
                "old_links",
                "old_masters",
                "outcomes",
                "status",
                "trials",
            ],
            &["routing"],
            &["held", "recent", "stand_in"],
            &["station", "group", "storing"],
            &["source"],
            &["control"],
            &["image"],
            &["context"],
            &["pulses", "dry_runs", "missed"],
            &["message", "clock", "register", "unused"],
            &["terms"],
        ],
    ),
    (
        "gateway/source",
        &[&["iec101", "modbus"], &["cycles"], &["parameters", "beat"], &["interface", "reading"]],
    ),
];

/// Such as `["gateway", "group", "feed"]`.
type Module = Vec<String>;

fn is_test_only(name: &str) -> bool {
    name.ends_with("tests") || name == "testing" || name == "fuzz"
}

/// Each module that ships, with its code less comments and inline tests.
fn sources(folder: &Path, parent: &Module) -> Vec<(Module, String)> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let mut module = parent.clone();
        module.extend((!["mod", "lib", "main"].contains(&name)).then(|| name.to_owned()));
        if is_test_only(name) {
            continue;
        } else if path.is_dir() {
            found.extend(sources(&path, &module));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            let shipped = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let code = shipped.lines().filter(|line| !line.trim_start().starts_with("//"));
            found.push((module, code.collect::<Vec<_>>().join("\n")));
        }
    }
    found
}

/// Takes one path from the front of `text`, and gives one for each branch of its braces.
fn take_paths(text: &mut &str, mut path: Module) -> Vec<Module> {
    loop {
        *text = text.trim_start();
        if let Some(rest) = text.strip_prefix('{') {
            *text = rest;
            let mut paths = Vec::new();
            while !text.trim_start().starts_with('}') {
                paths.extend(take_paths(text, path.clone()));
                *text = &text[text.find([',', '}']).unwrap()..];
                *text = text.strip_prefix(',').unwrap_or(text);
            }
            *text = &text.trim_start()[1..];
            return paths;
        }
        let end = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        match &text[..end] {
            "crate" => path.clear(),
            "super" => _ = path.pop(),
            "self" => {}
            name => path.push(name.into()),
        }
        *text = &text[end..];
        match text.strip_prefix("::") {
            Some(rest) => *text = rest,
            None => return vec![path],
        }
    }
}

/// All that the code names through `crate::` or `super::`.
fn imports(module: &Module, mut code: &str) -> Vec<Module> {
    let mut paths = Vec::new();
    while let Some(start) = ["crate::", "super::"].iter().filter_map(|it| code.find(it)).min() {
        code = &code[start..];
        paths.extend(take_paths(&mut code, module.clone()));
    }
    paths
}

/// In each folder, which of its modules use which other names of that folder.
type Uses = BTreeMap<String, BTreeSet<(String, String)>>;

fn uses(sources: &[(Module, String)]) -> Uses {
    let mut uses = Uses::new();
    for (module, code) in sources {
        for used in imports(module, code) {
            let shared = module.iter().zip(&used).take_while(|(a, b)| a == b).count();
            if let Some((user, used)) = module.get(shared).zip(used.get(shared)) {
                let folder = module[..shared].join("/");
                uses.entry(folder).or_default().insert((user.clone(), used.clone()));
            }
        }
    }
    uses
}

fn upward_uses(uses: &Uses) -> Vec<String> {
    let mut faults = Vec::new();
    for (folder, rows) in ROWS {
        let row_of = |name: &str| rows.iter().position(|row| row.contains(&name));
        for (user, used) in uses.get(folder).into_iter().flatten() {
            let is_allowed = match (row_of(user), row_of(used)) {
                (Some(user), Some(used)) => user < used,
                // The facade's siblings hold its methods, and so may use its `mod.rs`.
                (user, None) => user == Some(0),
                (None, _) => false,
            };
            faults.extend((!is_allowed).then(|| format!("{folder}/{user} uses {used}")));
        }
    }
    faults
}

/// What is left when every use of a module that uses nothing has been taken away, over and over.
fn circles(mut uses: Uses) -> Uses {
    for left in uses.values_mut() {
        for _ in 0..left.len() {
            let users: BTreeSet<_> = left.iter().map(|(user, _)| user.clone()).collect();
            left.retain(|(_, used)| users.contains(used));
        }
    }
    uses.retain(|_, left| !left.is_empty());
    uses
}

fn shipped_uses() -> Uses {
    uses(&sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Module::new()))
}

#[test]
fn each_module_uses_only_the_rows_below_its_own() {
    let uses = shipped_uses();
    assert!(uses["gateway"].contains(&("station".into(), "source".into())));
    assert_eq!(upward_uses(&uses), [""; 0]);
}

#[test]
fn no_modules_use_each_other_in_a_circle() {
    assert_eq!(circles(shipped_uses()), Uses::new());
}

#[test]
fn the_checks_see_an_import_however_it_is_written() {
    let source =
        |module: &str, code: &str| (module.split('/').map(Into::into).collect(), code.into());
    let uses = uses(&[
        source(
            "gateway/station/waiting",
            "use crate::{asdu::Ioa, gateway::{group::{self as g},}};",
        ),
        source("gateway/group", "fn f() { super::station::f(); super::Gateway::new() }"),
        source("modbus/pdu", "use super::super::journal::*;"),
    ]);
    let expected = [
        "/modbus uses journal",
        "gateway/group uses Gateway",
        "gateway/group uses station",
        "gateway/station uses group",
    ];
    assert_eq!(upward_uses(&uses), expected);
    assert_eq!(Vec::from_iter(circles(uses).into_keys()), ["gateway"]);
}
