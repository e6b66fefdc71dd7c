//! Switching an open file to direct I/O and back.

use std::{fs, io};

/// Whether direct I/O on this file goes to the device. Some file systems accept the flag and copy
/// through the page cache all the same.
#[cfg(target_os = "linux")]
pub fn is_supported(file: &fs::File) -> io::Result<bool> {
    use rustix::fs::{AtFlags, StatxFlags, fstatfs, statx};
    const EXT4: u32 = 0xef53;
    const XFS: u32 = 0x5846_5342;
    let divides_block = |bytes: u32| (1..=super::BLOCK_BYTES).contains(&(bytes as usize));
    let is_claimed = match statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN) {
        Ok(found) if found.stx_mask & StatxFlags::DIOALIGN.bits() != 0 => {
            divides_block(found.stx_dio_offset_align) && divides_block(found.stx_dio_mem_align)
        }
        // Linux says nothing before 6.1, and a sandbox may refuse the question.
        _ => [EXT4, XFS].contains(&(fstatfs(file)?.f_type as u32)),
    };
    match is_claimed.then(|| set(file, true)) {
        Some(Ok(())) => set(file, false).map(|()| true),
        Some(Err(error)) if error.kind() != io::ErrorKind::InvalidInput => Err(error),
        _ => Ok(false),
    }
}

#[cfg(target_os = "linux")]
pub fn set(file: &fs::File, is_direct: bool) -> io::Result<()> {
    use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};
    let mut flags = fcntl_getfl(file)?;
    flags.set(OFlags::DIRECT, is_direct);
    Ok(fcntl_setfl(file, flags)?)
}

#[cfg(not(target_os = "linux"))]
pub fn is_supported(_: &fs::File) -> io::Result<bool> {
    Ok(false)
}

#[cfg(not(target_os = "linux"))]
pub fn set(_: &fs::File, _is_direct: bool) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
