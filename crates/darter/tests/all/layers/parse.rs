//! Reads what each module of a crate defines, imports, mentions and implements.
//!
//! It works on tokens rather than a syntax tree, so that it sees inside macros too.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The segments of a path such as `crate::table::Table`.
pub type Segments = Vec<String>;

/// The keywords that a name follows where it is defined.
const DEFINITIONS: [&str; 7] = ["struct", "enum", "trait", "type", "fn", "const", "static"];

#[derive(Default)]
pub struct Module {
    /// Relative to `src`.
    pub file: PathBuf,
    pub defined: BTreeSet<String>,
    /// What `use` lines bind each name to.
    pub imported: BTreeMap<String, Segments>,
    pub globs: Vec<Segments>,
    /// Every path, in `use` lines or elsewhere.
    pub paths: BTreeSet<Segments>,
    /// The type of each `impl` block.
    pub implemented: Vec<Segments>,
}

/// The modules outside `#[cfg(test)]`, by their paths from the root.
pub struct Crate(pub BTreeMap<Segments, Module>);

/// Gives the text of a file under `src`, if it exists.
type Read<'a> = &'a dyn Fn(&Path) -> Option<String>;

impl Crate {
    pub fn parse(root: &Path, read: Read) -> Crate {
        let mut parsed = Crate(BTreeMap::new());
        parsed.add_file(&[], &[root.into()], read);
        parsed
    }

    /// Adds a module from the first of `files` that exists.
    fn add_file(&mut self, name: &[String], files: &[PathBuf], read: Read) {
        let found = files.iter().find_map(|file| Some((file, read(file)?)));
        let (file, text) = found.unwrap_or_else(|| panic!("none of {files:?} exists"));
        self.add_module(name, file, text.parse().expect("the source is Rust"), read);
    }

    fn add_module(&mut self, name: &[String], file: &Path, tokens: TokenStream, read: Read) {
        let mut module = Module { file: file.into(), ..Module::default() };
        let mut children = Vec::new();
        module.scan(tokens, &mut children);
        self.0.insert(name.into(), module);
        for (child, body) in children {
            let name = [name, &[child]].concat();
            let stem = PathBuf::from_iter(&name);
            match body {
                Some(body) => self.add_module(&name, file, body, read),
                None => {
                    self.add_file(&name, &[stem.with_extension("rs"), stem.join("mod.rs")], read)
                }
            }
        }
    }
}

impl Module {
    /// Collects each submodule in `children`, with its body if that is inline.
    fn scan(&mut self, tokens: TokenStream, children: &mut Vec<(String, Option<TokenStream>)>) {
        let tokens = Vec::from_iter(tokens);
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            let (before, rest) = (&tokens[..at], &tokens[at + 1..]);
            at += 1;
            match (token, rest) {
                (_, [TokenTree::Group(attribute), item @ ..])
                    if is(token, "#") && is_test_only(&attribute.stream()) =>
                {
                    at += 1 + item_len(item);
                }
                (_, [TokenTree::Ident(name), body, ..]) if is(token, "mod") => {
                    children.push((name.to_string(), braced(body)));
                    at += 2;
                }
                (_, [next, ..]) if is(token, "use") && !is(next, "<") => {
                    let len = rest.iter().take_while(|token| !is(token, ";")).count();
                    self.import(&[], &rest[..len]);
                    at += len;
                }
                _ if is(token, "impl") && starts_item(before) => {
                    self.implemented.push(implemented_type(rest));
                }
                (_, [TokenTree::Ident(name), ..]) if is_any(token, &DEFINITIONS) => {
                    self.defined.insert(name.to_string());
                }
                (TokenTree::Ident(_), _) if !before.last().is_some_and(|last| is(last, ".")) => {
                    let path = leading_path(&tokens[at - 1..]);
                    at += 3 * (path.len() - 1);
                    // A lone name in lower case is far more likely a variable than an import.
                    if path.len() > 1 || path[0].starts_with(char::is_uppercase) {
                        self.paths.insert(path);
                    }
                }
                (TokenTree::Group(group), _) => self.scan(group.stream(), children),
                _ => {}
            }
        }
    }

    /// Takes in the part of a `use` line that follows `prefix`.
    fn import(&mut self, prefix: &[String], tree: &[TokenTree]) {
        let mut path = [prefix, &leading_path(tree)].concat();
        if path.len() > 1 {
            path.pop_if(|last| last == "self");
        }
        match tree {
            [] => return,
            [.., TokenTree::Group(list)] => {
                let list = Vec::from_iter(list.stream());
                return list
                    .split(|token| is(token, ","))
                    .for_each(|tree| self.import(&path, tree));
            }
            [.., last] if is(last, "*") => self.globs.push(path.clone()),
            [.., keyword, name] if is(keyword, "as") => {
                self.imported.insert(name.to_string(), path.clone());
            }
            _ => self.imported.extend(path.last().map(|name| (name.clone(), path.clone()))),
        }
        self.paths.insert(path);
    }
}

fn is(token: &TokenTree, text: &str) -> bool {
    match token {
        TokenTree::Ident(name) => name == text,
        TokenTree::Punct(mark) => text.chars().eq([mark.as_char()]),
        _ => false,
    }
}

fn is_any(token: &TokenTree, texts: &[&str]) -> bool {
    texts.iter().any(|text| is(token, text))
}

/// The contents of `token`, if it is a block.
fn braced(token: &TokenTree) -> Option<TokenStream> {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some(group.stream()),
        _ => None,
    }
}

fn is_test_only(attribute: &TokenStream) -> bool {
    let text = attribute.to_string().replace(' ', "");
    text == "cfg(test)" || text.starts_with("cfg(all(test,")
}

/// How many of `tokens` make up the item, statement or field that they start with.
fn item_len(tokens: &[TokenTree]) -> usize {
    let mut is_item = false;
    let end = tokens.iter().position(|token| {
        is_item |= is(token, "impl") || is_any(token, &DEFINITIONS);
        is(token, ";") || braced(token).is_some() || (is(token, ",") && !is_item)
    });
    end.map_or(tokens.len(), |end| end + 1)
}

/// Whether an item can start after these tokens, which tells an `impl` block from an `impl` type.
fn starts_item(before: &[TokenTree]) -> bool {
    before
        .last()
        .is_none_or(|last| matches!(last, TokenTree::Group(_)) || is_any(last, &[";", "unsafe"]))
}

/// The path that `tokens` start with, which is empty if they start with no name.
fn leading_path(mut tokens: &[TokenTree]) -> Segments {
    let mut path = Vec::new();
    while let [TokenTree::Ident(name), rest @ ..] = tokens {
        path.push(name.to_string());
        match rest {
            [first, second, rest @ ..] if is(first, ":") && is(second, ":") => tokens = rest,
            _ => break,
        }
    }
    path
}

/// The type named in the `tokens` that follow `impl`, without its generic arguments.
fn implemented_type(tokens: &[TokenTree]) -> Segments {
    let (mut outer, mut depth) = (Vec::new(), 0);
    let header = tokens.iter().take_while(|token| braced(token).is_none() && !is(token, "where"));
    for (at, token) in header.enumerate() {
        let follows = |text| at > 0 && is(&tokens[at - 1], text);
        if is(token, "<") {
            depth += 1;
        } else if is(token, ">") && !follows("-") {
            depth -= 1;
        } else if depth == 0 && is(token, "for") {
            outer.clear();
        } else if depth == 0 && !is_any(token, &["&", "'", "mut", "dyn"]) && !follows("'") {
            outer.push(token.clone());
        }
    }
    leading_path(&outer)
}
