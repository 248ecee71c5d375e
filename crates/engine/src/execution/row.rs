//! A command's row: all that routing, admission and execution know of it.

use darter_acl::Command;
use darter_commands::spec::{Begin, Categories, Category, Find, Flag, Flags, Reach};
use darter_commands::{Result, Spec};
use darter_resp::{Args, Reply, Span};
use darter_sequencer::{ShardId, ShardSet};

use super::call::Call;
use super::core::Core;
use super::session::Session;

/// A request with more arguments than this is timed whatever its command.
const MAX_QUICK_ARGUMENTS: usize = 32;

/// Like a data command's handler, with the engine in reach.
pub type Handler = fn(&mut Call, Args, &mut Reply) -> Result;

/// The shards that a whole request needs, where its key specifications do not say.
pub type Scope = fn(&Core, &Session, Args) -> ShardSet;

#[derive(Clone, Copy)]
pub enum Action {
    /// Runs wherever its shards are.
    Data(darter_commands::Handler),
    /// Runs wherever its shards are, and so leaves the connection alone. It gets a shard even if
    /// it names none, for a place in the order.
    AnyCore(Handler),
    /// Runs on the connection's core, after all that the connection sent before.
    Server(Handler),
    /// Like `Server`, and changes the session, so the next request is not read until it is done.
    Session(Handler),
    Subcommands,
    Help,
}

/// How the first argument of a command that runs Lua names its code.
#[derive(Clone, Copy, PartialEq)]
pub enum Code {
    Source,
    Digest,
    Function,
}

/// What a command means in a write log that is being replayed.
#[derive(Clone, Copy, PartialEq)]
pub enum InLog {
    /// It is run if it is a data command or can write, and is skipped with a warning if not.
    Usual,
    Run,
    Ignore,
    Refuse,
    Begin,
    Commit,
    Discard,
    Select,
    /// A primary asks how far its replica has come.
    Acknowledge,
}

/// A row as a file of commands declares it.
#[derive(Clone, Copy)]
pub struct Definition {
    pub spec: Spec,
    action: Action,
    scope: Option<Scope>,
    code: Option<Code>,
    in_log: InLog,
}

impl Definition {
    pub const fn new(action: Action, spec: Spec) -> Self {
        Definition { spec, action, scope: None, code: None, in_log: InLog::Usual }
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

    pub const fn code(self, code: Code) -> Self {
        Definition { code: Some(code), ..self }
    }

    pub const fn in_log(self, in_log: InLog) -> Self {
        Definition { in_log, ..self }
    }
}

pub struct Row {
    pub spec: Spec,
    pub action: Action,
    /// Indexes tables with an entry per command. All internal commands share 0.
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
    /// Up to this many arguments it is over so soon that timing every call would show.
    pub max_quick_arguments: usize,
    /// Whether reading it takes more than adding a step: it ends its run, or has to wait for something.
    pub is_special: bool,
    pub code: Option<Code>,
    pub in_log: InLog,
    has_one_key: bool,
    scope: Option<Scope>,
}

impl Row {
    /// Work that the engine gives itself and that needs a place in the one order.
    pub const fn internal(action: Action, scope: Scope) -> Row {
        let spec = Spec::new("", -1).flags(&[Flag::SkipMonitor, Flag::SkipSlowlog]);
        Row::plain(Definition::new(action, spec).scope(scope))
    }

    pub const fn reaching(mut self, reach: Reach) -> Row {
        self.spec.reach = reach;
        self
    }

    const fn plain(Definition { spec, action, scope, code, in_log }: Definition) -> Row {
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
            max_quick_arguments: MAX_QUICK_ARGUMENTS,
            is_special: false,
            code,
            in_log,
            has_one_key: false,
            scope,
        }
    }

