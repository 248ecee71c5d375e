//! One row of the table: a setting's names, its rules, and how to read and write it as text.

use std::sync::LazyLock;

use crate::syntax::{Invalid, Syntax};
use crate::{Settings, inert, table};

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
    /// Accepted and remembered, but of no meaning here.
    Inert,
    /// Only its default is accepted, for this reason.
    Refused(&'static str),
}

type Getter = Box<dyn Fn(&Settings) -> Vec<u8> + Send + Sync>;
type Setter = Box<dyn Fn(&mut Settings, &[u8]) -> Result<(), Invalid> + Send + Sync>;

/// A setting, as CONFIG, the file and the manual see it.
pub struct Setting {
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
    pub(crate) several_words: bool,
    /// Whether a bad value at start-up stands for the default, since a release started with any.
    pub(crate) is_lenient: bool,
    get: Getter,
    set: Setter,
}

impl Setting {
    pub(crate) fn new<T, S: Syntax<T>>(
        name: &str,
        default: &'static str,
        syntax: &S,
        get: Getter,
        set: Setter,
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
            several_words: S::SEVERAL_WORDS,
            is_lenient: false,
            get,
            set,
        }
    }

    /// Every setting, in the order of the manual.
    pub fn all() -> &'static [Setting] {
        static ALL: LazyLock<Vec<Setting>> =
            LazyLock::new(|| table::rows().into_iter().chain(inert::rows()).collect());
        &ALL
    }

    /// The setting with this name or alias, in any letter case.
    pub fn named(name: &[u8]) -> Option<&'static Setting> {
        Self::all().iter().find(|setting| {
            setting.names().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        [self.name.as_str()].into_iter().chain(self.alias)
    }

    /// Its value in `settings`, as CONFIG GET gives it.
    pub fn get(&self, settings: &Settings) -> Vec<u8> {
        (self.get)(settings)
    }

    /// Changes it whatever its access. An invalid value changes nothing.
    pub fn set(&self, settings: &mut Settings, value: &[u8]) -> Result<(), Invalid> {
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
            pub tls_revision: crate::TlsRevision,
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
                    tls_revision: Default::default(),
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
