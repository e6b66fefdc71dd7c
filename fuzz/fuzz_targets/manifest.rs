//! A manifest names no file outside its folder, and is read back as it is written.

#![no_main]

use std::path::Path;

use perdura_fuzz as _;
use perdura_storage_format::manifest::{Lineage, Manifest};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let Ok(mut manifest) = Manifest::parse(file) else { return };
    for file in manifest.base.iter().chain(&manifest.increments).chain(&manifest.history) {
        assert_eq!(Path::new(&file.name).file_name(), Some(file.name.as_ref()));
    }
    let number = u64::from_le_bytes(*file.last_chunk().unwrap());
    for lineage in [manifest.lineage, None, Some(Lineage { history: number, base_commit: !number })]
    {
        manifest.lineage = lineage;
        assert_eq!(Manifest::parse(&manifest.to_bytes()).as_ref(), Ok(&manifest));
    }
});
