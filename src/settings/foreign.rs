//! The settings of Redis 7.0 to 8.10 and Valkey 9.1 that Perdura does not act on.

use super::Settings;
use super::kind::{Form, Integer, Kind, Shape, Size, Text, YesNo};
use super::lists::AnyWords;
use super::row::{Flags, Row};

/// A setting that is refused unless it has one of its harmless values.
struct Harmless {
    /// The first is the default.
    values: &'static [&'static str],
    reason: &'static str,
}

impl Harmless {
    fn check(&self, text: &str) -> Result<(), String> {
        let is_zero = self.values[0] == "0" && Size(0).parse(text) == Ok(0_u64);
        let is_harmless =
            is_zero || self.values.iter().any(|value| value.eq_ignore_ascii_case(text));
        if is_harmless { Ok(()) } else { Err(self.reason.into()) }
    }
}

impl Form for Harmless {
    fn allowed(&self) -> String {
        self.values.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(" or ")
    }

    fn shape(&self) -> Shape {
        Shape::Words
    }
}

/// Each row reads `"name" | "alias" = [harmless values], [FLAGS], "reason";`.
macro_rules! unsupported {
    ($($($name:literal)|+ = $values:expr, [$($flag:ident),*], $reason:expr;)+) => {
        &[$({
            const HARMLESS: Harmless = Harmless { values: &$values, reason: $reason };
            Row {
                names: &[$($name),+],
                flags: Flags::UNSUPPORTED$(.union(Flags::$flag))*,
                form: &HARMLESS,
                set: |_, text| HARMLESS.check(text),
                get: |_| HARMLESS.values[0].into(),
            }
        }),+]
    };
}

/// Those whose loss would mislead.
pub static UNSUPPORTED: &[Row] = unsupported! {
    "client-default-resp" = ["2"], [UNLISTED], "clients choose RESP3 with HELLO";
    "cluster-enabled" = ["no"], [], "cluster mode is not supported";
    "import-mode" = ["no"], [LIVE], "expiry cannot be suspended for an import";
    "preload-file" = [""], [], "data is loaded only from dir";
    "rdma-port" = ["0"], [], "RDMA is not supported";
    "sentinel" = [""], [UNLISTED, SENSITIVE], "Sentinel is not supported";
};

/// Each group reads `kind => Type, FLAGS { "name" | "alias" = "default", ... }`.
macro_rules! without_effect {
    ($($kind:expr => $type:ty, $flags:ident { $($name:literal $(| $alias:literal)* = $default:literal,)+ })+) => {
        &[$($(Row {
            names: &[$name $(, $alias)*],
            flags: $flags.union(Flags::NO_EFFECT),
            form: &$kind,
            set: |settings, text| remember::<$type>(settings, $name, $default, &$kind, text),
            get: |settings| recall(settings, $name, $default),
        },)+)+]
    };
}

fn remember<T>(
    settings: &mut Settings,
    name: &'static str,
    default: &str,
    kind: &dyn Kind<T>,
    text: &str,
) -> Result<(), String> {
    let value = kind.render(&kind.parse(text)?);
    if value == default {
        settings.without_effect.remove(name);
    } else {
        settings.without_effect.insert(name, value);
    }
    Ok(())
}

fn recall(settings: &Settings, name: &str, default: &str) -> String {
    settings.without_effect.get(name).map_or(default, String::as_str).into()
}

const LIVE: Flags = Flags::LIVE;
const RETIRED: Flags = Flags::UNLISTED;

