//! The table of settings. Parsing, `CONFIG`, rewriting and the reference page all come from it.

use std::path::PathBuf;

use super::archive::{ArchiveUrl, Url};
use super::choices::*;
use super::events::{EventLetters, KeyspaceEvents};
use super::kind::{
    Integer, Kind, Name, Path, Permissions, Portion, Size, SizeOrPercent, Text, YesNo,
};
use super::lists::*;
use super::row::{Flags, Row, settings};
use super::stop::{StopOptions, StopWords};

const COUNT: Integer = Integer(0..=i64::MAX);
const SMALL_COUNT: Integer = Integer(0..=i32::MAX as i64);
const PORT: Integer = Integer(0..=65535);
const SIZE: Size = Size(0);
const BIG_SIZE: Size = Size(1 << 20);

/// The most that `databases` may be.
pub const MAX_DATABASES: usize = 65536;

settings! {
    "Network" {
        /// The addresses to listen on: `*` and `::*` mean all, and a leading `-` makes one optional.
        bind: Vec<BindAddress> = "bind", Addresses, "127.0.0.1 -::1", [LIVE];
        /// The TCP port, or 0 for none.
        port: u16 = "port", PORT, "6379", [LIVE];
        /// How many connections may wait to be accepted.
        tcp_backlog: u32 = "tcp-backlog", SMALL_COUNT, "511", [];
        /// Seconds of silence before a connection is probed, or 0 for no probes.
        tcp_keepalive: u64 = "tcp-keepalive", SMALL_COUNT, "300", [LIVE];
        /// Seconds after which an idle client is disconnected, or 0 for never.
        timeout: u64 = "timeout", SMALL_COUNT, "0", [LIVE];
        /// A Unix socket to listen on.
        unixsocket: Option<PathBuf> = "unixsocket", Path, "", [];
        /// The Unix socket's permissions, or 0 to leave them to the umask.
        unixsocketperm: u32 = "unixsocketperm", Permissions, "0", [];
        /// The Unix socket's group, by name or number.
        unixsocketgroup: String = "unixsocketgroup", Text, "", [];
        /// How many threads read, parse and write for clients.
        io_threads: usize = "io-threads", Integer(1..=128), "1", [];
    }

    "TLS" {
        /// The port for TLS, or 0 for none.
        tls_port: u16 = "tls-port", PORT, "0", [LIVE];
        /// The server's certificate and its chain, as PEM.
        tls_cert_file: Option<PathBuf> = "tls-cert-file", Path, "", [LIVE];
        /// The certificate's private key, as PEM.
        tls_key_file: Option<PathBuf> = "tls-key-file", Path, "", [LIVE];
        /// The passphrase of that key, if it is encrypted.
        tls_key_file_pass: String = "tls-key-file-pass", Text, "", [LIVE, SENSITIVE];
        /// Whether a replica reaches its primary over TLS, and announces its `tls-port`.
        tls_replication: bool = "tls-replication", YesNo, "no", [LIVE];
        /// The certificate that a replica shows its primary, if not `tls-cert-file`.
        tls_client_cert_file: Option<PathBuf> = "tls-client-cert-file", Path, "", [LIVE];
        /// The private key of that certificate.
        tls_client_key_file: Option<PathBuf> = "tls-client-key-file", Path, "", [LIVE];
        /// The passphrase of that key, if it is encrypted.
        tls_client_key_file_pass: String = "tls-client-key-file-pass", Text, "", [LIVE, SENSITIVE];
        /// Names, one of which the primary's certificate must be for; by default any will do.
        tls_expected_peer_name: String = "tls-expected-peer-name", Text, "", [LIVE];
        /// Whether a client must show a certificate that one of the authorities has signed.
        tls_auth_clients: ClientCertificates =
            "tls-auth-clients", ClientCertificates::WORDS, "yes", [LIVE];
        /// The field of a client's certificate that names the ACL user to log it in as.
        tls_auth_clients_user: CertificateField =
            "tls-auth-clients-user", CertificateField::WORDS, "off", [LIVE];
        /// The certificates of those authorities, as PEM.
        tls_ca_cert_file: Option<PathBuf> = "tls-ca-cert-file", Path, "", [LIVE];
        /// A folder of such certificates, named by `openssl rehash`.
        tls_ca_cert_dir: Option<PathBuf> = "tls-ca-cert-dir", Path, "", [LIVE];
        /// `TLSv1.2`, `TLSv1.3`, or by default both.
        tls_protocols: String = "tls-protocols", Text, "", [LIVE];
        /// The cipher suites of TLS 1.3, separated by colons; by default all.
        tls_ciphersuites: String = "tls-ciphersuites", Text, "", [LIVE];
        /// Whether the server's order of cipher suites counts, rather than the client's.
        tls_prefer_server_ciphers: bool = "tls-prefer-server-ciphers", YesNo, "no", [LIVE];
        /// Whether clients may resume sessions.
        tls_session_caching: bool = "tls-session-caching", YesNo, "yes", [LIVE];
        /// How many sessions are remembered.
        tls_session_cache_size: usize =
            "tls-session-cache-size", Integer(0..=1 << 24), "20480", [LIVE];
    }

    "Limits" {
        /// How many clients may be connected at once, if the limit on open files allows.
        maxclients: usize = "maxclients", Integer(1..=u32::MAX as i64), "10000", [LIVE];
        /// How many numbered databases there are.
        databases: usize = "databases", Integer(1..=MAX_DATABASES as i64), "16", [];
        /// The longest argument, and the longest string value.
        proto_max_bulk_len: usize = "proto-max-bulk-len", BIG_SIZE, "512mb", [LIVE];
        /// How much input a client may have waiting before it is disconnected.
        client_query_buffer_limit: usize = "client-query-buffer-limit", BIG_SIZE, "1gb", [LIVE];
        /// A client is disconnected when its unsent output passes the hard size, or stays above
        /// the soft size for that many seconds; 0 sets no limit.
        client_output_buffer_limit: OutputBufferLimits = "client-output-buffer-limit",
            BufferLimits, "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", [LIVE];
    }

    "Memory" {
        /// The memory beyond which keys are evicted or writes are refused, or 0 for no limit. The
        /// buffers of the log and of snapshots do not count.
        maxmemory: u64 = "maxmemory", SIZE, "0", [LIVE];
        /// Which keys are evicted: any, or only the `volatile` ones that have a TTL; and first the
        /// least recently used, least recently modified, least frequently used or soonest to expire.
        maxmemory_policy: EvictionPolicy =
            "maxmemory-policy", EvictionPolicy::WORDS, "noeviction", [LIVE];
        /// How many keys are looked at for each one that is evicted by recency or frequency.
        maxmemory_samples: usize = "maxmemory-samples", Integer(1..=64), "5", [LIVE];
        /// What the buffers of all clients may take, in bytes or as a share of `maxmemory`, before
        /// those with the largest are disconnected; 0 sets no limit.
        maxmemory_clients: Portion = "maxmemory-clients", SizeOrPercent, "0", [LIVE];
        /// The higher, the more uses it takes to raise a key's frequency.
        lfu_log_factor: u64 = "lfu-log-factor", SMALL_COUNT, "10", [LIVE];
        /// Minutes without a use that lower a key's frequency by one, or 0 for never.
        lfu_decay_time: u64 = "lfu-decay-time", SMALL_COUNT, "1", [LIVE];
        /// Whether data is moved out of sparsely used pages, so that they return to the system.
        activedefrag: bool = "activedefrag", YesNo, "no", [LIVE];
        /// The waste, in percent of the memory in use, at which defragmentation starts.
        active_defrag_threshold_lower: u64 =
            "active-defrag-threshold-lower", Integer(0..=1000), "30", [LIVE];
        /// The waste below which defragmentation does not start.
        active_defrag_ignore_bytes: u64 = "active-defrag-ignore-bytes", SIZE, "100mb", [LIVE];
        /// The most of one core's time, in percent, that defragmentation takes.
        active_defrag_cycle_max: u64 = "active-defrag-cycle-max", Integer(1..=99), "25", [LIVE];
    }

    "Stale values" {
        /// The longest TTL in use, in seconds. An expired string is kept for `GETSTALE` twice as
        /// long; with 0 none is kept.
        stale_max_ttl: u64 = "stale-max-ttl", SMALL_COUNT, "0", [LIVE];
        /// The fewest seconds for which an expired string is kept, if any is.
        stale_min_retention: u64 = "stale-min-retention", SMALL_COUNT, "600", [LIVE];
        /// Seconds after which `GETSTALE` tells another caller to refresh a value.
        stale_refresh_timeout: u64 =
            "stale-refresh-timeout", Integer(1..=86_400), "10", [LIVE];
    }

    "Process" {
        /// The least important messages to log.
        loglevel: LogLevel = "loglevel", LogLevel::WORDS, "notice", [LIVE];
        /// A file for messages, in place of standard output; SIGHUP reopens it.
        logfile: Option<PathBuf> = "logfile", Path, "", [];
        /// Whether messages are text or JSON; Valkey's `legacy` and `logfmt` both mean text.
        log_format: LogFormat = "log-format", LogFormat::WORDS, "text", [];
        /// Whether messages leave out the names of keys, and errors that may quote data.
        hide_user_data_from_log: bool = "hide-user-data-from-log", YesNo, "no", [LIVE];
        /// Whether messages also go to the system's logger.
        syslog_enabled: bool = "syslog-enabled", YesNo, "no", [LIVE];
        /// The program name that they have there.
        syslog_ident: String = "syslog-ident", Text, "redis", [LIVE];
        /// The facility that they have there.
        syslog_facility: Facility = "syslog-facility", Facility::WORDS, "local0", [LIVE];
        /// The logger's datagram socket, if it is not `/dev/log` (`/var/run/syslog` on macOS).
        syslog_socket: Option<PathBuf> = "syslog-socket", Path, "", [];
        /// A file that holds the process ID while the server runs.
        pidfile: Option<PathBuf> = "pidfile", Path, "", [];
        /// Whether to leave the terminal and run in the background.
        daemonize: bool = "daemonize", YesNo, "no", [];
        /// The service manager to tell when the data is loaded.
        supervised: Supervised = "supervised", Supervised::WORDS, "no", [];
        /// The options of `SHUTDOWN` with which SIGTERM stops the server.
        shutdown_on_sigterm: StopOptions = "shutdown-on-sigterm", StopWords, "default", [LIVE];
        /// The same for SIGINT.
        shutdown_on_sigint: StopOptions = "shutdown-on-sigint", StopWords, "default", [LIVE];
    }

    "Snapshots" {
        /// The folder that holds all data files.
        dir: PathBuf = "dir", Path, ".", [LIVE, PROTECTED];
        /// The snapshot's file name.
        dbfilename: String = "dbfilename",
            Name("dbfilename can't be a path, just a filename"), "dump.rdb", [LIVE, PROTECTED];
        /// A snapshot starts when, for any pair, that many seconds have passed since the last one
        /// and that many changes were made.
        save: Vec<SaveRule> = "save", SaveRules, "3600 1 300 100 60 10000", [LIVE];
        /// Whether writes are refused while there are `save` rules and the last snapshot failed.
        stop_writes_on_bgsave_error: bool = "stop-writes-on-bgsave-error", YesNo, "yes", [LIVE];
        /// `yes` compresses each string as Redis does; `lz4` compresses the whole file, which
        /// Redis then reads only after `lz4 -d`.
        rdbcompression: Compression = "rdbcompression", Compression::WORDS, "yes", [LIVE];
        /// Whether snapshots carry checksums.
        rdbchecksum: bool = "rdbchecksum", YesNo, "yes", [LIVE];
        /// How much memory a running snapshot may hold in old values before writers wait for it.
        snapshot_buffer_limit: usize = "snapshot-buffer-limit", SIZE, "32mb", [LIVE];
    }

    "The append-only log" {
        /// Whether every write is logged before it is acknowledged.
        appendonly: bool = "appendonly", YesNo, "yes", [LIVE];
        /// When the log is synced: once a second, before each reply, or only every 30 s.
        appendfsync: FsyncPolicy = "appendfsync", FsyncPolicy::WORDS, "everysec", [LIVE];
        /// How the names of the log's files begin.
        appendfilename: String = "appendfilename",
            Name("appendfilename can't be a path, just a filename"), "appendonly.aof", [];
        /// The folder inside `dir` that holds the log's files.
        appenddirname: String = "appenddirname",
            Name("appenddirname can't be a path, just a dirname"), "appendonlydir", [];
        /// Whether syncs pause during a snapshot or rewrite, which leaves those writes open to
        /// power loss.
        no_appendfsync_on_rewrite: bool = "no-appendfsync-on-rewrite", YesNo, "no", [LIVE];
        /// Whether the log also carries the time marks that Redis's tools read.
        aof_timestamp_enabled: bool = "aof-timestamp-enabled", YesNo, "no", [LIVE];
        /// Whether, under `always`, the log is written ahead of its end so that small commits sync faster.
        aof_padding: bool = "aof-padding", YesNo, "yes", [LIVE];
        /// Whether a torn tail is set aside at start; with `no` it stops the start.
        aof_load_truncated: bool = "aof-load-truncated", YesNo, "yes", [LIVE];
        /// Whether a rewrite makes its base a snapshot rather than a list of commands.
        aof_use_rdb_preamble: bool = "aof-use-rdb-preamble", YesNo, "yes", [LIVE];
        /// The growth since the last rewrite, in percent, that starts the next; 0 for never.
        auto_aof_rewrite_percentage: u64 = "auto-aof-rewrite-percentage", SMALL_COUNT, "100", [LIVE];
        /// The size below which the log is not rewritten automatically.
        auto_aof_rewrite_min_size: u64 = "auto-aof-rewrite-min-size", SIZE, "64mb", [LIVE];
        /// How many of the logs that rewrites replaced are kept to restore from.
        aof_keep_generations: usize = "aof-keep-generations", SMALL_COUNT, "0", [LIVE];
        /// The folder inside `dir` that `BACKUP` copies the log to.
        backupdirname: String = "backupdirname",
            Name("backupdirname can't be a path, just a dirname"), "backupdir", [];
        /// Seconds after which a sealed backup is deleted, or 0 for never.
        backup_sealed_ttl: u64 = "backup-sealed-ttl", COUNT, "0", [LIVE];
    }

    "The archive" {
        /// Where the log is backed up continuously.
        archive_url: Option<ArchiveUrl> = "archive-url", Url, "", [LIVE, PROTECTED, SENSITIVE];
        /// Milliseconds between uploads of new commits.
        archive_interval: u64 = "archive-interval", Integer(10..=86_400_000), "1000", [LIVE];
        /// Seconds for which each moment stays restorable. The newest always does.
        archive_retention: u64 = "archive-retention", SMALL_COUNT, "604800", [LIVE, PROTECTED];
        /// How much of the log that rewrites have replaced is kept until the archive has taken it.
        archive_backlog_limit: u64 = "archive-backlog-limit", SIZE, "1gb", [LIVE];
        /// Whether a start on a folder with no data restores the archive first.
        archive_restore: bool = "archive-restore", YesNo, "no", [];
        /// Whether this server's data becomes the archive's newest even if it is empty or outdated.
        archive_takeover: bool = "archive-takeover", YesNo, "no", [LIVE];
    }

    "Replication" {
        /// The host and port of the primary to follow.
        replicaof: Option<PrimaryAddress> = "replicaof" | "slaveof", HostAndPort, "", [];
        /// The password that a replica gives its primary.
        masterauth: String = "masterauth" | "primaryauth", Text, "", [LIVE, SENSITIVE];
        /// The ACL user that it logs in as.
        masteruser: String = "masteruser" | "primaryuser", Text, "", [LIVE, SENSITIVE];
        /// Whether a reply waits until every member has the write, so that no failover loses it.
        /// Set it alike on every node.
        synchronous_replication: bool = "synchronous-replication", YesNo, "no", [LIVE];
        /// Seconds after which an absent member is dropped, or 0 for never. With any other value,
        /// a partition can lose acknowledged writes.
        synchronous_replication_timeout: u64 =
            "synchronous-replication-timeout", SMALL_COUNT, "0", [LIVE];
        /// Whether a replica keeps its data when its primary comes back with older or unrelated data.
        replica_protect_data: bool = "replica-protect-data", YesNo, "yes", [LIVE];
        /// Whether a replica answers reads while it has no link to its primary.
        replica_serve_stale_data: bool =
            "replica-serve-stale-data" | "slave-serve-stale-data", YesNo, "yes", [LIVE];
        /// Sentinel promotes the replica with the lowest number, and never one with 0.
        replica_priority: u64 = "replica-priority" | "slave-priority", SMALL_COUNT, "100", [LIVE];
        /// Whether Sentinel tells its clients of this replica.
        replica_announced: bool = "replica-announced", YesNo, "yes", [LIVE];
        /// The address at which others reach this replica, if not the one that it connects from.
        replica_announce_ip: String = "replica-announce-ip" | "slave-announce-ip", Text, "", [LIVE];
        /// The port at which they do, or 0 for the one that it listens on.
        replica_announce_port: u16 = "replica-announce-port" | "slave-announce-port", PORT, "0", [LIVE];
        /// How many replicas must be in touch for a write to be taken.
        min_replicas_to_write: usize =
            "min-replicas-to-write" | "min-slaves-to-write", SMALL_COUNT, "0", [LIVE];
        /// Seconds of silence after which a replica or a member is no longer in touch.
        min_replicas_max_lag: u64 = "min-replicas-max-lag" | "min-slaves-max-lag", SMALL_COUNT, "10", [LIVE];
        /// How much of the latest writes is kept in memory for replicas. The log has the rest.
        repl_backlog_size: u64 = "repl-backlog-size", SIZE, "1mb", [LIVE];
        /// How much of the log is kept past a rewrite for replicas that are behind or away.
        repl_log_size: u64 = "repl-log-size", SIZE, "1gb", [LIVE];
        /// Seconds between a primary's signs of life.
        repl_ping_replica_period: u64 =
            "repl-ping-replica-period" | "repl-ping-slave-period", SMALL_COUNT, "10", [LIVE];
        /// Seconds of silence after which either end gives a link up.
        repl_timeout: u64 = "repl-timeout", SMALL_COUNT, "60", [LIVE];
        /// The most seconds that a stop waits for replicas to catch up.
        shutdown_timeout: u64 = "shutdown-timeout", SMALL_COUNT, "10", [LIVE];
    }

    "Encodings" {
        /// The most fields in a compact hash.
        hash_max_listpack_entries: usize =
            "hash-max-listpack-entries" | "hash-max-ziplist-entries", COUNT, "512", [LIVE];
        /// The longest field or value in a compact hash.
        hash_max_listpack_value: usize =
            "hash-max-listpack-value" | "hash-max-ziplist-value", SIZE, "64", [LIVE];
        /// The most members in a compact set of integers.
        set_max_intset_entries: usize = "set-max-intset-entries", COUNT, "512", [LIVE];
        /// The most members in any other compact set.
        set_max_listpack_entries: usize = "set-max-listpack-entries", COUNT, "128", [LIVE];
        /// The longest member of a compact set, in bytes.
        set_max_listpack_value: usize = "set-max-listpack-value", COUNT, "64", [LIVE];
        /// The most members in a compact sorted set.
        zset_max_listpack_entries: usize =
            "zset-max-listpack-entries" | "zset-max-ziplist-entries", COUNT, "128", [LIVE];
        /// The longest member of a compact sorted set.
        zset_max_listpack_value: usize =
            "zset-max-listpack-value" | "zset-max-ziplist-value", SIZE, "64", [LIVE];
        /// The most elements in a list node or, from -1 to -5, its size: 4, 8, 16, 32 or 64 KiB.
        list_max_listpack_size: i64 = "list-max-listpack-size" | "list-max-ziplist-size",
            Integer(i32::MIN as i64..=i32::MAX as i64), "-2", [LIVE];
        /// How many nodes at each end of a list stay uncompressed, or 0 to compress none.
        list_compress_depth: usize = "list-compress-depth", SMALL_COUNT, "0", [LIVE];
        /// The size at which a stream starts a new node, or 0 for no limit.
        stream_node_max_bytes: usize = "stream-node-max-bytes", SIZE, "4096", [LIVE];
        /// The most entries in a stream node, or 0 for no limit.
        stream_node_max_entries: usize = "stream-node-max-entries", COUNT, "100", [LIVE];
        /// For how many seconds a stream knows an idempotent producer's message again, unless
        /// `XCFGSET` says otherwise.
        stream_idmp_duration: u64 = "stream-idmp-duration", Integer(1..=86_400), "100", [LIVE];
        /// How many messages a stream remembers of each idempotent producer, unless `XCFGSET` says
        /// otherwise.
        stream_idmp_maxsize: u64 = "stream-idmp-maxsize", Integer(1..=10_000), "100", [LIVE];
        /// The size at which a HyperLogLog turns from sparse to dense.
        hll_sparse_max_bytes: usize = "hll-sparse-max-bytes", SIZE, "3000", [LIVE];
    }

    "Scripts" {
        /// Milliseconds that a script may run before other clients are answered with `BUSY`.
        busy_reply_threshold: u64 = "busy-reply-threshold" | "lua-time-limit", COUNT, "5000", [LIVE];
        /// How much memory Lua may use.
        lua_memory_limit: usize = "lua-memory-limit", BIG_SIZE, "1gb", [LIVE];
    }

    "Notifications and monitoring" {
        /// The keyspace notifications to publish, in Redis's letters.
        notify_keyspace_events: KeyspaceEvents = "notify-keyspace-events", EventLetters, "", [LIVE];
        /// The most keys remembered for client-side caching, or 0 for no limit.
        tracking_table_max_keys: usize = "tracking-table-max-keys", COUNT, "1000000", [LIVE];
        /// Microseconds from which a command enters the slow log, or -1 for never.
        slowlog_log_slower_than: i64 =
            "slowlog-log-slower-than" | "commandlog-execution-slower-than",
            Integer(-1..=i64::MAX), "10000", [LIVE];
        /// How many commands the slow log keeps.
        slowlog_max_len: usize =
            "slowlog-max-len" | "commandlog-slow-execution-max-len", COUNT, "128", [LIVE];
        /// The most words that `SLOWLOG` and `COMMANDLOG` keep of a command.
        slowlog_entry_max_argc: usize =
            "slowlog-entry-max-argc", Integer(2..=i32::MAX as i64), "32", [LIVE];
        /// The most bytes that they keep of a word.
        slowlog_entry_max_string_len: usize =
            "slowlog-entry-max-string-len", Integer(1..=i64::MAX), "128", [LIVE];
        /// Bytes from which a request enters `COMMANDLOG`, or -1 for never.
        commandlog_request_larger_than: i64 =
            "commandlog-request-larger-than", Integer(-1..=i64::MAX), "1048576", [LIVE];
        /// How many large requests are kept.
        commandlog_large_request_max_len: usize =
            "commandlog-large-request-max-len", COUNT, "128", [LIVE];
        /// Bytes of reply from which a command enters `COMMANDLOG`, or -1 for never.
        commandlog_reply_larger_than: i64 =
            "commandlog-reply-larger-than", Integer(-1..=i64::MAX), "1048576", [LIVE];
        /// How many commands with large replies are kept.
        commandlog_large_reply_max_len: usize =
            "commandlog-large-reply-max-len", COUNT, "128", [LIVE];
        /// Milliseconds from which a delay is recorded for `LATENCY`, or 0 for never.
        latency_monitor_threshold: u64 = "latency-monitor-threshold", COUNT, "0", [LIVE];
        /// Whether each command keeps a histogram of its latency.
        latency_tracking: bool = "latency-tracking", YesNo, "yes", [LIVE];
        /// The percentiles that `INFO latencystats` reports.
        latency_tracking_info_percentiles: Vec<f64> =
            "latency-tracking-info-percentiles", Percentiles, "50 99 99.9", [LIVE];
    }

    "Access" {
        /// Whether only local clients are served while the default user has no password.
        protected_mode: bool = "protected-mode", YesNo, "yes", [LIVE];
        /// The default user's password.
        requirepass: String = "requirepass", Text, "", [LIVE, SENSITIVE];
        /// Declares an ACL user, one to a line.
        user: Vec<Vec<String>> = "user", Users, "", [UNLISTED, SENSITIVE];
        /// A file of ACL users, in place of `user` lines.
        aclfile: Option<PathBuf> = "aclfile", Path, "", [];
        /// How many refusals `ACL LOG` keeps.
        acllog_max_len: usize = "acllog-max-len", COUNT, "128", [LIVE];
        /// Whether a new user may use every channel or none.
        acl_pubsub_default: ChannelDefault =
            "acl-pubsub-default", ChannelDefault::WORDS, "resetchannels", [LIVE];
        /// Renames or removes a command, one to a line.
        rename_command: Vec<Rename> = "rename-command", Renames, "", [UNLISTED, SENSITIVE];
        /// Which clients may run `DEBUG`.
        enable_debug_command: Access = "enable-debug-command", Access::WORDS, "no", [];
        /// Which clients may change protected settings.
        enable_protected_configs: Access = "enable-protected-configs", Access::WORDS, "no", [];
    }
}
