//! A Lua state, and taking a turn to compile and run code in it.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_int};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use mlua_sys::*;
use parking_lot::{Mutex, MutexGuard};

use super::fault::{Fault, Result};
use super::guards;
use super::heap::Heap;
use super::registry::{NAMES, Slot};
use super::shared::{Shared, Watcher};
use super::stack::Stack;
use super::value::Value;

/// More than any machine has, and far from overflowing a size.
const MAX_LIMIT_BYTES: usize = isize::MAX as usize / 2;
/// The collector's speed, in percent of allocation's. A cycle is the same work at any speed, and a
/// quick one lets less garbage pile up meanwhile.
const COLLECTOR_SPEED: c_int = 600;
/// The handler of errors lies at the bottom of the main thread's stack, for good.
const HANDLER_PLACE: c_int = 1;

/// A Lua state. Its clones are the same state.
#[derive(Clone)]
pub struct Interpreter(Arc<Inner>);

struct Inner {
    state: Mutex<State>,
    used_bytes: Arc<AtomicUsize>,
}

struct State {
    main: *mut lua_State,
    shared: *mut Shared,
}

// SAFETY: a Lua state is tied to no thread, and the data of its natives is `Send`.
unsafe impl Send for State {}

impl Drop for State {
    fn drop(&mut self) {
        // SAFETY: both are owned, and Lua is done with its allocator once it has closed.
        unsafe {
            lua_close(self.main);
            drop(Box::from_raw(self.shared));
        }
    }
}

impl Interpreter {
    /// A state whose globals are the guarded standard libraries, without `io`, `debug` and `package`.
    pub fn new(watcher: Watcher) -> Self {
        let heap = Heap::default();
        let used_bytes = heap.used_bytes.clone();
        let shared = Box::into_raw(Box::new(Shared { heap, watcher, released: Arc::default() }));
        // SAFETY: the heap does not refuse, so nothing here fails, and a few places are enough.
        let main = unsafe {
            let main = lua_newstate(Shared::allocate, shared.cast());
            for open in [luaopen_base, luaopen_table, luaopen_string, luaopen_math, luaopen_os] {
                lua_pushcfunction(main, open);
                lua_call(main, 0, 0);
            }
            for place in 0..NAMES.len() + Slot::COUNT {
                match NAMES.get(place) {
                    Some(name) => lua_pushlstring_(main, name.as_ptr().cast(), name.len()),
                    None => lua_newtable(main),
                }
                lua_rawseti_(main, LUA_REGISTRYINDEX, place as c_int + 1);
            }
            lua_gc(main, LUA_GCSETSTEPMUL, COLLECTOR_SPEED);
            guards::install(main);
            lua_pushcfunction(main, guards::note_position);
            main
        };
        Self(Arc::new(Inner { state: Mutex::new(State { main, shared }), used_bytes }))
    }

    pub fn used_bytes(&self) -> usize {
        self.0.used_bytes.load(Relaxed)
    }

    /// Takes the state, with no limit on its memory.
    pub fn enter(&self) -> Result<Turn<'_>> {
        let state = self.0.state.try_lock().ok_or_else(|| Fault::new("Lua is already running"))?;
        // SAFETY: the lock keeps the state to this turn. No Lua code is running, so the heap does not
        // refuse, and the stack holds just the handler.
        unsafe {
            let shared = &*state.shared;
            shared.heap.limit_bytes.set(MAX_LIMIT_BYTES);
            lua_checkstack(state.main, LUA_MINSTACK);
            Ok(Turn { stack: Stack::new(state.main, shared, ""), _state: state })
        }
    }
}

/// How a call ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Returned,
    Raised,
}

/// The use of a state from outside it. What is left on its stack goes when the turn ends.
pub struct Turn<'a> {
    stack: Stack<'a>,
    _state: MutexGuard<'a, State>,
}

