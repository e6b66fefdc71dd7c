//! Random requests.

use std::sync::LazyLock;

use fastrand::Rng;

use crate::dispatch::testing::{SAMPLE_DATA, samples};

static SAMPLES: LazyLock<Vec<&str>> = LazyLock::new(|| {
    samples().filter(|row| row.uses_data || row.may_write).map(|row| row.requests).collect()
});

/// In a template, `<a|b>` is one of its choices and `%` a small number. The keys are those of the
/// command table's samples, so that the two get in each other's way.
const WRITES: &[&str] = &[
    "SET <string|counter|expiring|new|list> <value-%|%|%.5>",
    "SET <string|expiring> value-% <PX %00|EX 1%|KEEPTTL|NX|XX GET>",
    "<INCR|DECR> counter",
    "INCRBYFLOAT <counter|new> 0.%",
    "APPEND string -%",
    "<LPUSH|RPUSH> <list|list2> % item-%",
    "<LPOP|RPOP> <list|list2>",
    "LMOVE list list2 LEFT RIGHT",
    "BLPOP <list|new> list2 0.%1",
    "SADD <set|set2|intset> % <%|member-%>",
    "SPOP <set|intset>",
    "HSET hash <a|b|field-%> value-%",
    "HPEXPIRE hash %00 FIELDS 2 <a|b|c> field-%",
    "<HINCRBY hash count %|HDEL hash field-%|HPERSIST hash FIELDS 1 a>",
    "ZADD <zset|zset2> <INCR|GT|CH> % member-%",
    "ZPOPMIN zset",
    "XADD stream <MAXLEN ~ %|MAXLEN %|NOMKSTREAM> * field value-%",
    "XGROUP CREATE stream group 0 MKSTREAM; XREADGROUP GROUP group reader-% COUNT 2 STREAMS stream >",
    "XADD stream <IDMP producer-% %|IDMPAUTO producer> * field value-%",
    "<LMOVEM list list2 RIGHT LEFT COUNT % BULK|INCREX counter UBOUND %0 SATURATE PX %00 ENX>",
    "XAUTOCLAIM stream group reader-% 0 0 COUNT 1",
    "EVAL \"redis.call('INCR', 'counter') redis.call('SPOP', 'set') redis.call('LPOP', 'new')\" 0",
    "<PEXPIRE|PEXPIRE|EXPIRE> <string|list|set|hash|zset|counter> %0",
    "<PERSIST|DEL|UNLINK> <string|expiring|list2|set2|new|counter>",
    "<RENAME|COPY> <string|list|set|hash|zset> new",
    "<MOVE <new|list|hash> <0|1>|SELECT <0|0|0|1>|SWAPDB 0 <0|1|2>>",
];
const READS: &[&str] = &[
    "GET <string|counter|expiring>",
    "<TYPE|EXISTS|PTTL> <new|string|list|hash>",
    "<LRANGE list 0 -1|HGETALL hash|SMEMBERS set|ZRANGE zset 0 -1|DBSIZE|KEYS *>",
    "<SCAN 0 COUNT 100|RANDOMKEY|INFO keyspace|MGET string counter new>",
];
/// RESP3 lets a subscriber go on with other commands.
const MESSAGING: &[&str] = &[
    "HELLO 3; <SUBSCRIBE news|PSUBSCRIBE __keyspace*|CLIENT TRACKING on|CLIENT TRACKING on BCAST>",
    "HELLO 3; SUBSCRIBE news; PSUBSCRIBE __keyspace*",
    "INCR counter; PUBLISH news %",
    "MULTI; PUBLISH news %; INCR counter; EXEC",
];
const OPERATIONS: &[&str] = &[
    "<BGSAVE|BGSAVE SCHEDULE|SAVE>",
    "BGREWRITEAOF",
    "<BGREWRITEAOF|MULTI; INCR counter; BGSAVE; BGREWRITEAOF; INCR counter; EXEC>",
    "INCR counter; WAITAOF 1 0 <0|%00>",
    "CONFIG SET appendonly <yes|yes|yes|no>",
    "<FLUSHDB|FLUSHALL|SHUTDOWN|SHUTDOWN SAVE|SHUTDOWN NOSAVE|DEBUG RELOAD>",
];
/// Arguments for `CONFIG SET`.
const SETTINGS: &[&str] = &[
    "appendfsync <always|always|everysec|everysec|no>",
    "rdbcompression <yes|no|lz4> rdbchecksum <yes|no>",
    "aof-use-rdb-preamble <yes|yes|no> aof-timestamp-enabled <yes|no>",
    "no-appendfsync-on-rewrite <yes|no|no|no>",
    "aof-keep-generations <0|0|1|2>",
    "auto-aof-rewrite-min-size <2kb|64mb> stop-writes-on-bgsave-error <yes|no>",
    "maxmemory <0|1gb> maxmemory-policy <allkeys-lru|allkeys-random|volatile-ttl|noeviction>",
    "notify-keyspace-events <KA|KA|Kxe|E>",
    "snapshot-buffer-limit <1|300|32mb>",
    "hash-max-listpack-entries <2|128> zset-max-listpack-entries <2|128>",
    "set-max-listpack-entries <2|128> set-max-intset-entries <2|128>",
    "list-max-listpack-size <2|-2> list-compress-depth <0|1> stream-node-max-entries <2|100>",
];
/// Values that a snapshot writes in steps, and others that fill a chunk meanwhile.
const BIG_WRITES: &[&str] = &[
    "SETRANGE big <600000|2200000> %",
    "SETRANGE part-<1|2|3|4> 400000 %",
    "SETRANGE part-1 400000 %; SETRANGE part-2 400000 %; SETRANGE part-3 400000 %",
    "EVAL \"for i = 1, 70 do redis.call('RPUSH', KEYS[1], string.rep(i, 5000)) end\" 1 long",
    "<LTRIM long 5 80|LSET long 30 %|DEL long|DEL big>",
];

