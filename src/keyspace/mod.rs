//! The databases, and the one door through which they change.
//!
//! Commands read with the methods in `read.rs` and write with those in `door.rs`, all on the
//! selected database and at the time frozen by [`Keyspace::begin`]. Neither ever shows an expired
//! key or field. The door does what no handler may forget: it hands old values to a running
//! snapshot, touches `WATCH`, wakes blocked clients, records events and counts changes.

mod access;
mod commit;
mod database;
mod databases;
mod door;
mod entry;
mod eviction;
mod expiry;
mod handover;
mod heap;
mod observers;
mod patches;
mod pending;
mod read;
mod repack;
mod snapshot;
mod stale;
mod uncounted;
mod visibility;
mod waiters;

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;

pub use access::AccessRules;
pub use commit::Commit;
pub use database::Database;
use databases::Databases;
pub use door::Ttl;
pub use entry::{Entry, Stored};
pub use expiry::Expired;
pub use handover::{Batch, PendingId, SavedKey, SharedRecord};
#[cfg(feature = "benchmarks")]
pub use heap::{Heap, Member};
pub use observers::{Changed, Event, Notification};
pub use pending::{EarlyPart, Written};
pub use repack::Sweep;
pub use snapshot::{CutSummary, SnapshotProgress};
pub use uncounted::{UncountedBytes, UncountedMemory};
pub use waiters::{Line, Turn, Want};

use crate::protocol::error::Error;
use crate::settings::Settings;
use crate::value::table::{Hasher, KeyHash};
use crate::value::{Editor, Hash, Kind, Limits, Value};

/// Below this size, freeing a value costs less than sending it to another thread.
const LAZY_FREE_BYTES: usize = 32 * 1024;
/// The same for a string or a list, which are few, large allocations.
const LAZY_FREE_CHUNKED_BYTES: usize = 1 << 20;

/// The key holds a value of another type than the command works on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongType;

impl From<WrongType> for Error {
    fn from(_: WrongType) -> Self {
        Self::WRONG_TYPE
    }
}

/// Something too big to free under the engine's lock.
pub type Garbage = Box<dyn Send>;

/// What stays fixed while one command runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moment {
    /// Unix time in milliseconds.
    pub now_ms: u64,
    /// The commit that changes will belong to.
    pub commit: Commit,
    /// Whether lookups count as hits and misses. Those of write commands do not.
    pub counts_lookups: bool,
    /// Whether lookups leave the keys' access clocks alone.
    pub no_touch: bool,
    /// Whether what has expired is only hidden, and not freed. Nothing may then be created.
    pub keeps_expired: bool,
}

/// Counters for `INFO stats`.
#[derive(Clone, Copy, Debug, Default)]
pub struct KeyspaceStats {
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_fields: u64,
    pub evicted_keys: u64,
    pub stale_hits: u64,
    /// Entries that defragmentation has moved.
    pub repacked_keys: u64,
    /// Values that were left to another thread to free.
    pub lazily_freed: u64,
}

/// Every database of a server.
pub struct Keyspace {
    pub stats: KeyspaceStats,
    /// While the log is replayed nothing expires, since later commits may have saved the key.
    pub replaying: bool,
    /// Without this, a key expires only when it is looked up.
    pub expires_actively: bool,
    /// About how much memory all the keys take, as the engine last measured it.
    pub data_bytes: u64,
    databases: Databases,
    selected: usize,
    moment: Moment,
    editor: Editor,
    changes: u64,
    /// How many of those Redis would not have counted.
    discounted_changes: u64,
    /// The mark of an entry that no snapshot is waiting for. A cut flips it.
    epoch: bool,
    snapshot: Option<snapshot::Snapshot>,
    snapshot_budget_bytes: usize,
    /// Those that may have strings with patches.
    patched_databases: BTreeSet<usize>,
    observers: observers::Observers,
    visibility: visibility::Visibility,
    expired: Vec<Expired>,
    /// The copy of a compact hash that is being read without its expired fields.
    unexpired_fields: Hash,
    /// How many deadlines keys have been given since the count was last taken.
    new_deadlines: usize,
    garbage: Vec<Garbage>,
    /// The part of the uncounted memory that waits for nothing but the collector.
    uncollected: Arc<UncountedMemory>,
    /// The same in keys and values, and not in bytes.
    uncollected_values: Arc<UncountedMemory>,
    /// A clone goes with each database that the collector is given.
    flush_token: Arc<()>,
    uncounted: Arc<UncountedMemory>,
    access_rules: AccessRules,
    stale_rules: stale::StaleRules,
    /// The best candidates seen so far, the very best last.
    eviction_pool: Vec<eviction::Candidate>,
    random: RefCell<fastrand::Rng>,
}

