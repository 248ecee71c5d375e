//! The command table: the data commands and the engine's own.

use std::sync::LazyLock;

use darter_commands::spec::{Begin, Categories, Category, Find, Flag, Flags, Reach};
use darter_commands::{Error, Result, ShardSet, Spec};
use darter_resp::{Args, Reply};

use crate::call::Call;
use crate::core::Core;
use crate::session::Session;
use crate::{
    acl, admin, client, memory, persistence, pubsub, replication, scripting, session, timing,
};

/// The engine's own commands, each file's with the group that COMMAND DOCS files them under.
const FAMILIES: &[Family] = &[
    acl::FAMILY,
    persistence::FAMILY,
    timing::FAMILY,
    replication::FAMILY,
    session::FAMILY,
    client::FAMILY,
    pubsub::FAMILY,
    admin::FAMILY,
    memory::FAMILY,
    scripting::FAMILY,
];

pub type Family = &'static [(&'static str, &'static [Definition])];

/// Like a data command's handler, with the engine in reach.
pub type Handler = fn(&mut Call, Args, &mut Reply) -> Result;

/// The shards that a whole request needs, where its key specifications do not say.
pub type Scope = fn(&Core, &Session, Args) -> ShardSet;

#[derive(Clone, Copy)]
pub enum Action {
    /// Runs wherever its shards are.
    Data(darter_commands::Handler),
    /// Runs wherever its shards are, and so leaves the connection alone.
    Roaming(Handler),
    /// Runs on the connection's core, after all that the connection sent before.
    Server(Handler),
    /// Like `Server`, and changes the session, so the next request is not read until it is done.
    Session(Handler),
    Subcommands,
    Help,
}

#[derive(Clone, Copy)]
pub struct Definition {
    spec: Spec,
    action: Action,
    scope: Option<Scope>,
    is_fenced: bool,
}

impl Definition {
    pub const fn new(action: Action, spec: Spec) -> Self {
        Definition { spec, action, scope: None, is_fenced: false }
    }

    pub const fn server(handler: Handler, spec: Spec) -> Self {
        Self::new(Action::Server(handler), spec)
    }

    pub const fn session(handler: Handler, spec: Spec) -> Self {
        Self::new(Action::Session(handler), spec)
    }

    pub const fn scope(self, scope: Scope) -> Self {
        Definition { scope: Some(scope), ..self }
    }

    pub const fn fenced(self) -> Self {
        Definition { is_fenced: true, ..self }
    }
}

pub struct Row {
    pub spec: Spec,
    pub action: Action,
    /// Indexes tables with an entry per command. All errands share 0.
    pub id: usize,
    pub group: &'static str,
    pub subcommands: Vec<Row>,
    /// How many words its name has.
    pub words: usize,
    /// The position of its first key, or 0 if that is not fixed.
    pub first_key: usize,
    /// Whether it can give a blocked client something to take.
    pub may_wake: bool,
    /// Whether it can add to the data, itself or through the commands that it runs.
    pub may_grow: bool,
    /// Whether it is over so soon that timing every call would show.
    pub is_quick: bool,
    /// Whether it changes what may be admitted, and so runs behind a fence.
    pub is_fenced: bool,
    has_one_key: bool,
    scope: Option<Scope>,
}

impl Row {
    /// Work that the engine gives itself and that needs a place in the one order.
    pub const fn errand(action: Action, scope: Scope) -> Row {
        let spec = Spec::new("", -1).flags(&[Flag::SkipMonitor, Flag::SkipSlowlog]);
        Row::plain(Definition::new(action, spec).scope(scope))
    }

    /// Marks an errand that has to wait for the end of a pause.
    pub const fn writing(mut self) -> Row {
        self.spec.flags = self.spec.flags.with(Flags::of(&[Flag::MayReplicate]));
        self
    }

    const fn plain(Definition { spec, action, scope, is_fenced }: Definition) -> Row {
        Row {
            spec,
            action,
            id: 0,
            group: "",
            subcommands: Vec::new(),
            words: 0,
            first_key: 0,
            may_wake: false,
            may_grow: false,
            is_quick: true,
            is_fenced,
            has_one_key: false,
            scope,
        }
    }

