//! What a disk holds: names and files, each both as a process sees it and as a power cut would.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::file::{Contents, surviving_share};

/// The data folder, which is there from the start.
pub const ROOT: &str = "/data";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Node {
    Folder,
    File(usize),
}

type Names = BTreeMap<PathBuf, Node>;
/// Names that are set or cleared as one.
type Naming = Vec<(PathBuf, Option<Node>)>;

#[derive(Clone)]
pub struct Volume {
    pub names: Names,
    pub files: BTreeMap<usize, Contents>,
    /// Writes are torn at multiples of this.
    pub sector_bytes: usize,
    pub capacity_bytes: Option<usize>,
    /// As NFS: it reserves no space, and learns late that there is none.
    pub is_remote: bool,
    durable_names: Names,
    unsynced: Vec<Naming>,
}

impl Volume {
    pub fn new(sector_bytes: usize) -> Self {
        let names = Names::from([(ROOT.into(), Node::Folder)]);
        let (durable_names, files, unsynced) = (names.clone(), BTreeMap::new(), Vec::new());
        Self {
            names,
            files,
            sector_bytes,
            capacity_bytes: None,
            is_remote: false,
            durable_names,
            unsynced,
        }
    }

    pub fn file_at(&self, path: &Path) -> Option<usize> {
        if let Node::File(number) = self.names.get(path)? { Some(*number) } else { None }
    }

    pub fn file(&mut self, number: usize) -> &mut Contents {
        self.files.get_mut(&number).expect("a file lasts as long as the process")
    }

    pub fn add_file(&mut self, contents: Contents) -> usize {
        let number = self.files.last_key_value().map_or(0, |(last, _)| last + 1);
        self.files.insert(number, contents);
        number
    }

    pub fn name(&mut self, naming: Naming) {
        apply(&mut self.names, &naming);
        self.unsynced.push(naming);
    }

    pub fn sync_folder(&mut self, folder: &Path) {
        let is_inside = |naming: &mut Naming| naming[0].0.parent() == Some(folder);
        for naming in self.unsynced.extract_if(.., is_inside) {
            apply(&mut self.durable_names, &naming);
        }
    }

    pub fn used_bytes(&self) -> usize {
        numbers(self.names.values()).iter().map(|file| self.files[file].allocated_bytes()).sum()
    }

    pub fn free_bytes(&self) -> usize {
        self.capacity_bytes.map_or(usize::MAX / 2, |most| most.saturating_sub(self.used_bytes()))
    }

    /// Frees the files that no name can lead to, now that no process has them open.
    pub fn end_process(&mut self) {
        let unsynced = self.unsynced.iter().flatten().filter_map(|(_, node)| node.as_ref());
        let named = numbers(self.names.values().chain(self.durable_names.values()).chain(unsynced));
        self.files.retain(|number, _| named.contains(number));
    }

    /// Each unsynced create, rename, link and delete takes effect or not, whatever the others do.
    pub fn cut_power(&mut self, random: &mut Rng) {
        let share = surviving_share(random);
        for naming in self.unsynced.drain(..).filter(|_| random.f32() < share) {
            apply(&mut self.durable_names, &naming);
        }
        self.names.clear();
        for (path, &node) in &self.durable_names {
            if path == Path::new(ROOT) || path.parent().is_some_and(|p| self.names.contains_key(p))
            {
                self.names.insert(path.clone(), node);
            }
        }
        self.durable_names = self.names.clone();
        self.end_process();
        self.files.values_mut().for_each(|file| file.cut_power(self.sector_bytes, random));
    }

    /// Every file's bytes, by its path below the data folder.
    pub fn listing(&self) -> BTreeMap<String, &[u8]> {
        let entry = |path: &PathBuf| {
            let name = path.strip_prefix(ROOT).ok()?.display().to_string();
            Some((name, &self.files[&self.file_at(path)?].cached[..]))
        };
        self.names.keys().filter_map(entry).collect()
    }

    /// Puts a new file in a name's place behind the server's back, or nothing, and syncs all folders.
    pub fn replace(&mut self, name: &str, bytes: Option<Vec<u8>>) {
        let path = Path::new(ROOT).join(name);
        let folders = path.ancestors().skip(1).take_while(|folder| folder.starts_with(ROOT));
        let mut naming = Vec::from_iter(folders.map(|folder| (folder.into(), Some(Node::Folder))));
        naming
            .push((path.clone(), bytes.map(|it| Node::File(self.add_file(Contents::synced(it))))));
        apply(&mut self.names, &naming);
        (self.durable_names, self.unsynced) = (self.names.clone(), Vec::new());
    }

    /// Changes or makes a file behind the server's back, for good.
    pub fn edit(&mut self, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let path = Path::new(ROOT).join(name);
        let number = self.file_at(&path).unwrap_or_else(|| {
            let number = self.add_file(Contents::default());
            self.name(vec![(path.clone(), Some(Node::File(number)))]);
            self.sync_folder(path.parent().expect("it is below the root"));
            number
        });
        let mut bytes = self.file(number).cached.to_vec();
        change(&mut bytes);
        *self.file(number) = Contents::synced(bytes);
    }
}

fn apply(names: &mut Names, naming: &Naming) {
    for (path, node) in naming {
        match node {
            Some(node) => names.insert(path.clone(), *node),
            None => names.remove(path),
        };
    }
}

fn numbers<'a>(nodes: impl Iterator<Item = &'a Node>) -> BTreeSet<usize> {
    nodes
        .filter_map(|node| if let Node::File(number) = node { Some(*number) } else { None })
        .collect()
}
