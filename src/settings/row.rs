//! A row of the settings table, and the macro that makes the table and its struct.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::kind::Form;
use super::{Settings, foreign, modules, table};

bitflags::bitflags! {
    /// Who may see and change a setting, and what comes of it.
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
        /// A setting of Redis or Valkey that is remembered and nothing more.
        const NO_EFFECT = 1 << 4;
        /// A setting of Redis or Valkey that is refused unless it asks for nothing.
        const UNSUPPORTED = 1 << 5;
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
}

impl Row {
    /// Perdura's own settings, then those it knows from Redis and Valkey.
    pub fn all() -> impl Iterator<Item = &'static Row> {
        table::ROWS
            .iter()
            .chain(foreign::UNSUPPORTED)
            .chain(foreign::WITHOUT_EFFECT)
            .chain(&modules::ROWS)
    }

    /// The row with this name or alias, in any letter case.
    pub fn find(name: &[u8]) -> Option<&'static Row> {
        static BY_NAME: LazyLock<HashMap<&[u8], &Row>> = LazyLock::new(|| {
            Row::all()
                .flat_map(|row| row.names.iter().map(move |name| (name.as_bytes(), row)))
                .collect()
        });
        BY_NAME.get(&name.to_ascii_lowercase()[..]).copied()
    }

    /// Like [`Row::find`], but `_` stands for `-` and a miss suggests a name.
    pub fn look_up(name: &str) -> Result<&'static Row, String> {
        // No name is this long, and the rest of a stray line is not worth comparing or showing.
        let name: String = name.chars().take(64).collect();
        let plain = name.to_ascii_lowercase().replace('_', "-");
        if let Some(row) = Self::find(plain.as_bytes()) {
            return Ok(row);
        }
        let names = Self::all().flat_map(|row| row.names).chain(&["include"]);
        let distances = names.map(|known| (strsim::osa_distance(known, &plain), known));
        match (distances.min_by_key(|&(distance, _)| distance), modules::row_of_setting(&plain)) {
            // `ts-port` is a slip, and no setting of time series.
            (Some((3.., _)), Some(row)) => Ok(row),
            (Some((distance, known)), _) if distance <= (plain.len() / 3).max(1) => {
                Err(format!("unknown setting {name:?}; did you mean {known:?}?"))
            }
            _ => Err(format!("unknown setting {name:?}")),
        }
    }

    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    /// Whether it has any of `flags`.
    pub fn is(&self, flags: Flags) -> bool {
        self.flags.intersects(flags)
    }

    /// Tells an operator why a value was refused and what would do.
    pub fn explain(&self, reason: &str) -> String {
        format!(
            "{}: {} (allowed: {})",
            self.name(),
            reason.trim_end_matches('.'),
            self.form.allowed()
        )
    }
}

impl PartialEq for Row {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl std::fmt::Debug for Row {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.name())
    }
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
            /// The values, other than defaults, of the Redis settings that have no effect here.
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
        },)+)+];

        /// The section, default and description of each of [`ROWS`], for the reference page.
        #[cfg(test)]
        pub(super) static DESCRIPTIONS: &[[&str; 3]] =
            &[$($([$section, $default, concat!($($doc),+)],)+)+];
    };
}

pub(super) use settings;
