//! An operator or a mount that makes files appear and vanish under a running server.

use fastrand::Rng;

use super::disk::Volume;
use super::machine::Machine;
use super::model::Crash;

/// The key that only the foreign files have.
pub const FOREIGN_KEY: &str = "foreign";

#[derive(Clone)]
pub struct Intruder {
    /// The names and contents of files that the server has neither written nor loaded.
    pub planted: Vec<(String, Vec<u8>)>,
    pub count: usize,
    random: Rng,
}

impl Intruder {
    pub fn new(random: Rng) -> Self {
        Self { planted: Vec::new(), count: 0, random }
    }

    pub fn intrude(&mut self, volume: &mut Volume) {
        self.assert_nothing_is_destroyed(volume);
        self.count += 1;
        let mut names = Vec::from_iter(volume.listing().into_keys());
        // To delete what the server has set aside would be the operator's own doing.
        names.retain(|name| !name.contains("superseded-"));
        let any_name = self.random.choice(&names).filter(|_| self.random.bool()).cloned();
        let in_log = names.iter().filter(|name| name.starts_with("appendonlydir/"));
        match self.random.u8(..8) {
            0..3 => self.random.choice(&names).iter().for_each(|name| volume.replace(name, None)),
            3 => in_log.for_each(|name| volume.replace(name, None)),
            // A disk is mounted over the log's folder.
            4 => {
                in_log.for_each(|name| volume.replace(name, None));
                let log = self.foreign_files().into_iter().filter(|(name, _)| name.contains('/'));
                log.for_each(|(name, bytes)| self.plant(volume, name, bytes));
            }
            _ => {
                let files = self.foreign_files();
                let (name, bytes) = self.random.choice(files).expect("a folder has files");
                // Perhaps one that the next rewrite would use.
                let name = name.replace(".2.", &format!(".{}.", self.random.u8(1..8)));
                // An unfinished file holds no data by its name, and a generation's are not read.
                let is_fair =
                    |name: &String| !name.contains("temp-") && !name.contains("generation");
                self.plant(volume, any_name.filter(is_fair).unwrap_or(name), bytes);
            }
        }
        self.planted.retain(|(_, bytes)| holds(volume, bytes));
    }

    #[track_caller]
    pub fn assert_nothing_is_destroyed(&self, volume: &Volume) {
        for (name, bytes) in &self.planted {
            assert!(holds(volume, bytes), "the foreign file that was put at {name} is destroyed");
        }
    }

    fn plant(&mut self, volume: &mut Volume, name: String, bytes: Vec<u8>) {
        tracing::trace!("a foreign file appears as {name}");
        volume.replace(&name, Some(bytes.clone()));
        self.planted.push((name, bytes));
    }

    /// The data folder of another server.
    fn foreign_files(&mut self) -> Vec<(String, Vec<u8>)> {
        let (seed, silence) = (self.random.u64(..), tracing::subscriber::NoSubscriber::new());
        let _untraced = tracing::subscriber::set_default(silence);
        let mut other = Machine::new(seed, "");
        let process = other.start();
        process.run(&format!("SET {FOREIGN_KEY} {seed}; SAVE; BGREWRITEAOF"));
        process.run(&format!("APPEND {FOREIGN_KEY} {seed}; SHUTDOWN"));
        other.crash(Crash::Kill);
        other.volume.listing().into_iter().map(|(name, bytes)| (name, bytes.to_vec())).collect()
    }
}

fn holds(volume: &Volume, bytes: &[u8]) -> bool {
    volume.listing().values().any(|&found| found == bytes)
}
