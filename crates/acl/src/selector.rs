//! One set of permissions: commands, with the keys and channels that they may be given.

use std::iter;

use darter_commands::glob;
use darter_commands::spec::{Category, ChannelUse, Flag, KeyUse, KeyUses, Named};
use darter_config::AclPubsubDefault;
use darter_resp::Args;

use crate::catalog::{Catalog, Command};
use crate::denials::Reason;
use crate::rule_error::RuleError;

/// Why a request was denied. A denial at a later check compares greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Denial {
    pub reason: Reason,
    /// The position of the key or channel.
    pub position: usize,
}

impl Denial {
    pub const COMMAND: Denial = Denial { reason: Reason::Command, position: 0 };
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Rights {
    read: bool,
    write: bool,
}

impl Rights {
    const READ: Rights = Rights { read: true, write: false };
    const BOTH: Rights = Rights { read: true, write: true };

    fn needed_for(uses: KeyUses) -> Self {
        let write = uses.has_any(KeyUses::of(&[KeyUse::Update, KeyUse::Insert, KeyUse::Delete]));
        Rights { read: uses.has(KeyUse::Access), write }
    }

    fn covers(self, needed: Rights) -> bool {
        self.read >= needed.read && self.write >= needed.write
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Patterns<T> {
    All,
    Only(Vec<T>),
}

/// What the meaning of a rule depends on.
#[derive(Clone, Copy)]
pub struct RuleContext<'a> {
    pub catalog: &'a Catalog,
    pub channels: AclPubsubDefault,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Selector {
    /// By [`Command::id`].
    commands: Box<[bool]>,
    /// Commands that are allowed only with a certain first argument: the [`Command::id`] and the
    /// argument.
    first_arguments: Vec<(usize, Vec<u8>)>,
    /// The rules that produced the two fields above, starting with `+@all` or `-@all`.
    command_rules: Vec<Vec<u8>>,
    keys: Patterns<(Vec<u8>, Rights)>,
    channels: Patterns<Vec<u8>>,
}

impl Selector {
    pub(crate) fn new(context: RuleContext) -> Self {
        Selector {
            commands: vec![false; 1 + context.catalog.iter().len()].into(),
            first_arguments: Vec::new(),
            command_rules: vec![b"-@all".into()],
            keys: Patterns::Only(Vec::new()),
            channels: match context.channels {
                AclPubsubDefault::AllChannels => Patterns::All,
                AclPubsubDefault::ResetChannels => Patterns::Only(Vec::new()),
            },
        }
    }

    pub(crate) fn apply(&mut self, rule: &[u8], catalog: &Catalog) -> Result<(), RuleError> {
        // A rule with a separator could not be written to a file and read back.
        if rule.iter().any(|byte| is_separator(*byte)) {
            return Err(RuleError::Syntax);
        }
        match &rule.to_ascii_lowercase()[..] {
            b"allkeys" | b"~*" => self.keys = Patterns::All,
            b"resetkeys" => self.keys = Patterns::Only(Vec::new()),
            b"allchannels" | b"&*" => self.channels = Patterns::All,
            b"resetchannels" => self.channels = Patterns::Only(Vec::new()),
            b"allcommands" => self.apply_to_commands(b"+@all", catalog)?,
            b"nocommands" => self.apply_to_commands(b"-@all", catalog)?,
            [b'~' | b'%', ..] => self.add_keys(rule)?,
            [b'&', ..] => self.add_channels(&rule[1..])?,
            rule @ [b'+' | b'-', ..] => self.apply_to_commands(rule, catalog)?,
            _ => return Err(RuleError::Syntax),
        }
        Ok(())
    }

    fn add_keys(&mut self, rule: &[u8]) -> Result<(), RuleError> {
        let Patterns::Only(patterns) = &mut self.keys else { return Err(RuleError::AfterAllKeys) };
        let mut halves = rule.splitn(2, |byte| *byte == b'~');
        let letters = halves.next().unwrap_or_default();
        let pattern = halves.next().unwrap_or_default();
        let rights = match &letters.to_ascii_uppercase()[..] {
            b"" | b"%RW" | b"%WR" => Rights::BOTH,
            b"%R" => Rights::READ,
            b"%W" => Rights { read: false, write: true },
            _ => return Err(RuleError::Syntax),
        };
        match patterns.iter_mut().find(|(known, _)| known == pattern) {
            Some((_, known)) if *known != rights => *known = Rights::BOTH,
            Some(_) => {}
            None => patterns.push((pattern.into(), rights)),
        }
        Ok(())
    }

    fn add_channels(&mut self, pattern: &[u8]) -> Result<(), RuleError> {
        match &mut self.channels {
            Patterns::All => return Err(RuleError::AfterAllChannels),
            Patterns::Only(patterns) if patterns.iter().any(|known| known == pattern) => {}
            Patterns::Only(patterns) => patterns.push(pattern.into()),
        }
        Ok(())
    }

    /// `rule` is in lower case.
    fn apply_to_commands(&mut self, rule: &[u8], catalog: &Catalog) -> Result<(), RuleError> {
        let (allows, target) = (rule[0] == b'+', &rule[1..]);
        let commands: Vec<Command> = match target {
            b"@all" => {
                self.command_rules.clear();
                catalog.iter().collect()
            }
            [b'@', name @ ..] => {
                let category = Category::named(name).ok_or(RuleError::UnknownCommand)?;
                catalog.iter().filter(|it| it.spec.categories().has(category)).collect()
            }
            _ => match catalog.named(target) {
                Some(command) => vec![command],
                None if allows => self.add_first_argument(target, catalog).map(|()| Vec::new())?,
                None => return Err(RuleError::UnknownCommand),
            },
        };
        let with_subcommands = |parent| iter::once(parent).chain(catalog.subcommands(parent));
        for command in commands.into_iter().flat_map(with_subcommands) {
            self.commands[command.id] = allows;
            self.first_arguments.retain(|(id, _)| *id != command.id);
        }
        let is_overridden = |old: &[u8]| matches!(old.strip_prefix(target), Some([] | [b'|', ..]));
        self.command_rules.retain(|old| !is_overridden(&old[1..]));
        self.command_rules.push(rule.into());
        Ok(())
    }

    fn add_first_argument(&mut self, target: &[u8], catalog: &Catalog) -> Result<(), RuleError> {
        let bar = target.iter().rposition(|byte| *byte == b'|').ok_or(RuleError::UnknownCommand)?;
        let command = catalog.named(&target[..bar]).ok_or(RuleError::UnknownCommand)?;
        let allowed = (command.id, target[bar + 1..].to_vec());
        match command {
            _ if command.spec.name.contains('|') => {
                return Err(RuleError::FirstArgumentOfSubcommand);
            }
            _ if allowed.1.is_empty() => return Err(RuleError::Syntax),
            _ if catalog.subcommands(command).next().is_some() => {
                return Err(RuleError::UnknownCommand);
            }
            _ if self.first_arguments.contains(&allowed) => {}
            _ => self.first_arguments.push(allowed),
        }
        Ok(())
    }

    pub(crate) fn is_unrestricted(&self) -> bool {
        self.keys == Patterns::All
            && self.channels == Patterns::All
            && self.commands[1..].iter().all(|allowed| *allowed)
    }

    /// Checks a whole request whose arity is right.
    pub(crate) fn judge(&self, command: Command, request: Args) -> Result<(), Denial> {
        let allows_first_argument = |(id, allowed): &(usize, Vec<u8>)| {
            *id == command.id && request.get(1).is_some_and(|it| it.eq_ignore_ascii_case(allowed))
        };
        if !self.commands[command.id]
            && !command.spec.flags.has(Flag::NoAuth)
            && !self.first_arguments.iter().any(allows_first_argument)
        {
            return Err(Denial::COMMAND);
        }
        if let Some(position) = self.forbidden_key(command, request) {
            return Err(Denial { reason: Reason::Key, position });
        }
        let Some(usage) = command.spec.channels else { return Ok(()) };
        let mut positions = usage.positions(request);
        match positions.find(|position| !self.allows_channel(usage, &request[*position])) {
            Some(position) => Err(Denial { reason: Reason::Channel, position }),
            None => Ok(()),
        }
    }

    fn forbidden_key(&self, command: Command, request: Args) -> Option<usize> {
        let Patterns::Only(patterns) = &self.keys else { return None };
        let mut forbidden = None;
        let check = |position, uses| {
            let allows = |(pattern, rights): &(Vec<u8>, Rights)| {
                rights.covers(Rights::needed_for(uses))
                    && glob::matches(pattern, &request[position])
            };
            if forbidden.is_none() && !patterns.iter().any(allows) {
                forbidden = Some(position);
            }
        };
        // A request whose keys cannot be found fails by itself, with a more helpful error.
        command.spec.for_each_key(request, check).ok();
        forbidden
    }

    /// A pattern must be allowed word for word, since what it matches cannot be told in advance.
    pub(crate) fn allows_channel(&self, usage: ChannelUse, name: &[u8]) -> bool {
        match &self.channels {
            Patterns::All => true,
            Patterns::Only(allowed) if usage == ChannelUse::Patterns => {
                allowed.iter().any(|it| it == name)
            }
            Patterns::Only(allowed) => allowed.iter().any(|pattern| glob::matches(pattern, name)),
        }
    }

    pub(crate) fn reads_every_key(&self) -> bool {
        match &self.keys {
            Patterns::All => true,
            Patterns::Only(patterns) => {
                patterns.iter().any(|(it, rights)| it == b"*" && rights.read)
            }
        }
    }

    pub fn command_rules(&self) -> Vec<Vec<u8>> {
        self.command_rules.clone()
    }

    pub fn key_rules(&self) -> Vec<Vec<u8>> {
        let Patterns::Only(patterns) = &self.keys else { return vec![b"~*".into()] };
        let rule = |(pattern, rights): &(Vec<u8>, Rights)| match *rights {
            // Plain `~*` would forbid the patterns after it.
            Rights::BOTH if pattern == b"*" && patterns.len() > 1 => b"%RW~*".into(),
            Rights::BOTH => [b"~", &pattern[..]].concat(),
            Rights::READ => [b"%R~", &pattern[..]].concat(),
            _ => [b"%W~", &pattern[..]].concat(),
        };
        patterns.iter().map(rule).collect()
    }

    pub fn channel_rules(&self) -> Vec<Vec<u8>> {
        let Patterns::Only(patterns) = &self.channels else { return vec![b"&*".into()] };
        patterns.iter().map(|pattern| [b"&", &pattern[..]].concat()).collect()
    }

    /// The rules that make a new selector equal to this one.
    pub(crate) fn rules(&self) -> Vec<Vec<u8>> {
        let reset =
            Vec::from_iter((self.channels != Patterns::All).then(|| b"resetchannels".into()));
        [self.key_rules(), reset, self.channel_rules(), self.command_rules()].concat()
    }
}

/// Whether a byte is forbidden in a name or a pattern.
pub fn is_separator(byte: u8) -> bool {
    matches!(byte, 0 | b' ' | b'\t'..=b'\r')
}
