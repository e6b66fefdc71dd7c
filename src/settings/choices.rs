//! The settings' enumerations, each with the words that name its variants.

use super::kind::Choice;

macro_rules! choices {
    ($($(#[$doc:meta])* $name:ident {
        $($(#[$variant_doc:meta])* $variant:ident = $($word:literal)|+,)+
    })+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$variant_doc])* $variant,)+
        }

        impl $name {
            pub(super) const WORDS: Choice<Self> = Choice(&[$($(($word, Self::$variant),)+)+]);
        }
    )+};
}

choices! {
    /// Which clients may use a dangerous feature.
    Access {
        No = "no",
        Yes = "yes",
        /// Those on a loopback address or the Unix socket.
        Local = "local",
    }

    /// The least important messages that are logged.
    LogLevel {
        Debug = "debug",
        Verbose = "verbose",
        Notice = "notice",
        Warning = "warning",
        Nothing = "nothing",
    }

    /// How log lines are written.
    LogFormat {
        Text = "text" | "legacy" | "logfmt",
        Json = "json",
    }

    /// The service manager to tell when the server is ready.
    Supervised {
        Upstart = "upstart",
        Systemd = "systemd",
        /// Whichever the environment shows.
        Auto = "auto",
        No = "no",
    }

    /// How snapshots are compressed.
    Compression {
        No = "no",
        /// String by string, as Redis does.
        Lzf = "yes",
        /// The whole file, as one LZ4 frame.
        Lz4 = "lz4",
    }

    /// When the log is synced to disk.
    FsyncPolicy {
        EverySecond = "everysec",
        Always = "always",
        No = "no",
    }

    /// The channels that a new ACL user may use.
    ChannelDefault {
        AllChannels = "allchannels",
        ResetChannels = "resetchannels",
    }
}

impl Access {
    /// Whether a client that is local, or not, has access.
    pub fn allows(self, is_local: bool) -> bool {
        self == Self::Yes || (self == Self::Local && is_local)
    }
}
