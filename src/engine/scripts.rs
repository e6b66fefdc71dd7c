//! The cached scripts and the function libraries.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::Busy;
use crate::interpreter::{Handle, Interpreter};
use crate::keyspace::Commit;
use crate::protocol::{OwnedRequest, Reply};

/// How many scripts that came by `EVAL` are kept. Those of `SCRIPT LOAD` all are.
const MAX_EVICTABLE_SCRIPTS: usize = 500;

/// A script's SHA-1, in lower-case hexadecimal.
pub type Digest = [u8; 40];

bitflags::bitflags! {
    /// What a script or function declares about itself.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct ScriptFlags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

/// Everything that the engine keeps for Lua.
#[derive(Default)]
pub struct Scripts {
    pub cache: ScriptCache,
    pub libraries: Libraries,
    /// The commit that last changed the libraries.
    pub libraries_commit: Commit,
    pub busy: Arc<Busy>,
    /// Set by `DEBUG SET-DISABLE-DENY-SCRIPTS`.
    pub may_call_debug: bool,
    /// What the last script used for its commands, kept for the next.
    pub buffers: Option<Box<CallBuffers>>,
}

/// Room for a command that a script calls, and for its reply.
#[derive(Default)]
pub struct CallBuffers {
    pub request: OwnedRequest,
    pub reply: Reply,
}

/// For the names of scripts and functions. Whoever could make them collide could as well run a loop.
#[derive(Default)]
struct NameHasher(u64);

impl Hasher for NameHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = xxh3_64(bytes);
    }

    /// A name's length, which its hash covers.
    fn write_usize(&mut self, _: usize) {}

    fn finish(&self) -> u64 {
        self.0
    }
}

type NameMap<K, V> = HashMap<K, V, BuildHasherDefault<NameHasher>>;

impl Scripts {
    /// Takes over the libraries that were loaded. Cached scripts are not data, and stay.
    pub fn adopt(&mut self, loaded: Self) {
        self.libraries = loaded.libraries;
    }

    pub fn memory_bytes(&self) -> usize {
        [&self.cache.lua, &self.libraries.lua]
            .into_iter()
            .flatten()
            .map(Interpreter::used_bytes)
            .sum()
    }
}

/// A compiled script.
pub struct Script {
    pub source: Box<[u8]>,
    pub body: Handle,
    /// None if it has no shebang.
    pub flags: Option<ScriptFlags>,
    /// Its key in the order of eviction, unless it is there to stay.
    last_use: Option<u64>,
}

/// The scripts of `EVAL` and `SCRIPT LOAD`.
#[derive(Default)]
pub struct ScriptCache {
    /// Made when it is first needed.
    pub lua: Option<Interpreter>,
    pub evictions: u64,
    scripts: NameMap<Digest, Script>,
    evictable: BTreeMap<u64, Digest>,
    uses: u64,
    source_bytes: usize,
}

impl ScriptCache {
    pub fn len(&self) -> usize {
        self.scripts.len()
    }

    pub fn source_bytes(&self) -> usize {
        self.source_bytes
    }

    pub fn get(&self, digest: &Digest) -> Option<&Script> {
        self.scripts.get(digest)
    }

    /// Finds a script, which becomes the last to be evicted.
    pub fn touch(&mut self, digest: &Digest) -> Option<&Script> {
        let script = self.scripts.get_mut(digest)?;
        if let Some(last_use) = script.last_use.as_mut().filter(|used| **used != self.uses) {
            self.evictable.remove(last_use);
            self.uses += 1;
            *last_use = self.uses;
            self.evictable.insert(self.uses, *digest);
        }
        Some(script)
    }

    /// Adds a new script, perhaps in place of the one that has gone unused the longest.
    pub fn insert(
        &mut self,
        digest: Digest,
        source: &[u8],
        body: Handle,
        flags: Option<ScriptFlags>,
    ) {
        self.uses += 1;
        self.evictable.insert(self.uses, digest);
        self.source_bytes += source.len();
        let script = Script { source: source.into(), body, flags, last_use: Some(self.uses) };
        self.scripts.insert(digest, script);
    }

    /// Keeps a script from being evicted.
    pub fn pin(&mut self, digest: &Digest) {
        if let Some(last_use) = self.scripts.get_mut(digest).and_then(|s| s.last_use.take()) {
            self.evictable.remove(&last_use);
        }
    }

    /// Evicts the scripts that have gone unused the longest, if there are too many.
    pub fn trim(&mut self) {
        while self.evictable.len() > MAX_EVICTABLE_SCRIPTS
            && let Some((_, digest)) = self.evictable.pop_first()
        {
            self.source_bytes -= self.scripts.remove(&digest).map_or(0, |it| it.source.len());
            self.evictions += 1;
        }
    }

    pub fn clear(&mut self) {
        *self = Self { evictions: self.evictions, ..Self::default() };
    }
}

/// A function that a library has registered.
pub struct LibraryFunction {
    pub name: String,
    pub description: Option<Vec<u8>>,
    pub flags: ScriptFlags,
    pub body: Handle,
}

/// A function library.
pub struct Library {
    pub name: String,
    pub source: Arc<[u8]>,
    pub functions: Vec<Arc<LibraryFunction>>,
}

impl Library {
    /// Its functions' names in lower case, since they are called in any.
    pub fn function_keys(&self) -> impl Iterator<Item = Vec<u8>> {
        self.functions.iter().map(|function| function.name.as_bytes().to_ascii_lowercase())
    }
}

/// The function libraries.
#[derive(Default)]
pub struct Libraries {
    /// Made when it is first needed.
    pub lua: Option<Interpreter>,
    by_name: BTreeMap<String, Library>,
    /// By their names in lower case.
    functions: NameMap<Vec<u8>, Arc<LibraryFunction>>,
}

impl Libraries {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Library> {
        self.by_name.values()
    }

    pub fn get(&self, name: &str) -> Option<&Library> {
        self.by_name.get(name)
    }

    /// What a snapshot saves.
    pub fn sources(&self) -> Vec<Arc<[u8]>> {
        self.iter().map(|library| library.source.clone()).collect()
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    /// The function of this name, in any case.
    pub fn function(&self, name: &[u8]) -> Option<&Arc<LibraryFunction>> {
        self.functions.get(name).or_else(|| self.functions.get(&name.to_ascii_lowercase()))
    }

    /// Adds a library whose name, and whose functions' names, are free.
    pub fn insert(&mut self, library: Library) {
        debug_assert!(!self.by_name.contains_key(&library.name));
        debug_assert!(library.function_keys().all(|key| !self.functions.contains_key(&key)));
        self.functions.extend(library.function_keys().zip(library.functions.iter().cloned()));
        self.by_name.insert(library.name.clone(), library);
    }

    /// Returns whether there was such a library.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        let library = str::from_utf8(name).ok().and_then(|name| self.by_name.remove(name));
        for key in library.iter().flat_map(Library::function_keys) {
            self.functions.remove(&key);
        }
        library.is_some()
    }
}
