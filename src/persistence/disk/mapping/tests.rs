//! A file that is truncated under its mapping raises a real SIGBUS.
#![allow(unsafe_code)]

use std::fs::File;
use std::hint::black_box;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::{env, thread};

use super::*;

const LENGTH: usize = 1 << 20;

fn mapped_ones() -> (File, Mapped) {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(&vec![1; LENGTH]).unwrap();
    let mapping = OsMapping::new(file.try_clone().unwrap()).unwrap();
    (file, Mapped::new(Path::new("ones"), mapping))
}

fn sum(bytes: &[u8]) -> usize {
    bytes.iter().map(|&byte| usize::from(byte)).sum()
}

#[test]
fn a_failed_page_is_an_error_whatever_the_reader_made_of_it() {
    let ((file, mapped), (_, other)) = (mapped_ones(), mapped_ones());
    let outcome = mapped.try_read(|bytes| {
        file.set_len(LENGTH as u64 / 2).unwrap();
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| assert_eq!(sum(bytes), LENGTH / 2));
            }
        });
        // With its length back, only the handler knows.
        file.set_len(LENGTH as u64).unwrap();
        Err::<(), _>(io::Error::other("a torn tail"))
    });
    let text = outcome.unwrap_err().to_string();
    assert!(text.starts_with("cannot read ones at byte 524288: Input/output error"), "{text}");
    assert_eq!(other.read(sum).unwrap(), LENGTH);
    drop(mapped);
    assert_eq!(mapped_ones().1.scanned().unwrap().read(sum).unwrap(), LENGTH);
}

#[test]
fn a_truncation_within_the_last_page_is_an_error_too() {
    let (file, mapped) = mapped_ones();
    file.set_len(LENGTH as u64 - 1).unwrap();
    let text = mapped.read(sum).unwrap_err().to_string();
    assert!(text.ends_with("at byte 1048575: the file has shrunk since it was opened"), "{text}");
}

#[test]
fn a_fault_in_a_mapping_that_is_not_ours_still_ends_the_process() {
    const IS_CHILD: &str = "FAULT_IN_FOREIGN_MAPPING";
    if env::var_os(IS_CHILD).is_some() {
        let no_core = rustix::process::Rlimit { current: Some(0), maximum: Some(0) };
        rustix::process::setrlimit(rustix::process::Resource::Core, no_core).unwrap();
        let (file, _ours) = mapped_ones();
        // SAFETY: the read below is meant to end the process.
        let foreign = unsafe { memmap2::Mmap::map(&file) }.unwrap();
        file.set_len(0).unwrap();
        black_box(sum(&foreign));
        return;
    }
    let mut child = Command::new(env::current_exe().unwrap());
    let output = child.arg("a_fault_in_a_mapping_that_is_not_ours").env(IS_CHILD, "1").output();
    assert_eq!(output.unwrap().status.signal(), Some(libc::SIGBUS));
}
