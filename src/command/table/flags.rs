//! The flags and the ACL categories that a row can have.

macro_rules! named {
    ($(#[$doc:meta])* $type:ident { $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type {
            $($(#[$variant_doc])* $variant,)*
        }

        impl $type {
            /// Each with its name, in the order that Redis lists them.
            pub const ALL: &[(Self, &str)] = &[$((Self::$variant, $name),)*];

            pub const fn bits(members: &[Self]) -> u32 {
                match members {
                    [] => 0,
                    [first, rest @ ..] => 1 << *first as u32 | Self::bits(rest),
                }
            }
        }
    };
}

named! {
    /// What dispatch and clients need to know of a command. Those with no name are not listed.
    Flag {
        Write = "write",
        ReadOnly = "readonly",
        /// It may use more memory.
        DenyOom = "denyoom",
        Admin = "admin",
        PubSub = "pubsub",
        NoScript = "noscript",
        Blocking = "blocking",
        /// It may run while the data loads.
        Loading = "loading",
        Stale = "stale",
        /// It shows itself to monitors, before the commands that it calls.
        SkipMonitor = "skip_monitor",
        SkipSlowlog = "skip_slowlog",
        Fast = "fast",
        NoAuth = "no_auth",
        NoMandatoryKeys = "no_mandatory_keys",
        NoAsyncLoading = "no_async_loading",
        NoMulti = "no_multi",
        AllowBusy = "allow_busy",
        /// It is no write itself, but may run some.
        MayWrite = "",
        /// It runs at once after `MULTI`.
        NeverQueued = "",
        /// It subscribes or unsubscribes, and answers with pushes.
        Subscription = "",
        /// A pause of writes holds it back too.
        Publishes = "",
        /// A RESP2 client may use it while subscribed.
        ForSubscribers = "",
        /// It is refused whenever writes are, so that monitoring hears of that.
        HealthCheck = "",
        /// It counts as a use of its keys even after `CLIENT NO-TOUCH ON`.
        AlwaysTouches = "",
        /// It does not use up the choice that `CLIENT CACHING` has made.
        KeepsCachingChoice = "",
        /// A primary may send it to its replicas, though it is no write.
        InStream = "",
        /// `DEBUG SET-DISABLE-DENY-SCRIPTS` opens it to scripts, in spite of [`Flag::NoScript`].
        Debugging = "",
    }
}

named! {
    /// The ACL categories.
    Category {
        Keyspace = "keyspace",
        Read = "read",
        Write = "write",
        Set = "set",
        SortedSet = "sortedset",
        List = "list",
        Hash = "hash",
        String = "string",
        Bitmap = "bitmap",
        HyperLogLog = "hyperloglog",
        Geo = "geo",
        Stream = "stream",
        PubSub = "pubsub",
        Admin = "admin",
        Fast = "fast",
        Slow = "slow",
        Blocking = "blocking",
        Dangerous = "dangerous",
        Connection = "connection",
        Transaction = "transaction",
        Scripting = "scripting",
        Json = "json",
    }
}
