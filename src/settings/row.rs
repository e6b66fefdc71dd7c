//! A row of the settings table, and the macro that makes the table and its struct.

use super::Settings;
use super::kind::Form;

bitflags::bitflags! {
    /// Who may see and change a setting.
    #[derive(Clone, Copy, Debug)]
    pub struct Flags: u8 {
        /// `CONFIG SET` may change it.
        const LIVE = 1 << 0;
        /// `CONFIG SET` also needs `enable-protected-configs`.
        const PROTECTED = 1 << 1;
        /// Its value stays out of logs and messages.
        const SENSITIVE = 1 << 2;
        /// `CONFIG GET` and `CONFIG SET` do not know it.
        const UNLISTED = 1 << 3;
    }
}

/// One setting, with its field's type hidden behind text.
pub struct Row {
    /// The name, then its aliases.
    pub names: &'static [&'static str],
    pub flags: Flags,
    pub form: &'static dyn Form,
    pub set: fn(&mut Settings, &str) -> Result<(), String>,
    pub get: fn(&Settings) -> String,
    #[cfg(test)]
    pub reference: Reference,
}

/// What only the reference page needs to know of a setting.
#[cfg(test)]
pub struct Reference {
    pub section: &'static str,
    pub default: &'static str,
    pub doc: &'static str,
}

/// Each row reads `field: Type = "name" | "alias", kind, "default", [FLAGS];`.
macro_rules! settings {
    ($($section:literal {$(
        $(#[doc = $doc:literal])+
        $field:ident: $type:ty = $($name:literal)|+, $kind:expr, $default:literal, [$($flag:ident),*];
    )+})+) => {
        /// The value of every setting.
        #[derive(Clone, Debug, PartialEq)]
        pub struct Settings {
            $($($(#[doc = $doc])+ pub $field: $type,)+)+
            /// The values given to Redis settings that have no effect here.
            pub without_effect: std::collections::BTreeMap<&'static str, String>,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self {
                    $($($field: $kind.parse($default).expect("a default is valid"),)+)+
                    without_effect: Default::default(),
                }
            }
        }

        pub(super) static ROWS: &[Row] = &[$($(Row {
            names: &[$($name),+],
            flags: Flags::empty()$(.union(Flags::$flag))*,
            form: &$kind,
            set: |settings, text| $kind.update(&mut settings.$field, text),
            get: |settings| $kind.render(&settings.$field),
            #[cfg(test)]
            reference: super::row::Reference {
                section: $section,
                default: $default,
                doc: concat!($($doc),+),
            },
        },)+)+];
    };
}

pub(super) use settings;
