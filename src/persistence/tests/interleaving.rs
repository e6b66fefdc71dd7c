//! Random writes and defragmentation between the steps of a snapshot, against a model that shares no
//! code with the engine.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use fastrand::Rng;

use super::Rig;
use crate::dispatch::testing::{Contents, START_MS};
use crate::engine::{Order, Purpose, Shutdown};
use crate::keyspace::Sweep;

const DATABASES: usize = 3;
const KEYS: usize = 1500;

#[derive(Clone)]
enum Value {
    String(String),
    List(VecDeque<String>),
    Hash(BTreeMap<String, String>),
}

#[derive(Default)]
struct Model {
    databases: [BTreeMap<String, (Value, Option<u64>)>; DATABASES],
    selected: usize,
    elapsed_ms: u64,
}

impl Model {
    fn contents(&self) -> Contents {
        let mut contents = Contents::new();
        for (number, database) in self.databases.iter().enumerate() {
            for (key, (value, deadline)) in database {
                let (kind, mut elements): (_, Vec<_>) = match value {
                    Value::String(text) => ("string", vec![text.clone()]),
                    Value::List(items) => ("list", items.iter().cloned().collect()),
                    Value::Hash(fields) => {
                        ("hash", fields.iter().map(|(f, v)| format!("{f}={v}")).collect())
                    }
                };
                if kind == "hash" {
                    elements.sort();
                }
                contents.insert((number, key.clone()), (kind, elements, *deadline));
            }
        }
        contents
    }

    fn set_strings(&mut self, keys: Range<usize>, value: &str) -> String {
        let mut request = "MSET".to_owned();
        for key in keys.map(|number| format!("k{number}")) {
            request += &format!(" {key} {value}");
            self.databases[self.selected].insert(key, (Value::String(value.into()), None));
        }
        request
    }

    fn set_fields(&mut self, key: &str, fields: Range<usize>, value: &str) -> String {
        let entry = self.databases[self.selected].entry(key.into());
        let mut request = format!("HSET {key}");
        let (held, _) = entry.or_insert((Value::Hash(BTreeMap::new()), None));
        for field in fields.map(|number| format!("f{number}")) {
            request += &format!(" {field} {value}");
            if let Value::Hash(hash) = held {
                hash.insert(field, value.into());
            }
        }
        request
    }

    fn push(&mut self, key: &str, count: usize, value: &str) -> String {
        let entry = self.databases[self.selected].entry(key.into());
        if let (Value::List(list), _) = entry.or_insert((Value::List(VecDeque::new()), None)) {
            list.extend(std::iter::repeat_n(value.to_owned(), count));
        }
        format!("RPUSH {key}{}", format!(" {value}").repeat(count))
    }

    /// Makes a random change, and returns the requests that make the same one.
    fn change(&mut self, random: &mut Rng, rig: &Rig) -> String {
        let mut any_key = || match random.u8(..4) {
            0 => ["hash", "list"][random.usize(..2)].to_owned(),
            _ => format!("k{}", random.usize(..KEYS)),
        };
        let (key, other) = (any_key(), any_key());
        let (value, first) = (format!("v{}", random.u32(..)), random.usize(..KEYS));
        let (target, now_ms) = (random.usize(..DATABASES), START_MS + self.elapsed_ms);
        let database = &mut self.databases[self.selected];
        match random.u8(..100) {
            0..20 => self.set_strings(first..first + 1, &value),
            20..24 => self.set_strings(first..first + 300, &value),
            24..28 => {
                let keys: Vec<_> =
                    (first..first + 500).map(|number| format!("k{number}")).collect();
                keys.iter().for_each(|key| drop(database.remove(key)));
                format!("DEL {}", keys.join(" "))
            }
            28..48 => self.set_fields("hash", first..first + 3, &value),
            48..56 => self.push("list", 5, &value),
            56..64 => {
                if let Some((Value::List(list), _)) = database.get_mut("list") {
                    list.drain(..list.len().min(7));
                }
                database
                    .retain(|_, (value, _)| !matches!(value, Value::List(list) if list.is_empty()));
                "LPOP list 7".into()
            }
            64..70 => {
                let entry =
                    database.entry(key.clone()).or_insert((Value::String(String::new()), None));
                if let Value::String(text) = &mut entry.0 {
                    *text += &value;
                }
                format!("APPEND {key} {value}")
            }
            70..75 => {
                database.remove(&key).map(|entry| database.insert(other.clone(), entry));
                format!("RENAME {key} {other}")
            }
            75..78 => {
                database.get(&key).cloned().map(|entry| database.insert(other.clone(), entry));
                format!("COPY {key} {other} REPLACE")
            }
            78..83 => {
                if !self.databases[target].contains_key(&key)
                    && let Some(entry) = self.databases[self.selected].remove(&key)
                {
                    self.databases[target].insert(key.clone(), entry);
                }
                format!("MOVE {key} {target}")
            }
            83..91 => {
                database.entry(key.clone()).and_modify(|entry| entry.1 = Some(now_ms + 15));
                format!("PEXPIRE {key} 15")
            }
            91..95 => {
                self.elapsed_ms += 10;
                for database in &mut self.databases {
                    database.retain(|_, (_, deadline)| deadline.is_none_or(|at| at >= now_ms + 10));
                }
                let mut engine = rig.engine.lock();
                engine.host.sleep(std::time::Duration::from_millis(10));
                engine.expire_due(usize::MAX);
                String::new()
            }
            95..97 => {
                self.selected = target;
                format!("SELECT {target}")
            }
            97..99 => {
                self.databases.swap(0, target);
                format!("SWAPDB 0 {target}")
            }
            _ => {
                database.clear();
                "FLUSHDB".into()
            }
        }
    }

