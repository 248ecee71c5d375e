//! The structure of every crate: imports point one way, and a type's code is in one folder.

mod parse;
mod rules;

use std::fs;
use std::path::Path;

use parse::Crate;
use rules::Structure;

#[test]
fn every_crate_keeps_its_layers() {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap();
    let members = ["crates", "benches"].map(|folder| fs::read_dir(workspace.join(folder)).unwrap());
    let (mut checked, mut violations) = (Vec::new(), Vec::new());
    for member in members.into_iter().flatten() {
        let member = member.unwrap().path();
        let read = |file: &Path| fs::read_to_string(member.join("src").join(file)).ok();
        for root in ["lib.rs", "main.rs"].map(Path::new) {
            if read(root).is_some() {
                let name = member.file_name().unwrap().display().to_string();
                let found = Structure::of(&Crate::parse(root, &read)).violations();
                violations.extend(found.iter().map(|violation| format!("{name}: {violation}")));
                checked.push(name);
            }
        }
    }
    assert!(checked.iter().any(|name| name == "engine"), "only {checked:?} were found");
    assert!(violations.is_empty(), "\n{}", violations.join("\n"));
}

/// The structure of a crate with these files, of which the first is the root.
fn structure(files: &[(&str, &str)]) -> Structure {
    let read = |path: &Path| {
        files.iter().find(|(name, _)| Path::new(name) == path).map(|(_, text)| text.to_string())
    };
    Structure::of(&Crate::parse(Path::new(files[0].0), &read))
}

#[test]
fn imports_are_found_however_they_are_written() {
    let imports_of_a = |text| {
        let structure = structure(&[
            ("lib.rs", "mod a; mod b; mod prelude; pub use b::B as Renamed; pub use b::inner::*;"),
            ("a/mod.rs", text),
            ("b.rs", "pub struct B; pub mod inner { pub fn helper() {} }"),
            ("prelude.rs", "pub use crate::b::B;"),
        ]);
        Vec::from_iter(structure.imports_of("a")).join(" ")
    };
    for (text, expected) in [
        ("use crate::b::B;", "b"),
        ("use crate::{b::{self, B}};", "b"),
        ("use super::b as other;", "b"),
        ("use crate::Renamed;", "b"),
        ("fn f() { crate::helper() }", "b"),
        ("fn f() { println!(\"{}\", crate::b::B) }", "b"),
        ("macro_rules! m { () => { $crate::b::B } }", "b"),
        ("mod inner { fn f(_: super::super::b::B) {} }", "b"),
        ("use crate::prelude::*; fn f(_: B) {}", "b prelude"),
        ("use crate::prelude::*; struct B; fn f(_: B) {}", "prelude"),
        ("mod b { pub struct B; } mod inner { use super::b::B; }", ""),
        ("/// [`crate::b::B`]\nconst TEXT: &str = \"crate::b::B\"; // crate::b::B", ""),
        ("#[cfg(test)] mod tests; #[cfg(test)] use crate::b::{B};", ""),
        ("#[cfg(test)] impl<X, Y> T<X, Y> for crate::b::B {}", ""),
        ("#[cfg(test)] mod tests { use crate::prelude; } use crate::b;", "b"),
        ("struct S { #[cfg(test)] x: crate::prelude::B, y: crate::b::B }", "b"),
        ("#[cfg(not(test))] use crate::b;", "b"),
    ] {
        assert_eq!(imports_of_a(text), expected, "{text}");
    }
}

#[test]
fn three_pairs_and_a_cycle_of_three_are_the_limits() {
    // "ab" says that module a imports module b.
    let violations = |imports: &str| {
        let modules = ('a'..='h').map(|name| {
            let imported = imports.split(' ').filter_map(|pair| pair.strip_prefix(name));
            let uses: String = imported.map(|other| format!("use crate::{other};")).collect();
            format!("mod {name} {{ {uses} }}")
        });
        structure(&[("lib.rs", &modules.collect::<String>())]).violations()
    };
    assert_eq!(violations("ab ba cd dc ef fe gh"), [""; 0]);
    assert_eq!(violations("ab bc ca cd"), [""; 0]);

    let [pairs] = &violations("ab ba cd dc ef fe gh hg")[..] else { panic!("one violation") };
    assert!(pairs.starts_with("4 pairs of modules import each other"), "{pairs}");
    let [cycle] = &violations("ab bc cd da de")[..] else { panic!("one violation") };
    assert!(cycle.starts_with("a, b, c, d form an import cycle"), "{cycle}");
}

#[test]
fn a_type_is_implemented_in_one_folder() {
    let violations = |text| {
        let a = "mod more; pub struct A<T>(T); impl<T> A<T> {} impl Local for u8 {}";
        let more = "impl<T> super::A<T> {}";
        let root = "mod a; mod b; pub use a::A;";
        structure(&[("lib.rs", root), ("a/mod.rs", a), ("a/more.rs", more), ("b.rs", text)])
            .violations()
    };
    for text in [
        "impl<T> crate::A<T> {}",
        "use crate::a::A as Other; impl<F: Fn() -> u8> From<F> for Other<F> where F: Copy {}",
        "use crate::*; unsafe impl<'a, T> Send for &'a mut A<T> {}",
    ] {
        assert_eq!(violations(text), ["a::A has impl blocks in src/, src/a"], "{text}");
    }
    for text in [
        "struct A; impl A {}",
        "use crate::A; struct B; impl From<A<u8>> for B {}",
        "use crate::A; fn f() -> impl Into<A<u8>> {}",
        "impl Other for u8 {}",
        "#[cfg(test)] impl<T> crate::A<T> {}",
    ] {
        assert_eq!(violations(text), [""; 0], "{text}");
    }
}