impl Keyspace {
    pub fn new(settings: &Settings, hasher: Hasher, seed: u64) -> Self {
        let mut editor = Editor::new(Limits::from(settings), hasher, seed);
        let databases =
            (0..settings.databases).map(|_| Database::new(editor.new_table(0))).collect();
        let mut keyspace = Self {
            stats: KeyspaceStats::default(),
            replaying: false,
            expires_actively: true,
            data_bytes: 0,
            databases: Databases::new(databases),
            selected: 0,
            moment: Moment::default(),
            editor,
            changes: 0,
            discounted_changes: 0,
            epoch: false,
            snapshot: None,
            patched_databases: BTreeSet::new(),
            snapshot_budget_bytes: 0,
            observers: observers::Observers::new(settings.databases),
            visibility: visibility::Visibility::default(),
            expired: Vec::new(),
            unexpired_fields: Hash::default(),
            new_deadlines: 0,
            garbage: Vec::new(),
            uncollected: Arc::default(),
            uncollected_values: Arc::default(),
            flush_token: Arc::default(),
            uncounted: Arc::default(),
            access_rules: settings.into(),
            stale_rules: settings.into(),
            eviction_pool: Vec::new(),
            random: fastrand::Rng::with_seed(!seed).into(),
        };
        keyspace.configure(settings);
        keyspace
    }

    pub fn configure(&mut self, settings: &Settings) {
        self.editor.limits = Limits::from(settings);
        self.access_rules = settings.into();
        self.stale_rules = settings.into();
        self.eviction_pool.clear();
        self.snapshot_budget_bytes = settings.snapshot_buffer_limit;
        self.observers.wanted_events = settings.notify_keyspace_events;
    }

    #[inline]
    pub fn begin(&mut self, moment: Moment) {
        self.moment = moment;
    }

    #[inline]
    pub fn moment(&self) -> Moment {
        self.moment
    }

    /// The frozen time, in Unix milliseconds.
    #[inline]
    pub fn now_ms(&self) -> u64 {
        self.moment.now_ms
    }

    #[inline]
    pub fn select(&mut self, number: usize) {
        debug_assert!(number < self.databases.len(), "there is no such database");
        self.selected = number;
    }

    #[inline]
    pub fn selected(&self) -> usize {
        self.selected
    }

    /// Runs `action` with another database selected.
    pub fn in_database<R>(&mut self, number: usize, action: impl FnOnce(&mut Self) -> R) -> R {
        let selected = mem::replace(&mut self.selected, number);
        let result = action(self);
        self.selected = selected;
        result
    }

    pub fn databases(&self) -> &[Database] {
        &self.databases
    }

    /// How many changes commands have made since the start. Expiry and eviction are not counted.
    #[inline]
    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// The changes as the `save` rules count them.
    pub fn changes_to_save(&self) -> u64 {
        self.changes - self.discounted_changes
    }

    /// Has the `save` rules count those since [`Keyspace::changes`] was `earlier` as `most` at most.
    #[inline]
    pub fn discount_changes(&mut self, earlier: u64, most: u64) {
        self.discounted_changes += (self.changes - earlier).saturating_sub(most);
    }

    /// For building values that no key holds yet.
    pub fn editor(&mut self) -> &mut Editor {
        &mut self.editor
    }

    #[inline]
    pub fn hasher(&self) -> &Hasher {
        self.editor.hasher()
    }

    /// See [`Table::region_of`].
    #[inline]
    pub fn region_of(&self, database: usize, hash: KeyHash) -> usize {
        self.databases[database].table().region_of(hash)
    }

    /// Starts loading the table slots of a key that is about to be used.
    #[inline]
    pub fn prefetch_slots(&self, database: usize, hash: KeyHash) {
        self.databases[database].table().prefetch_slots(hash);
    }

