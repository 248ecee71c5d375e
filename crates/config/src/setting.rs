//! One row of the table: a setting's names, its rules, and how to read and write it as text.

use crate::Settings;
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
    /// Whether the value must stay out of logs, MONITOR and SLOWLOG.
    pub sensitive: bool,
    pub several_words: bool,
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
            sensitive: false,
            several_words: S::SEVERAL_WORDS,
            get,
            set,
        }
    }

    /// Every setting, in the order of the manual.
    pub fn all() -> &'static [Setting] {
        static ALL: std::sync::LazyLock<Vec<Setting>> =
            std::sync::LazyLock::new(crate::table::rows);
        &ALL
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

    pub(crate) fn alias(self, alias: &'static str) -> Self {
        Self { alias: Some(alias), ..self }
    }

    pub(crate) fn immutable(self) -> Self {
        Self { access: Access::Immutable, ..self }
    }

    pub(crate) fn protected(self) -> Self {
        Self { access: Access::Protected, ..self }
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
            /// What was given for settings that have no effect, where it is not their default.
            pub(crate) inert: BTreeMap<&'static str, Vec<u8>>,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self {
                    $($($field: $syntax.parse($default.as_bytes()).expect("defaults are valid"),)+)+
                    rename_command: Vec::new(),
                    user: Vec::new(),
                    config_file: None,
                    inert: BTreeMap::new(),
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
