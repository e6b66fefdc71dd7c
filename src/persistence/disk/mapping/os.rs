//! A real file, mapped.
#![allow(unsafe_code)]

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::{io, ptr};

use memmap2::Mmap;

use super::Mapping;
use super::sigbus::{Registration, replace_page};

const SCAN_STEP_BYTES: usize = 1 << 20;
const SECTOR_BYTES: usize = 512;
/// The largest sector that disks have.
const BLOCK_BYTES: usize = 4096;

pub struct OsMapping {
    /// Comes first, so that it ends before the addresses are free for another use.
    registration: Registration,
    memory: Mmap,
    file: File,
}

/// A read that passes by the page cache needs an aligned buffer.
#[repr(align(4096))]
struct Block([u8; BLOCK_BYTES]);

impl OsMapping {
    pub fn new(file: File) -> io::Result<Self> {
        // SAFETY: every address of the mapping stays readable, because the registration turns a
        // page that fails, or that the file no longer has, into zeros. Rust also wants borrowed
        // bytes never to change, which no mapping can promise: a page may fail after it was read,
        // and the tools map logs that a server is writing. We accept that because the bytes are
        // only parsed by safe code, within a length that is fixed here, and copied. `Mapped`
        // discards what was made of a failed page, and the tools read a live log again.
        let memory = unsafe { Mmap::map(&file) }?;
        Ok(Self { registration: Registration::new(&memory)?, memory, file })
    }

    /// Puts what can be read of a bad page in its place, and adds the rest to `lost`.
    fn mend_page(&mut self, page: Range<usize>, lost: &mut Vec<Range<usize>>) -> io::Result<()> {
        let (mut contents, mut block) = (vec![0; page.len()], Block([0; BLOCK_BYTES]));
        bypass_cache(&self.file, true)?;
        for (index, part) in contents.chunks_mut(SECTOR_BYTES).enumerate() {
            let offset = page.start + index * SECTOR_BYTES;
            let mut is_read = false;
            // A disk with large sectors refuses to read a small one.
            for size in [SECTOR_BYTES, BLOCK_BYTES] {
                let skipped = offset % size;
                match self.file.read_at(&mut block.0[..size], (offset - skipped) as u64) {
                    Ok(count) if count >= skipped + part.len() => {
                        part.copy_from_slice(&block.0[skipped..skipped + part.len()]);
                        is_read = true;
                    }
                    Ok(_) => return Err(io::ErrorKind::UnexpectedEof.into()),
                    Err(error) if error.kind() == io::ErrorKind::InvalidInput => continue,
                    Err(error) if is_bad_sector(&error) => {}
                    Err(error) => return Err(error),
                }
                break;
            }
            match lost.last_mut() {
                _ if is_read => {}
                Some(last) if last.end == offset => last.end += part.len(),
                _ => lost.push(offset..offset + part.len()),
            }
        }
        bypass_cache(&self.file, false)?;
        let address = self.memory.as_ptr() as usize + page.start;
        // SAFETY: the page is part of our mapping, which nothing borrows while `self` is borrowed
        // mutably. Its replacement is writable, and no shorter than `contents`.
        unsafe {
            let page = replace_page(address, rustix::param::page_size())?;
            ptr::copy_nonoverlapping(contents.as_ptr(), page, contents.len());
        }
        Ok(())
    }

    fn can_read(&self, range: &Range<usize>, buffer: &mut [u8]) -> io::Result<bool> {
        match self.file.read_exact_at(&mut buffer[..range.len()], range.start as u64) {
            Err(error) if is_bad_sector(&error) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }
}

impl Mapping for OsMapping {
    fn bytes(&self) -> &[u8] {
        &self.memory
    }

    fn first_fault(&self) -> Option<usize> {
        self.registration.first_fault()
    }

    fn file_length(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn scan(&mut self) -> io::Result<Vec<Range<usize>>> {
        let (mut buffer, mut lost) = (vec![0; SCAN_STEP_BYTES], Vec::new());
        for step in pieces(0..self.memory.len(), SCAN_STEP_BYTES) {
            if self.can_read(&step, &mut buffer)? {
                continue;
            }
            for page in pieces(step, rustix::param::page_size()) {
                if !self.can_read(&page, &mut buffer)? {
                    self.mend_page(page, &mut lost)?;
                }
            }
        }
        Ok(lost)
    }
}

fn pieces(whole: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    whole.clone().step_by(size).map(move |start| start..whole.end.min(start + size))
}

/// Any other error, such as a mount that has gone, is no reason to give bytes up.
fn is_bad_sector(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EIO | libc::EBADMSG | libc::EILSEQ))
}

/// The cache fails a whole page for one bad sector.
#[cfg(target_os = "linux")]
fn bypass_cache(file: &File, bypasses: bool) -> io::Result<()> {
    use rustix::fs::{OFlags, fcntl_setfl};
    match fcntl_setfl(file, if bypasses { OFlags::DIRECT } else { OFlags::empty() }) {
        // The file system has no such reads.
        Err(rustix::io::Errno::INVAL) => Ok(()),
        outcome => Ok(outcome?),
    }
}

#[cfg(not(target_os = "linux"))]
fn bypass_cache(_file: &File, _bypasses: bool) -> io::Result<()> {
    Ok(())
}
