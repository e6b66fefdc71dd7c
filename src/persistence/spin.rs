//! Taking a lock that is held for microseconds at a time.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

/// Longer than a batch of commands or a slice of a snapshot takes, and about what it costs to put a
/// thread to sleep and wake it.
const SPIN_TIME: Duration = Duration::from_micros(25);

/// On one core the holder cannot run while another thread spins.
static HAS_SEVERAL_CORES: LazyLock<bool> =
    LazyLock::new(|| std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1));

/// The lock, if it comes free soon enough that sleeping would not pay.
#[inline]
pub fn lock_soon<T>(mutex: &Mutex<T>) -> Option<MutexGuard<'_, T>> {
    mutex.try_lock().or_else(|| {
        let started = Instant::now();
        while *HAS_SEVERAL_CORES && mutex.is_locked() && started.elapsed() < SPIN_TIME {
            std::hint::spin_loop();
        }
        mutex.try_lock()
    })
}
