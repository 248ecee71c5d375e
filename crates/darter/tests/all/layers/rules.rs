//! Resolves a crate's paths, and holds the result to the limits.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::parse::{Crate, Segments};

/// How many pairs of a crate's top-level modules may import each other.
const MAX_MUTUAL_PAIRS: usize = 3;

/// How many top-level modules may all reach one another through their imports.
const MAX_CYCLE_MODULES: usize = 3;

pub struct Structure {
    /// For each top-level module, the others that it imports, each with one place where it does.
    /// The root is left out, since it has to know every module.
    imports: BTreeMap<String, BTreeMap<String, String>>,
    /// For each of the crate's own types, the folders that have an `impl` block for it.
    impl_folders: BTreeMap<Segments, BTreeSet<PathBuf>>,
}

impl Structure {
    pub fn of(source: &Crate) -> Structure {
        let mut structure = Structure { imports: BTreeMap::new(), impl_folders: BTreeMap::new() };
        for (name, module) in &source.0 {
            let resolve = |path| Resolver { source, visiting: Vec::new() }.resolve(name, path);
            for path in &module.implemented {
                if let Some(item) = resolve(path) {
                    let folder = Path::new("src").join(module.file.parent().unwrap());
                    structure.impl_folders.entry(item).or_default().insert(folder);
                }
            }
            let Some(top) = name.first() else { continue };
            let imports = structure.imports.entry(top.clone()).or_default();
            for path in &module.paths {
                // Both the modules that a path goes through and the one that defines its item count.
                for item in (1..=path.len()).filter_map(|len| resolve(&path[..len])) {
                    if let Some(other) = item.first().filter(|other| *other != top)
                        && source.0.contains_key(&item[..1])
                    {
                        let place =
                            || format!("{} uses {}", module.file.display(), path.join("::"));
                        imports.entry(other.clone()).or_insert_with(place);
                    }
                }
            }
        }
        structure
    }

    pub fn imports_of(&self, module: &str) -> impl Iterator<Item = &str> {
        self.imports[module].keys().map(String::as_str)
    }

    /// A description of each limit that is exceeded.
    pub fn violations(&self) -> Vec<String> {
        let mut violations = Vec::new();
        let pairs = self.mutual_pairs();
        if pairs.len() > MAX_MUTUAL_PAIRS {
            let places: String = pairs.iter().map(|pair| self.imports_among(pair)).collect();
            violations.push(format!("{} pairs of modules import each other{places}", pairs.len()));
        }
        for cycle in self.cycles().iter().filter(|cycle| cycle.len() > MAX_CYCLE_MODULES) {
            let places = self.imports_among(cycle);
            violations.push(format!("{} form an import cycle{places}", cycle.join(", ")));
        }
        for (item, folders) in self.impl_folders.iter().filter(|(_, folders)| folders.len() > 1) {
            let folders = Vec::from_iter(folders.iter().map(|folder| folder.to_string_lossy()));
            violations.push(format!(
                "{} has impl blocks in {}",
                item.join("::"),
                folders.join(", ")
            ));
        }
        violations
    }

    fn mutual_pairs(&self) -> Vec<[&str; 2]> {
        let edges = self.imports.keys().flat_map(|a| self.imports_of(a).map(move |b| [a, b]));
        edges.filter(|[a, b]| a < b && self.imports[*b].contains_key(*a)).collect()
    }

    /// The strongly connected components of the imports.
    fn cycles(&self) -> BTreeSet<Vec<&str>> {
        let modules = self.imports.keys().map(String::as_str);
        let reach = BTreeMap::from_iter(modules.map(|module| (module, self.reachable(module))));
        let cycle_of = |module: &&str| {
            reach[module].iter().copied().filter(|other| reach[other].contains(module)).collect()
        };
        reach.keys().map(cycle_of).collect()
    }

    fn reachable<'a>(&'a self, from: &'a str) -> BTreeSet<&'a str> {
        let (mut reached, mut pending) = (BTreeSet::new(), vec![from]);
        while let Some(module) = pending.pop() {
            pending.extend(self.imports_of(module).filter(|other| reached.insert(*other)));
        }
        reached
    }

    /// One line for each import of one of `modules` by another.
    fn imports_among(&self, modules: &[&str]) -> String {
        let pairs = modules.iter().flat_map(|a| modules.iter().map(move |b| (*a, *b)));
        let line = |(a, b)| Some(format!("\n    {a} -> {b}: {}", self.imports.get(a)?.get(b)?));
        pairs.filter_map(line).collect()
    }
}

/// Follows imports and re-exports to the place where an item is defined.
struct Resolver<'a> {
    source: &'a Crate,
    /// The lookups under way, since imports may go round in a circle.
    visiting: Vec<Segments>,
}

impl Resolver<'_> {
    /// The path from the root of what `path` means in `module`, unless it is another crate's.
    fn resolve(&mut self, module: &[String], path: &[String]) -> Option<Segments> {
        let mut item = module.to_vec();
        for (index, segment) in path.iter().enumerate() {
            match segment.as_str() {
                "crate" => item.clear(),
                "self" => {}
                "super" => _ = item.pop(),
                // The rest names a variant or an associated item.
                _ if !self.source.0.contains_key(&item) => break,
                _ if index == 0 || self.is_imported(&item, segment) => {
                    item = self.look_up(&item, segment)?
                }
                // A name that is nowhere to be found was defined by a macro.
                _ => match self.look_up(&item, segment) {
                    Some(found) => item = found,
                    None => item.push(segment.clone()),
                },
            }
        }
        Some(item)
    }

    fn is_imported(&self, module: &[String], name: &str) -> bool {
        self.source.0[module].imported.contains_key(name)
    }

    fn look_up(&mut self, module: &[String], name: &str) -> Option<Segments> {
        let (scope, item) = (self.source.0.get(module)?, [module, &[name.into()]].concat());
        if self.source.0.contains_key(&item) {
            return Some(item);
        }
        if self.visiting.contains(&item) {
            return None;
        }
        self.visiting.push(item.clone());
        let found = match scope.imported.get(name) {
            Some(path) => self.resolve(module, path),
            None if scope.defined.contains(name) => Some(item),
            None => scope.globs.iter().find_map(|glob| {
                let other = self.resolve(module, glob)?;
                self.look_up(&other, name)
            }),
        };
        self.visiting.pop();
        found
    }
}
