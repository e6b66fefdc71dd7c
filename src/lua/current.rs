//! The run that the Lua code on this thread is part of.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr::NonNull;

use super::run::Run;

thread_local! {
    static RUN: Cell<Option<NonNull<()>>> = const { Cell::new(None) };
}

/// Makes `run` available to [`with_run`] while `action` lasts.
pub fn lend<R>(run: &mut Run<'_>, action: impl FnOnce() -> R) -> R {
    struct Restore(Option<NonNull<()>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            RUN.set(self.0);
        }
    }
    let _restore = Restore(RUN.replace(Some(NonNull::from(run).cast())));
    action()
}

/// Gives a function that Lua has called the run that it is part of. `action` runs no Lua code.
#[inline]
pub fn with_run<R>(action: impl FnOnce(&mut Run<'_>) -> R) -> R {
    let pointer = RUN.take().expect("Lua code runs only while a run is lent");
    // SAFETY: `lend` holds the run's exclusive borrow for as long as the pointer is set, taking the
    // pointer keeps this the only use, and `action` can assume nothing about the lifetime.
    let result = action(unsafe { pointer.cast().as_mut() });
    RUN.set(Some(pointer));
    result
}
