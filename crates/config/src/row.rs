//! One row of the table: a setting's names, its rules, and how to read and write it as text.

use crate::syntax::{Invalid, Syntax};

/// When a setting may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Mutable,
    /// At start-up only.
    Immutable,
    /// At run time only where `enable-protected-configs` allows it.
    Protected,
}

/// What Darter does about a setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Honoured,
    /// Accepted and remembered, but without effect.
    Inert,
    /// Only its default is accepted, for this reason.
    Refused(&'static str),
}

type Getter<V> = Box<dyn Fn(&V) -> Vec<u8> + Send + Sync>;
type Setter<V> = Box<dyn Fn(&mut V, &[u8]) -> Result<(), Invalid> + Send + Sync>;

/// Describes one setting, whose value is a part of a `V`.
pub struct Row<V> {
    pub name: String,
    /// An older name, or Valkey's.
    pub alias: Option<&'static str>,
    pub group: &'static str,
    pub description: &'static str,
    /// What values it takes, in words.
    pub values: String,
    pub default: &'static str,
    pub access: Access,
    pub effect: Effect,
    /// Whether the value must stay out of logs, MONITOR and SLOWLOG.
    pub sensitive: bool,
    pub(crate) is_multi_word: bool,
    /// Whether a bad value at start-up stands for the default, since a release started with any.
    pub(crate) is_lenient: bool,
    get: Getter<V>,
    set: Setter<V>,
}

impl<V> Row<V> {
    pub(crate) fn new<T, S: Syntax<T>>(
        name: &str,
        default: &'static str,
        syntax: &S,
        get: Getter<V>,
        set: Setter<V>,
    ) -> Self {
        Self {
            name: name.into(),
            alias: None,
            group: "",
            description: "",
            values: syntax.describe(),
            default,
            access: Access::Mutable,
            effect: Effect::Honoured,
            sensitive: false,
            is_multi_word: S::IS_MULTI_WORD,
            is_lenient: false,
            get,
            set,
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        [self.name.as_str()].into_iter().chain(self.alias)
    }

    /// Its value in `settings`, as CONFIG GET gives it.
    pub fn get(&self, settings: &V) -> Vec<u8> {
        (self.get)(settings)
    }

    /// Sets its value in `settings`, even if it is immutable or protected. An invalid value changes
    /// nothing.
    pub fn set(&self, settings: &mut V, value: &[u8]) -> Result<(), Invalid> {
        (self.set)(settings, value)
    }

    pub(crate) fn documented(self, group: &'static str, description: &'static str) -> Self {
        Self { group, description: description.trim(), ..self }
    }

    pub(crate) fn with_effect(self, effect: Effect) -> Self {
        Self { effect, ..self }
    }

    pub(crate) fn alias(self, alias: &'static str) -> Self {
        Self { alias: Some(alias), ..self }
    }

    pub(crate) fn immutable(self) -> Self {
        Self { access: Access::Immutable, ..self }
    }

    pub(crate) fn protected(self) -> Self {
        Self { access: Access::Protected, ..self }
    }

    pub(crate) fn lenient(self) -> Self {
        Self { is_lenient: true, ..self }
    }

    pub(crate) fn sensitive(self) -> Self {
        Self { sensitive: true, ..self }
    }
}

/// Declares `Settings`, its defaults and its rows from one list. A row is
/// `field: Type = "default", Syntax, modifiers...;` under a one-line doc comment.
macro_rules! settings {
    ($($group:literal {$(
        #[doc = $doc:literal]
        $field:ident: $type:ty = $default:literal, $syntax:expr $(, $modifier:ident $(($argument:literal))?)*;
    )+})+) => {
        /// The value of every setting.
        #[derive(Clone, Debug, PartialEq)]
        pub struct Settings {
            $($(#[doc = $doc] pub $field: $type,)+)+
            /// The `rename-command` lines: a command's name, and its new one or nothing to remove it.
            pub rename_command: Vec<(Vec<u8>, Vec<u8>)>,
            /// The `user` lines: a name, then ACL rules.
            pub user: Vec<Vec<Vec<u8>>>,
            /// The absolute path of the file that was loaded.
            pub config_file: Option<PathBuf>,
            pub tls_revision: TlsRevision,
            /// What was given for settings that have no effect.
            pub(crate) inert: BTreeMap<&'static str, Vec<u8>>,
            /// The settings that an included file gave, which a rewrite must state after it.
            pub(crate) included: BTreeSet<&'static str>,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self {
                    $($($field: $syntax.parse($default.as_bytes()).expect("defaults are valid"),)+)+
                    rename_command: Vec::new(),
                    user: Vec::new(),
                    config_file: None,
                    tls_revision: TlsRevision::default(),
                    inert: BTreeMap::new(),
                    included: BTreeSet::new(),
                }
            }
        }

        pub(crate) fn rows() -> Vec<Setting> {
            vec![$($(
                Setting::new::<$type, _>(
                    &stringify!($field).replace('_', "-"),
                    $default,
                    &$syntax,
                    Box::new(|settings| $syntax.show(&settings.$field)),
                    Box::new(|settings, text| $syntax.update(&mut settings.$field, text)),
                )
                .documented($group, $doc)
                $(.$modifier($($argument)?))*,
            )+)+]
        }
    };
}

pub(crate) use settings;
