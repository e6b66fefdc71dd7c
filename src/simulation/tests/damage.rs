//! Every flipped bit and every truncation of a small folder.
//!
//! A start that serves is held against the model, which after a clean stop allows only the full
//! data. Nothing can show that a log was cut between two commits, so there a prefix will do.

use super::super::machine::Machine;
use super::super::model::Crash;
use super::logged;

fn damage_everything(settings: &str) {
    let mut origin = logged(settings, Crash::Kill);
    origin.start().run("RPUSH list aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa; BGREWRITEAOF");
    origin.restart(Crash::Kill).run("INCR n; MULTI; DEL list; INCR n; EXEC; SHUTDOWN SAVE");
    origin.crash(Crash::PowerCut);
    let files = origin.volume.listing();
    assert_eq!(files.len(), 4, "a snapshot, a manifest, a base and an increment");
    for (name, bytes) in files {
        let copy = || -> Machine {
            let mut machine = origin.fork(0);
            machine.settings.appendonly = name != "dump.rdb";
            machine
        };
        let mut refusals = 0;
        for bit in 0..bytes.len() * 8 {
            let flip = |bytes: &mut Vec<u8>| bytes[bit / 8] ^= 1 << (bit % 8);
            refusals += usize::from(!copy().serves_despite_damage(&name, flip));
        }
        assert!(refusals > bytes.len() * 4, "{name}: {refusals}");
        for length in 0..bytes.len() {
            let (mut machine, is_increment) = (copy(), name.ends_with("incr.aof"));
            machine.model.lock().excuse(is_increment, is_increment);
            let serves = machine.serves_despite_damage(&name, |bytes| bytes.truncate(length));
            assert!(serves || !is_increment, "{name} cut at {length}");
        }
    }
}

#[test]
fn with_lzf() {
    damage_everything("rdbcompression yes");
}

#[test]
fn with_lz4() {
    damage_everything("rdbcompression lz4");
}

#[test]
fn with_a_base_of_commands_and_no_trailing_checksum() {
    damage_everything("aof-use-rdb-preamble no rdbchecksum no aof-timestamp-enabled yes");
}
