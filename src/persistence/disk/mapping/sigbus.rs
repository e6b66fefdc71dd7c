//! Surviving SIGBUS, which is how the system says that a mapped page cannot be read.
//!
//! The handler puts a page of zeros there, notes the offset, and lets the read go on. It takes no
//! lock and allocates nothing. A signal about any other address goes to the previous handler.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::{io, iter, mem, ptr};

use parking_lot::Mutex;

const NO_FAULT: usize = usize::MAX;

/// Starts a list that only grows, so that the handler can walk it at any time.
static FIRST_SLOT: Slot = Slot::new();
static SETUP: OnceLock<Setup> = OnceLock::new();
/// Held while a slot is being taken. The handler never takes it.
static IS_INSTALLED: Mutex<bool> = Mutex::new(false);

struct Setup {
    previous: libc::sigaction,
    page_bytes: usize,
}

/// The addresses of one mapping.
struct Slot {
    /// Odd while the slot is in use. The addresses change only while it is even.
    version: AtomicUsize,
    start: AtomicUsize,
    length: AtomicUsize,
    first_fault: AtomicUsize,
    next: OnceLock<Box<Slot>>,
}

/// Keeps a mapping readable for as long as it lives.
pub struct Registration(&'static Slot);

impl Registration {
    /// Must be dropped before `memory` is unmapped.
    pub fn new(memory: &memmap2::Mmap) -> io::Result<Self> {
        let mut is_installed = IS_INSTALLED.lock();
        if !*is_installed {
            install()?;
            *is_installed = true;
        }
        let mut slot = &FIRST_SLOT;
        while !slot.version.load(SeqCst).is_multiple_of(2) {
            slot = slot.next.get_or_init(|| Box::new(Slot::new()));
        }
        slot.start.store(memory.as_ptr() as usize, SeqCst);
        slot.length.store(memory.len(), SeqCst);
        slot.first_fault.store(NO_FAULT, SeqCst);
        slot.version.fetch_add(1, SeqCst);
        Ok(Self(slot))
    }

    /// The offset of the lowest page that has been replaced.
    pub fn first_fault(&self) -> Option<usize> {
        Some(self.0.first_fault.load(SeqCst)).filter(|&offset| offset != NO_FAULT)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.0.version.fetch_add(1, SeqCst);
    }
}

impl Slot {
    const fn new() -> Self {
        Self {
            version: AtomicUsize::new(0),
            start: AtomicUsize::new(0),
            length: AtomicUsize::new(0),
            first_fault: AtomicUsize::new(NO_FAULT),
            next: OnceLock::new(),
        }
    }

    /// A slot that changes meanwhile is not that of the mapping which this thread is reading.
    fn offset_of(&self, address: usize) -> Option<usize> {
        let version = self.version.load(SeqCst);
        let offset = address.checked_sub(self.start.load(SeqCst))?;
        let is_inside = offset < self.length.load(SeqCst);
        let is_steady = !version.is_multiple_of(2) && self.version.load(SeqCst) == version;
        (is_inside && is_steady).then_some(offset)
    }
}

/// Maps a writable page of zeros at `address`.
///
/// # Safety
///
/// `address` must be the start of a page of a file that the caller has mapped, and keeps mapped.
pub unsafe fn replace_page(address: usize, page_bytes: usize) -> io::Result<*mut u8> {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the page is the caller's. This is a bare system call, so a handler may make it.
    let page = unsafe { libc::mmap(address as *mut c_void, page_bytes, access, flags, -1, 0) };
    if page == libc::MAP_FAILED { Err(io::Error::last_os_error()) } else { Ok(page.cast()) }
}

fn install() -> io::Result<()> {
    let succeeds = |code| if code == 0 { Ok(()) } else { Err(io::Error::last_os_error()) };
    // SAFETY: zeros are a valid `sigaction`, the pointers are to locals, and the handler has the
    // signature that `SA_SIGINFO` calls for.
    unsafe {
        let (mut previous, mut action): (libc::sigaction, libc::sigaction) = mem::zeroed();
        succeeds(libc::sigaction(libc::SIGBUS, ptr::null(), &mut previous))?;
        SETUP.get_or_init(|| Setup { previous, page_bytes: rustix::param::page_size() });
        action.sa_sigaction = handle as *const () as usize;
        // The previous handler may be there to report that the stack is full.
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        succeeds(libc::sigaction(libc::SIGBUS, &action, ptr::null_mut()))
    }
}

extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Some(Setup { previous, page_bytes }) = SETUP.get() else { return };
    // SAFETY: the system passes a valid `info`. The address counts only if the code is a fault's.
    let (code, address) = unsafe { ((*info).si_code, (*info).si_addr() as usize) };
    if matches!(code, libc::BUS_ADRERR | libc::BUS_OBJERR) && absorb(address, *page_bytes) {
        return;
    }
    type Plain = extern "C" fn(c_int);
    type WithInfo = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);
    // SAFETY: a handler may make both calls, and the flag tells the previous one's signature.
    unsafe {
        match previous.sa_sigaction {
            libc::SIG_IGN if code <= 0 => {}
            libc::SIG_DFL | libc::SIG_IGN => {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal);
            }
            handler if previous.sa_flags & libc::SA_SIGINFO != 0 => {
                mem::transmute::<usize, WithInfo>(handler)(signal, info, context)
            }
            handler => mem::transmute::<usize, Plain>(handler)(signal),
        }
    }
}

/// Whether `address` is in a mapping of ours, and can now be read.
fn absorb(address: usize, page_bytes: usize) -> bool {
    let page = address - address % page_bytes;
    let mut slots = iter::successors(Some(&FIRST_SLOT), |slot| slot.next.get().map(|next| &**next));
    slots.any(|slot| {
        slot.offset_of(page).is_some_and(|offset| {
            // First, so that no thread can see the zeros and miss the fault.
            slot.first_fault.fetch_min(offset, SeqCst);
            // SAFETY: the page is in a registered mapping, which the interrupted code borrows.
            unsafe { replace_page(page, page_bytes) }.is_ok()
        })
    })
}