    pub fn new(definition: Definition, group: &'static str, id: usize) -> Row {
        const AWAITED_TYPES: Categories =
            Categories::of(&[Category::List, Category::SortedSet, Category::Geo, Category::Stream]);
        const SPECIAL: Flags = Flags::of(&[
            Flag::Blocking,
            Flag::Fenced,
            Flag::Offloads,
            Flag::AwaitsLog,
            Flag::ChangesLibraries,
            Flag::RunsQueued,
        ]);
        let spec = definition.spec;
        let first_key = match spec.keys.first().map(|key| (key.begin, key.find)) {
            Some((Begin::Index(index), Find::Range { .. })) => index,
            _ => 0,
        };
        let runs_others = spec.flags.has_any(Flags::of(&[Flag::ScriptRunner, Flag::RunsQueued]));
        let one_key = matches!(spec.keys, [key] if matches!(key.find, Find::Range { last: 0, .. }));
        Row {
            id,
            group,
            words: spec.name.split('|').count(),
            first_key,
            may_wake: (spec.flags.has(Flag::Write) && spec.categories().has_any(AWAITED_TYPES))
                || runs_others
                || spec.flags.has(Flag::MovesValue),
            may_grow: spec.flags.has(Flag::DenyOom) || runs_others,
            max_quick_arguments: match spec.flags {
                flags if flags.has(Flag::TakesCount) => spec.arity.unsigned_abs() as usize,
                flags if flags.has(Flag::Fast) || flags.has(Flag::Quick) => MAX_QUICK_ARGUMENTS,
                _ => 0,
            },
            is_special: spec.flags.has_any(SPECIAL)
                || match definition.action {
                    Action::Session(_) => true,
                    // What came after it in its run would be a job too, and borrow.
                    Action::Server(_) => !spec.flags.has(Flag::Stateless),
                    _ => false,
                },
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

    /// Whether its reply is all that comes of it.
    pub fn only_reads(&self) -> bool {
        self.has(Flag::ReadOnly) || self.has(Flag::Stateless)
    }

    /// The row as access control sees it.
    pub fn command(&'static self) -> Command {
        Command { id: self.id, spec: &self.spec }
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
        match self.named_shards(core, session, request) {
            ShardSet::NONE if self.needs_some_shard() => core.id.into(),
            shards => shards,
        }
    }

    /// Those of them that no other shard can stand in for.
    #[inline]
    pub fn named_shards(&self, core: &Core, session: &Session, request: Args) -> ShardSet {
        match self.scope {
            Some(scope) => scope(core, session, request),
            None => self.reach(core, request),
        }
    }

    /// Whether it needs a shard even if it names none.
    pub fn needs_some_shard(&self) -> bool {
        matches!(self.action, Action::AnyCore(_)) && !self.has(Flag::RunsQueued)
    }

    /// How many arguments go with each key, itself included, if a whole request can be split by key.
    pub fn part_width(&self, request: Args) -> Option<usize> {
        match (self.spec.reach, self.spec.keys.first()?.find) {
            (Reach::EachKey(_), Find::Range { step, .. })
                if (request.len() - 1).is_multiple_of(step) =>
            {
                Some(step)
            }
            _ => None,
        }
    }

    /// The request for the one key at `position`, of a whole one that can be split. It is kept in `spans`.
    #[inline]
    pub fn part<'a>(
        &self,
        request: Args<'a>,
        position: usize,
        spans: &'a mut [Span; 3],
    ) -> Args<'a> {
        request.first_and(position, self.part_width(request).unwrap_or(1), spans)
    }

    /// The shards that the row itself says a whole request needs.
    pub fn reach(&self, core: &Core, request: Args) -> ShardSet {
        let mut shards = ShardSet::NONE;
        let everything = match self.spec.reach {
            Reach::Everything => true,
            Reach::EachShard(scatter) => match (scatter.only)(request) {
                Some(index) => return ShardId::new(index % core.server.shard_count()).into(),
                None => true,
            },
            Reach::EverythingIf(test) if test(request) => true,
            _ => {
                let add = |position, _| shards |= core.server.shard_of(&request[position]);
                self.spec.for_each_key(request, add).is_err()
            }
        };
        if everything { core.server.all_shards() } else { shards }
    }
}