impl Turn<'_> {
    /// Holds the whole state to `limit_bytes` while `action` lasts.
    pub fn within<R>(&mut self, limit_bytes: usize, action: impl FnOnce(&mut Self) -> R) -> R {
        let heap = &self.stack.shared.heap;
        // Lua 5.1 does not collect when an allocation fails, so garbage must not use up the room.
        if heap.used_bytes.load(Relaxed) > limit_bytes / 2 {
            // SAFETY: the heap does not refuse, and no value has a finalizer.
            unsafe { lua_gc(self.state, LUA_GCCOLLECT, 0) };
        }
        let outer_limit = heap.limit_bytes.replace(limit_bytes.min(MAX_LIMIT_BYTES));
        let result = action(self);
        heap.limit_bytes.set(outer_limit);
        result
    }

    /// Compiles text, never bytecode, and pushes the function.
    pub fn compile(&mut self, name: &CStr, source: &[u8]) -> Result {
        if source.first() == LUA_SIGNATURE.first() {
            return Err(Fault::new("attempt to load a binary chunk (mode is 't')"));
        }
        let (released, state) = (&self.stack.shared.released, self.claim_place()?);
        // SAFETY: the place is claimed for the function or the error, and the parser is protected.
        let status = unsafe {
            for place in mem::take(&mut *released.lock()) {
                luaL_unref(state, LUA_REGISTRYINDEX, place);
            }
            lua_gc(state, LUA_GCSTEP, 0);
            // The parser does not protect all that it uses from the collector.
            lua_gc(state, LUA_GCSTOP, 0);
            let start = if source.is_empty() { ptr::null() } else { source.as_ptr().cast() };
            let status =
                self.refusing(|| luaL_loadbuffer(state, start, source.len(), name.as_ptr()));
            lua_gc(state, LUA_GCRESTART, 0);
            status
        };
        match (status, self.last()) {
            (LUA_OK, _) => Ok(()),
            (_, Value::String(message)) => Err(Fault::new(String::from_utf8_lossy(message))),
            _ => Err(Fault::Pushed),
        }
    }

    /// Calls the function beneath the last `arguments` values. They all give way to `results` values,
    /// or to what it raised.
    pub fn call(&mut self, arguments: usize, results: u8) -> Result<Outcome> {
        assert!(arguments < self.pushed());
        self.make_room(results.into())?;
        let (state, arguments) = (self.state, arguments as c_int);
        // SAFETY: the values are there, there is room for the results, and the call is protected.
        unsafe {
            guards::watch(state);
            let status =
                self.refusing(|| lua_pcall(state, arguments, results.into(), HANDLER_PLACE));
            self.top = lua_gettop(state);
            Ok(if status == LUA_OK { Outcome::Returned } else { Outcome::Raised })
        }
    }

    /// Pops a value into a slot.
    pub fn fill(&mut self, slot: Slot) {
        assert!(self.pushed() > 0);
        self.top -= 1;
        // SAFETY: the value is there.
        unsafe { lua_rawseti_(self.state, LUA_REGISTRYINDEX, slot.place()) }
    }

    /// Pops a table, which becomes the globals of the code that is compiled from now on.
    pub fn set_environment(&mut self) {
        assert!(matches!(self.last(), Value::Table(_)));
        self.top -= 1;
        // SAFETY: the table is there.
        unsafe { lua_replace(self.state, LUA_GLOBALSINDEX) }
    }

    /// Lets the heap refuse during a protected call.
    fn refusing(&self, protected: impl FnOnce() -> c_int) -> c_int {
        self.shared.heap.may_refuse.set(true);
        let status = protected();
        self.shared.heap.may_refuse.set(false);
        status
    }
}

impl<'a> Deref for Turn<'a> {
    type Target = Stack<'a>;

    fn deref(&self) -> &Stack<'a> {
        &self.stack
    }
}

impl DerefMut for Turn<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.stack
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let count = self.pushed();
        self.pop(count);
    }
}
