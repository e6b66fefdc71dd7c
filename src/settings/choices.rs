//! The settings' enumerations, each with the words that name its variants.

use super::kind::{Choice, Kind};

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

    /// Whether TLS clients must show a certificate.
    ClientCertificates {
        Ignored = "no",
        Required = "yes",
        /// One that is shown must be valid.
        Optional = "optional",
    }

    /// What in a client's certificate names its user.
    CertificateField {
        /// The subject's common name.
        CommonName = "CN",
        /// The first URI, among the subject's alternative names, that is a user's name.
        Uri = "URI",
        Off = "off",
    }

    /// The source that the system's logger files messages under.
    Facility {
        User = "user",
        Local0 = "local0",
        Local1 = "local1",
        Local2 = "local2",
        Local3 = "local3",
        Local4 = "local4",
        Local5 = "local5",
        Local6 = "local6",
        Local7 = "local7",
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

    /// Which keys make room under `maxmemory`.
    EvictionPolicy {
        VolatileLru = "volatile-lru",
        VolatileLfu = "volatile-lfu",
        VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl",
        VolatileLrm = "volatile-lrm",
        AllKeysLru = "allkeys-lru",
        AllKeysLfu = "allkeys-lfu",
        AllKeysRandom = "allkeys-random",
        AllKeysLrm = "allkeys-lrm",
        NoEviction = "noeviction",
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

impl Facility {
    /// Its number in RFC 3164.
    pub fn code(self) -> u8 {
        match self {
            Self::User => 1,
            local => 16 + (local as u8 - Self::Local0 as u8),
        }
    }
}

/// What decides the order of eviction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ranking {
    /// The time of the last read or write.
    Use,
    /// The time of the last write.
    Change,
    Frequency,
    Deadline,
    Random,
}

impl EvictionPolicy {
    pub fn name(self) -> String {
        Self::WORDS.render(&self)
    }

    /// None if nothing is evicted.
    #[inline]
    pub fn ranking(self) -> Option<Ranking> {
        match self {
            Self::VolatileLru | Self::AllKeysLru => Some(Ranking::Use),
            Self::VolatileLrm | Self::AllKeysLrm => Some(Ranking::Change),
            Self::VolatileLfu | Self::AllKeysLfu => Some(Ranking::Frequency),
            Self::VolatileRandom | Self::AllKeysRandom => Some(Ranking::Random),
            Self::VolatileTtl => Some(Ranking::Deadline),
            Self::NoEviction => None,
        }
    }

    /// Whether keys without a deadline are spared.
    #[inline]
    pub fn is_volatile(self) -> bool {
        !matches!(
            self,
            Self::AllKeysLru | Self::AllKeysLrm | Self::AllKeysLfu | Self::AllKeysRandom
        )
    }
}