/// Those that are accepted and remembered.
pub static WITHOUT_EFFECT: &[Row] = without_effect! {
    Integer(-1..=i64::MAX) => i64, LIVE {
        "active-defrag-cycle-min" = "1",
        "active-defrag-cycle-us" = "500", "active-defrag-max-scan-fields" = "1000",
        "active-defrag-threshold-upper" = "100",
        "active-expire-effort" = "1", "array-slice-size" = "4096", "array-sparse-kmax" = "10",
        "array-sparse-kmin" = "5", "cluster-announce-bus-port" = "0",
        "cluster-announce-client-port" = "0", "cluster-announce-client-tls-port" = "0",
        "cluster-announce-port" = "0", "cluster-announce-tls-port" = "0",
        "cluster-blacklist-ttl" = "60", "cluster-compatibility-sample-ratio" = "0",
        "cluster-databases" = "1", "cluster-manual-failover-timeout" = "5000",
        "cluster-message-gossip-perc" = "10", "cluster-migration-barrier" = "1",
        "cluster-node-timeout" = "15000", "cluster-ping-interval" = "0", "cluster-port" = "0",
        "cluster-replica-validity-factor" | "cluster-slave-validity-factor" = "10",
        "cluster-slot-migration-log-max-len" = "1000",
        "cluster-slot-migration-max-archived-tasks" = "32",
        "cluster-slot-migration-sync-buffer-drain-timeout" = "60000",
        "cluster-slot-migration-write-pause-timeout" = "10000",
        "events-per-io-thread" = "2", "hash-max-template-entries" = "0",
        "hash-min-template-entries" = "0", "hash-rdb-load-max-template-entries" = "0",
        "hash-rdb-load-min-template-entries" = "0",
        "hash-rdb-load-template-disassembly-threshold" = "0", "hz" = "10", "key-load-delay" = "0",
        "lookahead" = "16",
        "max-new-connections-per-cycle" = "10", "max-new-tls-connections-per-cycle" = "1",
        "maxmemory-eviction-tenacity" = "10",
        "min-io-threads-avoid-copy-reply" = "7",
        "prefetch-batch-max-size" = "16",
        "rdb-key-save-delay" = "0", "rdma-completion-vector" = "-1", "repl-backlog-ttl" = "3600",
        "repl-diskless-sync-delay" = "5", "repl-diskless-sync-max-replicas" = "0",
        "socket-mark-id" = "0",
        "tls-auto-reload-interval" = "0",
        "tls-session-cache-timeout" = "300", "watchdog-period" = "0",
    }
    Size(0) => u64, LIVE {
        "aof-load-corrupt-tail-max-size" = "0",
        "cluster-link-sendbuf-limit" = "0",
        "cluster-slot-migration-handoff-max-lag-bytes" = "1048576",
        "loading-process-events-interval-bytes" = "524288",
        "min-string-size-avoid-copy-reply" = "16384",
        "min-string-size-avoid-copy-reply-threaded" = "65536", "rdma-rx-size" = "1048576",
        "replica-full-sync-buffer-limit" = "0",
    }
    YesNo => bool, LIVE {
        "activerehashing" = "yes", "always-show-logo" = "no",
        "aof-disable-auto-gc" = "no", "aof-rewrite-incremental-fsync" = "yes",
        "cluster-allow-pubsubshard-when-down" = "yes", "cluster-allow-reads-when-down" = "no",
        "cluster-allow-replica-migration" = "yes", "cluster-bus-port-protected-mode" = "no",
        "cluster-replica-no-failover" | "cluster-slave-no-failover" = "no",
        "cluster-require-full-coverage" = "yes", "crash-log-enabled" = "yes",
        "crash-memcheck-enabled" = "yes", "disable-thp" = "yes",
        "dual-channel-replication-enabled" = "no", "dynamic-hz" = "yes",
        "enable-debug-assert" = "no", "extended-redis-compatibility" = "no",
        "io-threads-always-active" = "no",
        "io-threads-do-reads" = "no", "jemalloc-bg-thread" = "yes", "key-memory-histograms" = "no",
        "lazyexpire-nested-arbitrary-keys" = "yes", "lazyfree-lazy-eviction" = "no",
        "lazyfree-lazy-expire" = "no", "lazyfree-lazy-server-del" = "no",
        "lazyfree-lazy-user-del" = "no", "lazyfree-lazy-user-flush" = "no",
        "lua-enable-deprecated-api" = "no", "lua-enable-insecure-api" = "no", "mptcp" = "no",
        "rdb-del-sync-files" = "no", "rdb-save-incremental-fsync" = "yes",
        "repl-disable-tcp-nodelay" = "no", "repl-diskless-sync" = "yes", "repl-mptcp" = "no",
        "repl-rdb-channel" = "yes",
        "replica-ignore-disk-write-errors" = "no",
        "replica-ignore-maxmemory" | "slave-ignore-maxmemory" = "yes",
        "replica-lazy-flush" | "slave-lazy-flush" = "no",
        "replica-read-only" | "slave-read-only" = "yes",
        "set-proc-title" = "yes",
        "tls-cluster" = "no",
        "use-exit-on-panic" = "no", "vset-force-single-threaded-execution" = "no",
    }
    Text => String, LIVE {
        "aof-rewrite-cpulist" | "aof_rewrite_cpulist" = "", "availability-zone" = "",
        "bgsave-cpulist" | "bgsave_cpulist" = "",
        "bind-source-addr" = "", "bio-cpulist" | "bio_cpulist" = "",
        "cluster-announce-client-ipv4" = "", "cluster-announce-client-ipv6" = "",
        "cluster-announce-hostname" = "", "cluster-announce-human-nodename" = "",
        "cluster-announce-ip" = "", "cluster-config-file" = "nodes.conf",
        "cluster-config-save-behavior" = "sync", "cluster-preferred-endpoint-type" = "ip",
        "debug-context" = "", "enable-module-command" = "no", "hash-seed" = "",
        "locale-collate" = "", "log-timestamp-format" = "legacy", "oom-score-adj" = "no",
        "proc-title-template" = "{title} {listen-addr} {server-mode}",
        "propagation-error-behavior" = "ignore", "rdb-version-check" = "strict",
        "repl-diskless-load" = "disabled",
        "sanitize-dump-payload" = "no", "server-cpulist" | "server_cpulist" = "",
        "slot-migration-max-failover-repl-bytes" = "0",
        "tls-ciphers" = "", "tls-dh-params-file" = "",
    }
    AnyWords => String, LIVE {
        "cluster-slot-stats-enabled" = "no", "ignore-warnings" = "",
        "oom-score-adj-values" = "0 200 800", "rdma-bind" = "",
    }
    Text => String, RETIRED {
        "list-max-ziplist-entries" = "", "list-max-ziplist-value" = "",
        "lua-replicate-commands" = "",
    }
};
