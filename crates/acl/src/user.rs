//! A user: passwords and selectors, built up from rules.

use std::fmt;

use darter_commands::spec::ChannelUse;
use darter_resp::Args;
use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use crate::catalog::Command;
use crate::rule_error::{BadRule, RuleError};
use crate::selector::{Denial, RuleContext, Selector};

/// The SHA-256 of a password.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PasswordHash([u8; 32]);

impl PasswordHash {
    fn of(password: &[u8]) -> Self {
        PasswordHash(Sha256::digest(password).into())
    }

    fn parse(hex: &[u8]) -> Result<Self, RuleError> {
        let digit = |letter: u8| b"0123456789abcdef".iter().position(|it| *it == letter);
        let byte = |[high, low]: &[u8; 2]| Some((digit(*high)? * 16 + digit(*low)?) as u8);
        let (pairs, []) = hex.as_chunks() else { return Err(RuleError::BadHash) };
        let bytes: Option<Vec<u8>> = pairs.iter().map(byte).collect();
        bytes.and_then(|bytes| bytes.try_into().ok()).map(PasswordHash).ok_or(RuleError::BadHash)
    }
}

impl fmt::Display for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct User {
    pub name: Box<[u8]>,
    is_enabled: bool,
    takes_any_password: bool,
    /// Stored but without effect: RESTORE checks every payload.
    skips_sanitizing: bool,
    pub passwords: Vec<PasswordHash>,
    /// A request needs one selector that allows all of it. The first holds the user's own rules.
    pub selectors: Vec<Selector>,
}

impl User {
    /// A user who cannot log in or do anything.
    pub(crate) fn new(name: &[u8], context: RuleContext) -> Self {
        User {
            name: name.into(),
            is_enabled: false,
            takes_any_password: false,
            skips_sanitizing: false,
            passwords: Vec::new(),
            selectors: vec![Selector::new(context)],
        }
    }

    /// Applies rules in order. A selector in parentheses may be spread over several arguments.
    pub(crate) fn apply_all<'a>(
        &mut self,
        rules: impl IntoIterator<Item = &'a [u8]>,
        context: RuleContext,
    ) -> Result<(), BadRule> {
        let mut rules = rules.into_iter();
        while let Some(first) = rules.next() {
            let mut rule = first.to_vec();
            while rule.starts_with(b"(") && !rule.ends_with(b")") {
                let unclosed = || BadRule { rule: first.into(), error: RuleError::Unclosed };
                rule.extend([b" ", rules.next().ok_or_else(unclosed)?].concat());
            }
            self.apply(&rule, context).map_err(|error| BadRule { rule, error })?;
        }
        Ok(())
    }

    fn apply(&mut self, rule: &[u8], context: RuleContext) -> Result<(), RuleError> {
        match &rule.to_ascii_lowercase()[..] {
            b"" => {}
            b"on" => self.is_enabled = true,
            b"off" => self.is_enabled = false,
            b"sanitize-payload" => self.skips_sanitizing = false,
            b"skip-sanitize-payload" => self.skips_sanitizing = true,
            b"nopass" => self.require_password(b""),
            b"resetpass" => {
                self.passwords.clear();
                self.takes_any_password = false;
            }
            b"clearselectors" => self.selectors.truncate(1),
            b"reset" => *self = User::new(&self.name, context),
            [b'>', ..] => self.add_password(PasswordHash::of(&rule[1..])),
            [b'#', ..] => self.add_password(PasswordHash::parse(&rule[1..])?),
            [b'<', ..] => self.remove_password(PasswordHash::of(&rule[1..]))?,
            [b'!', ..] => self.remove_password(PasswordHash::parse(&rule[1..])?)?,
            [b'(', .., b')'] => {
                let mut selector = Selector::new(context);
                let rules = rule[1..rule.len() - 1].split(u8::is_ascii_whitespace);
                rules
                    .filter(|rule| !rule.is_empty())
                    .try_for_each(|rule| selector.apply(rule, context.catalog))?;
                self.selectors.push(selector);
            }
            _ => self.selectors[0].apply(rule, context.catalog)?,
        }
        Ok(())
    }

    /// Makes this the only password, as `requirepass` does. An empty one lets anybody in.
    pub(crate) fn require_password(&mut self, password: &[u8]) {
        self.passwords.clear();
        self.takes_any_password = true;
        if !password.is_empty() {
            self.add_password(PasswordHash::of(password));
        }
    }

    fn add_password(&mut self, hash: PasswordHash) {
        self.takes_any_password = false;
        if !self.passwords.contains(&hash) {
            self.passwords.push(hash);
        }
    }

    fn remove_password(&mut self, hash: PasswordHash) -> Result<(), RuleError> {
        let place = self.passwords.iter().position(|known| *known == hash);
        self.passwords.remove(place.ok_or(RuleError::NoSuchPassword)?);
        Ok(())
    }

    pub fn takes_any_password(&self) -> bool {
        self.takes_any_password
    }

    pub(crate) fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    /// Takes a time that does not depend on how much of the password is right.
    pub(crate) fn accepts(&self, password: &[u8]) -> bool {
        let given = PasswordHash::of(password).0;
        let known = self.passwords.iter();
        let matches = known.fold(Choice::from(0), |any, known| any | known.0.ct_eq(&given));
        self.is_enabled & (self.takes_any_password | bool::from(matches))
    }

    /// If no selector allows the request, returns the denial of the one that came closest.
    pub fn judge(&self, command: Command, request: Args) -> Result<(), Denial> {
        let mut closest = Denial::COMMAND;
        for selector in &self.selectors {
            let Err(denial) = selector.judge(command, request) else { return Ok(()) };
            closest = closest.max(denial);
        }
        Err(closest)
    }

    pub(crate) fn allows_channel(&self, usage: ChannelUse, name: &[u8]) -> bool {
        self.selectors.iter().any(|selector| selector.allows_channel(usage, name))
    }

    pub fn flags(&self) -> impl Iterator<Item = &'static str> + use<> {
        let state = if self.is_enabled { "on" } else { "off" };
        let payloads =
            if self.skips_sanitizing { "skip-sanitize-payload" } else { "sanitize-payload" };
        [state].into_iter().chain(self.takes_any_password.then_some("nopass")).chain([payloads])
    }

    /// The user's name, and the rules that recreate the user.
    pub(crate) fn words(&self) -> Vec<Vec<u8>> {
        let mut words = vec![self.name.to_vec()];
        words.extend(self.flags().map(Vec::from));
        words.extend(self.passwords.iter().map(|hash| format!("#{hash}").into_bytes()));
        words.extend(self.selectors[0].rules());
        let enclosed =
            |selector: &Selector| [b"(", &selector.rules().join(&b' ')[..], b")"].concat();
        words.extend(self.selectors[1..].iter().map(enclosed));
        words
    }

    /// The user's line in ACL LIST and in the ACL file.
    pub fn line(&self) -> Vec<u8> {
        [b"user ", &self.words().join(&b' ')[..]].concat()
    }
}