    fn new(definition: Definition, group: &'static str, id: usize) -> Row {
        const AWAITED_TYPES: Categories =
            Categories::of(&[Category::List, Category::SortedSet, Category::Geo, Category::Stream]);
        const MOVE_VALUES: [&str; 7] =
            ["rename", "renamenx", "copy", "move", "restore", "restore-asking", "exec"];
        let spec = definition.spec;
        let first_key = match spec.keys.first().map(|key| (key.begin, key.find)) {
            Some((Begin::Index(index), Find::Range { .. })) => index,
            _ => 0,
        };
        let one_key = matches!(spec.keys, [key] if matches!(key.find, Find::Range { last: 0, .. }));
        Row {
            id,
            group,
            words: spec.name.split('|').count(),
            first_key,
            may_wake: (spec.flags.has(Flag::Write) && spec.categories().has_any(AWAITED_TYPES))
                || spec.flags.has(Flag::ScriptRunner)
                || MOVE_VALUES.contains(&spec.name),
            may_grow: spec.flags.has(Flag::DenyOom)
                || spec.flags.has(Flag::ScriptRunner)
                || spec.name == "exec",
            is_quick: spec.flags.has(Flag::Fast) || spec.name == "set",
            has_one_key: one_key
                && first_key > 0
                && definition.scope.is_none()
                && matches!(spec.reach, Reach::Keys),
            ..Row::plain(definition)
        }
    }

    #[inline]
    pub fn has(&self, flag: Flag) -> bool {
        self.spec.flags.has(flag)
    }

    /// Whether its shards follow from more than its key specifications.
    pub fn has_scope(&self) -> bool {
        self.scope.is_some()
    }

    pub fn with_subcommands(&self) -> impl Iterator<Item = &Row> + Clone {
        std::iter::once(self).chain(&self.subcommands)
    }

    /// The last word of its name.
    pub fn word(&self) -> &'static str {
        self.spec.name.rsplit('|').next().unwrap_or_default()
    }

    /// The shards that a whole request needs.
    #[inline]
    pub fn shards(&self, core: &Core, session: &Session, request: Args) -> ShardSet {
        if self.has_one_key {
            return core.server.shard_of(&request[self.first_key]).into();
        }
        match self.scope {
            Some(scope) => scope(core, session, request),
            None => self.reach(core, request),
        }
    }

    /// The shards that the row itself says a whole request needs.
    pub fn reach(&self, core: &Core, request: Args) -> ShardSet {
        let mut shards = ShardSet::NONE;
        let everything = match self.spec.reach {
            Reach::Everything => true,
            Reach::EverythingIf(test) if test(request) => true,
            _ => {
                let add = |position, _| shards |= core.server.shard_of(&request[position]);
                self.spec.for_each_key(request, add).is_err()
            }
        };
        if everything { core.server.all_shards() } else { shards }
    }
}

static ROWS: LazyLock<Vec<Row>> = LazyLock::new(|| {
    let data = darter_commands::all().map(|(group, command)| {
        let action = match command.action {
            darter_commands::Action::Run(handler) => Action::Data(handler),
            darter_commands::Action::Subcommands => Action::Subcommands,
            darter_commands::Action::Help => Action::Help,
        };
        (group, Definition::new(action, command.spec))
    });
    let files = FAMILIES.iter().copied().flatten();
    let own = files.flat_map(|(group, file)| file.iter().map(|definition| (*group, *definition)));
    let mut definitions: Vec<_> = data.chain(own).collect();
    definitions.sort_by_key(|(_, it)| it.spec.name.split_once('|').unwrap_or((it.spec.name, "")));

    let mut rows: Vec<Row> = Vec::new();
    for ((group, definition), id) in definitions.into_iter().zip(1..) {
        let row = Row::new(definition, group, id);
        match row.spec.name.split_once('|') {
            None => rows.push(row),
            Some((name, _)) => {
                let parent = rows.last_mut().filter(|parent| parent.spec.name == name);
                parent.expect("a subcommand has a command").subcommands.push(row);
            }
        }
    }
    rows
});

/// The commands in alphabetical order, each holding its subcommands.
pub fn rows() -> &'static [Row] {
    &ROWS
}

/// Every command, each followed by its subcommands.
pub fn every_row() -> impl Iterator<Item = &'static Row> + Clone {
    rows().iter().flat_map(Row::with_subcommands)
}

pub fn by_id(id: usize) -> Option<&'static Row> {
    let row = &rows()[rows().partition_point(|row| row.id <= id).checked_sub(1)?];
    if row.id == id { Some(row) } else { row.subcommands.get(id - row.id - 1) }
}

/// One more than the highest [`Row::id`].
pub fn id_count() -> usize {
    1 + every_row().count()
}

/// Writes the HELP of the command that `row` is a subcommand of.
pub fn help(row: &Row, reply: &mut Reply) -> Result {
    let name = row.spec.name.split('|').next().unwrap_or_default();
    let parent = rows().iter().find(|row| row.spec.name == name).ok_or(Error::Syntax)?;
    reply.array(1 + 2 * parent.subcommands.len());
    let name = name.to_uppercase();
    reply.status(format!("{name} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for row in &parent.subcommands {
        reply.status(format!("{} {}", row.word().to_uppercase(), row.spec.docs.syntax).trim_end());
        reply.status(format!("    {}", row.spec.docs.summary));
    }
    Ok(())
}