    /// Fills the selected database, with a hash and a list that are big enough to be streamed.
    fn fill(&mut self, rig: &mut Rig) {
        for key in ["hash", "list"] {
            self.databases[self.selected].remove(key);
        }
        let (long, mut requests) = ("x".repeat(500), vec!["DEL hash list".to_owned()]);
        for first in (0..KEYS).step_by(100) {
            requests.push(self.set_strings(first..first + 100, "filled"));
            requests.push(self.set_fields("hash", first..first + 100, &long));
            requests.push(self.push("list", 100, &long));
        }
        requests.iter().for_each(|request| drop(rig.run(request)));
    }
}

fn interleave(seed: u64, settings: &str) {
    let (mut random, mut model, mut rig) =
        (Rng::with_seed(seed), Model::default(), Rig::new(false));
    assert_eq!(rig.run(&format!("CONFIG SET {settings}")), "+OK");
    let mut sweep = Sweep::default();
    for round in 0..4 {
        model.fill(&mut rig);
        let at_cut = model.contents();
        assert_eq!(rig.run("BGSAVE"), "+Background saving started");
        // The second save is given up half way, which the third must not notice.
        let fails_at = (round == 1).then(|| random.usize(2..4));
        for step in 0.. {
            if fails_at == Some(step) {
                rig.engine.lock().persistence.order(Order::Shutdown(Shutdown::default()), None);
                rig.step();
                rig.engine.lock().end_order(Ok(()));
            }
            for _ in 0..random.usize(..12) {
                let requests = model.change(&mut random, &rig);
                rig.run(&requests);
            }
            // Here every page counts as sparse, so all that may move does.
            for _ in 0..random.usize(..12) {
                if !rig.engine.lock().keyspace.repack(&mut sweep, &|_| true) {
                    sweep = Sweep::default();
                }
            }
            if !rig.step() {
                break;
            }
        }
        assert!(fails_at.is_some() || rig.saved_contents() == at_cut, "seed {seed}, round {round}");
        assert!(rig.contents() == model.contents(), "memory, with seed {seed} in round {round}");
    }
}

#[test]
fn the_file_equals_the_model_at_the_cut() {
    (0..3).for_each(|seed| interleave(seed, "rdbcompression no"));
}

#[test]
fn the_file_equals_the_model_at_the_cut_when_writers_must_wait() {
    (3..5).for_each(|seed| interleave(seed, "snapshot-buffer-limit 1 rdbcompression lz4"));
}

#[test]
fn writes_to_other_keys_never_wait_for_a_big_value() {
    let (mut model, mut rig) = (Model::default(), Rig::new(false));
    rig.run("CONFIG SET snapshot-buffer-limit 512kb rdbcompression no");
    let long = "x".repeat(500);
    for first in (0..8000).step_by(100) {
        rig.run(&model.set_fields("hash", first..first + 100, &long));
        rig.run(&model.set_strings(first..first + 100, &long));
    }
    let at_cut = model.contents();
    rig.engine.lock().start_snapshot(Purpose::Save, None);
    rig.run("HSET hash f0 first");
    rig.step();
    let mut parked_bytes = 0;
    for first in (0..8000).step_by(200) {
        rig.run(&model.set_strings(first..first + 200, "new"));
        assert!(!rig.engine.lock().keyspace.is_over_snapshot_budget());
        rig.step();
        let parked = rig.folder.path().join("temp-perdura-dump.rdb.parked").metadata();
        parked_bytes = parked.map_or(parked_bytes, |metadata| metadata.len());
    }
    rig.settle();
    assert!(parked_bytes > 1 << 20, "more than the budget was handed over meanwhile");
    assert!(rig.saved_contents() == at_cut);
}
