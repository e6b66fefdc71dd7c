//! What the system says of this process. A figure that it does not give is zero.
#![allow(unsafe_code)]

use std::time::Duration;

use rustix::param::page_size;

use crate::engine::CpuTimes;

pub fn cpu_times() -> CpuTimes {
    // SAFETY: the structure holds only integers, and stays zero if the call fails.
    let usage = unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &raw mut usage);
        usage
    };
    let [user, system] = [usage.ru_utime, usage.ru_stime]
        .map(|time| Duration::from_micros(time.tv_sec as u64 * 1_000_000 + time.tv_usec as u64));
    CpuTimes { user, system }
}

#[cfg(not(target_os = "macos"))]
pub fn resident_bytes() -> u64 {
    let sizes = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let pages = sizes.split(' ').nth(1).and_then(|text| text.parse().ok()).unwrap_or(0_u64);
    pages * page_size() as u64
}

#[cfg(target_os = "macos")]
pub fn resident_bytes() -> u64 {
    // SAFETY: the structure holds only integers, has the size given, and stays zero if the call fails.
    unsafe {
        let mut task: libc::proc_taskinfo = std::mem::zeroed();
        let size = size_of_val(&task) as libc::c_int;
        libc::proc_pidinfo(libc::getpid(), libc::PROC_PIDTASKINFO, 0, (&raw mut task).cast(), size);
        task.pti_resident_size
    }
}

pub fn system_memory_bytes() -> u64 {
    // SAFETY: the call takes no pointers.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    u64::try_from(pages).unwrap_or(0) * page_size() as u64
}