    /// Starts loading a key's entry, some time after [`Keyspace::prefetch_slots`].
    #[inline]
    pub fn prefetch_entry(&self, database: usize, hash: KeyHash) {
        if let Some(entry) = self.databases[database].table().candidate(hash) {
            entry.prefetch_whole();
        }
    }

    /// The big value that a key most likely has, some time after its entry's prefetch.
    #[inline]
    pub fn likely_shared_value(&self, database: usize, hash: KeyHash) -> Option<&Value> {
        match self.databases[database].table().candidate(hash)?.stored() {
            Stored::Shared(value) => Some(value),
            Stored::Packed(..) => None,
        }
    }

    /// Sizes an empty database's table for a load. The caller bounds `keys` by the file's size.
    pub fn reserve(&mut self, database: usize, keys: usize) {
        if self.databases[database].len() == 0 {
            self.databases[database] = Database::new(self.editor.new_table(keys));
        }
    }

    /// For a replay, which cannot know how many keys will come. See [`Table::set_roomy`].
    pub fn set_roomy(&mut self, is_roomy: bool) {
        (0..self.databases.len()).for_each(|number| self.databases[number].set_roomy(is_roomy));
    }

    /// Adds an entry read from a file, or gives it back if the key exists. This is not a change:
    /// loads fill a keyspace that nothing observes yet.
    #[inline]
    pub fn load(&mut self, database: usize, hash: KeyHash, entry: Entry) -> Result<(), Entry> {
        let database = &mut self.databases[database];
        if database.table().find(hash, entry.key()).is_some() {
            return Err(entry);
        }
        entry.set_mark(self.epoch);
        database.insert_new(hash, entry);
        Ok(())
    }

    /// For whoever holds memory that does not count towards `maxmemory`.
    #[inline]
    pub fn uncounted(&self) -> &Arc<UncountedMemory> {
        &self.uncounted
    }

    /// All uncounted bytes, and those that a snapshot holds.
    #[inline]
    pub fn uncounted_bytes(&self) -> usize {
        self.uncounted.bytes()
            + self.snapshot.as_ref().map_or(0, snapshot::Snapshot::uncounted_bytes)
    }

    /// Takes something that is too big to free under the engine's lock.
    pub fn free_later(&mut self, garbage: Garbage) {
        self.garbage.push(garbage);
    }

    /// Frees something of about this size: at once if that is small, and otherwise later.
    pub fn free(&mut self, garbage: impl Send + 'static, bytes: usize) {
        if bytes >= LAZY_FREE_BYTES {
            self.stats.lazily_freed += 1;
            let counts = [
                self.uncounted.add(bytes),
                self.uncollected.add(bytes),
                self.uncollected_values.add(1),
            ];
            self.garbage.push(Box::new((garbage, counts)));
        }
    }

    /// About how much the collector has yet to free.
    #[inline]
    pub fn uncollected_bytes(&self) -> usize {
        self.uncollected.bytes()
    }

    /// How many keys and values that is.
    pub fn uncollected_values(&self) -> usize {
        self.uncollected_values.bytes()
    }

    /// Whether the collector has a database to free. The size of that is only a guess.
    #[inline]
    pub fn is_freeing_database(&self) -> bool {
        Arc::strong_count(&self.flush_token) > 1
    }

    fn free_database(&mut self, database: Database, guessed_bytes: usize) {
        let values = database.len() + database.stale_len();
        let uncollected =
            [self.uncollected.add(guessed_bytes), self.uncollected_values.add(values)];
        self.garbage.push(Box::new((database, uncollected, self.flush_token.clone())));
    }

    /// What has been deleted but is too big to have been freed.
    #[inline]
    pub fn take_garbage(&mut self) -> Vec<Garbage> {
        mem::take(&mut self.garbage)
    }

    #[inline]
    fn discard(&mut self, entry: Entry) {
        if let Some(value) = entry.into_shared() {
            self.discard_shared(value);
        }
    }

    fn discard_shared(&mut self, value: Arc<Value>) {
        let bytes = value.view().estimated_bytes();
        let is_quick = matches!(value.view().kind(), Kind::String | Kind::List)
            && bytes < LAZY_FREE_CHUNKED_BYTES;
        if let Some(value) = Arc::into_inner(value).filter(|_| !is_quick) {
            self.free(value, bytes);
        }
    }
}
