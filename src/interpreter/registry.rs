//! What is kept in Lua's registry: first the names, then the slots, then the values of handles.

use std::ffi::c_int;
use std::sync::Arc;

use parking_lot::Mutex;

macro_rules! names {
    ($($name:ident = $text:literal,)* ; $($unnamed:literal,)*) => {
        /// A key that is interned once, so that using it neither hashes nor allocates.
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum Name {
            $($name,)*
        }

        pub(super) const NAMES: &[&str] = &[$($text,)* $($unnamed,)*];
    };
}

names! {
    Nil = "nil",
    Boolean = "boolean",
    Userdata = "userdata",
    Number = "number",
    String = "string",
    Table = "table",
    Function = "function",

    Arguments = "ARGV",
    ArrayMark = "__is_cjson_array",
    BigNumber = "big_number",
    Counted = "ignore_error_stats_update",
    Double = "double",
    Error = "err",
    Format = "format",
    Index = "__index",
    Keys = "KEYS",
    Map = "map",
    Set = "set",
    Status = "ok",
    Verbatim = "verbatim_string",
    ;
    // Lua makes these outside any protected call, where a refusal of memory would end the process.
    "C stack overflow",
    "error in error handling",
}

impl Name {
    pub(super) fn place(self) -> c_int {
        self as c_int + 1
    }
}

/// The place of the name of one of the commoner types, by Lua's number for it.
pub(super) fn type_name_place(type_number: c_int) -> Option<c_int> {
    use Name::*;
    let names = [Nil, Boolean, Userdata, Number, String, Table, Function];
    names.get(usize::try_from(type_number).ok()?).map(|name| name.place())
}

/// A table that every state has and no script can reach.
#[derive(Clone, Copy)]
pub enum Slot {
    /// Maps each read-only table to its contents.
    Sealed,
    /// Its `__index` is one of the two below.
    EnvironmentMetatable,
    Globals,
    /// All that a library sees while it loads.
    LoaderGlobals,
}

impl Slot {
    pub(super) const COUNT: usize = Self::LoaderGlobals as usize + 1;

    pub(super) fn place(self) -> c_int {
        (NAMES.len() + self as usize) as c_int + 1
    }
}

/// Keeps a function from being collected.
#[derive(Clone)]
pub struct Handle(Arc<Place>);

struct Place {
    index: c_int,
    released: Arc<Mutex<Vec<c_int>>>,
}

impl Handle {
    pub(super) fn new(index: c_int, released: &Arc<Mutex<Vec<c_int>>>) -> Self {
        Self(Arc::new(Place { index, released: released.clone() }))
    }

    pub(super) fn place(&self) -> c_int {
        self.0.index
    }
}

impl Drop for Place {
    /// The state may be running, so it lets go of the function when it next compiles.
    fn drop(&mut self) {
        self.released.lock().push(self.index);
    }
}