pub struct Workload {
    /// The chance that a sync takes seconds.
    pub stall_rate: f32,
    /// The chance that a request asks something of the manager, or changes a setting.
    pub operation_rate: f32,
    pub big_rate: f32,
    random: Rng,
}

impl Workload {
    /// Small reads and writes on a healthy disk.
    pub fn plain(random: Rng) -> Self {
        Self { stall_rate: 0.0, operation_rate: 0.0, big_rate: 0.0, random }
    }

    /// A value for every setting that the workload changes.
    pub fn settings(&mut self) -> String {
        SETTINGS.iter().map(|template| self.expand(template)).collect::<Vec<_>>().join(" ")
    }

    /// One or more requests, separated by `; `.
    pub fn next(&mut self) -> String {
        if self.random.f32() < self.operation_rate {
            return match self.random.u8(..12) {
                0..8 => self.one_of(OPERATIONS),
                8..11 => format!("CONFIG SET {}", self.one_of(SETTINGS)),
                _ => self.expand("CONFIG SET save <\"1 5\"|\"\">"),
            };
        } else if self.random.f32() < self.big_rate {
            return self.one_of(BIG_WRITES);
        }
        match self.random.u8(..100) {
            0..42 => self.one_of(WRITES),
            42..48 => self.one_of(MESSAGING),
            48..63 => self.one_of(READS),
            63..65 => format!("MULTI; {}; {}; EXEC", self.one_of(READS), self.one_of(READS)),
            65..73 => format!("MULTI; {}; {}; EXEC", self.one_of(WRITES), self.one_of(WRITES)),
            73..75 => SAMPLE_DATA.to_owned(),
            _ => SAMPLES[self.random.usize(..SAMPLES.len())].to_owned(),
        }
    }

    fn one_of(&mut self, templates: &[&str]) -> String {
        let template = templates[self.random.usize(..templates.len())];
        self.expand(template)
    }

    fn expand(&mut self, template: &str) -> String {
        let mut text = template.to_owned();
        while let Some((start, end)) =
            text.rfind('<').and_then(|start| Some((start, start + text[start..].find('>')?)))
        {
            let choices: Vec<_> = text[start + 1..end].split('|').collect();
            let choice = choices[self.random.usize(..choices.len())].to_owned();
            text.replace_range(start..=end, &choice);
        }
        text.chars().map(|c| if c == '%' { self.random.char('1'..='9') } else { c }).collect()
    }
}
