//! Any bytes give good records up to the first damage, and any cut of our own log is a torn tail.

#![no_main]

use perdura_fuzz::{files, parse_commands};
use perdura_storage_format::log::write_command;
use perdura_storage_format::log::{Damage, DamageKind, Reader, Record, intact_commits};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [style, bytes @ ..] = input else { return };
    check_any_file(bytes, style & 1 != 0);
    check_own_file(bytes, *style);
});

fn read(file: &[u8], is_ours: bool) -> (Vec<Record<'_>>, Option<Damage>) {
    let mut damage = None;
    let reader = Reader::new(file, 0).written_by_us(is_ours);
    (reader.filter_map(|item| item.map_err(|found| damage = Some(found)).ok()).collect(), damage)
}

fn check_any_file(file: &[u8], is_ours: bool) {
    let (records, damage) = read(file, is_ours);
    let intact: Vec<_> = intact_commits(file, 0).collect();
    let mut end = 0;
    for record in &records {
        assert!(record.offset >= end && file[record.offset..record.end].ends_with(record.payload));
        let commands = parse_commands(record.payload);
        assert!(if record.header.is_some() { intact.contains(record) } else { commands.is_some() });
        end = record.end;
    }
    if let Some(damage) = damage {
        assert_eq!(damage.offset, end);
        assert_eq!(read(&file[..end], is_ours), (records, None), "cutting there mends the file");
    }
}

/// Mutation cannot forge a checksum, so here the input becomes the words of real commits.
fn check_own_file(text: &[u8], cut_share: u8) {
    let commands: Vec<Vec<_>> = (text.split(|&byte| byte == b';').take(8))
        .map(|command| command.splitn(4, |&byte| byte == b' ').collect())
        .collect();
    let mut file = Vec::new();
    for (sequence, words) in (1..).zip(&commands) {
        let mut payload = Vec::new();
        write_command(&mut payload, words);
        files::append_commit(&mut file, sequence, &payload);
    }
    let (records, damage) = read(&file, true);
    let parsed = records.iter().flat_map(|record| parse_commands(record.payload).unwrap());
    assert_eq!((parsed.collect(), damage), (commands, None));

    let cut = file.len() * usize::from(cut_share) / 256;
    let (prefix, damage) = read(&file[..cut], true);
    assert!(prefix.iter().eq(records.iter().take_while(|record| record.end <= cut)));
    assert!(damage.is_none_or(|damage| damage.kind == DamageKind::TornTail), "{damage:?}");
}
