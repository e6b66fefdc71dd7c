//! Requests with blanks, as `data.txt` and `cases.txt` hold them.
//!
//! | Blank        | Stands for                                                        |
//! |--------------|-------------------------------------------------------------------|
//! | `@key`       | A copy of the value that `data.txt` made under `key`              |
//! | `{n}`        | The number of elements in each value                              |
//! | `{i}`        | The request's place in its pipeline                               |
//! | `{r}`        | A random number below `{n}`                                       |
//! | `{serial}`   | A number above `{n}` that no other place or round has, and rising |
//! | `{fraction}` | A seventh of `{i}`                                                |
//! | `{text}`     | Ten bytes for each element                                        |
//! | `{object}`   | An empty JSON object                                              |
//! | `{dump:key}` | What the server answers to `DUMP key`                             |

use std::collections::HashMap;

use crate::client::encode;

/// The most requests in a pipeline.
pub const MAX_DEPTH: usize = 1024;

/// Requests separated by ` ; `.
#[derive(Clone, Copy)]
pub struct Script(pub &'static str);

/// What fills the blanks.
pub struct Blanks {
    pub elements: usize,
    /// How many copies of each `@key` the places of a pipeline are spread over.
    pub copies: usize,
    pub round: usize,
    /// The long blanks, by name.
    pub payloads: HashMap<String, Vec<u8>>,
}

/// The lines of a file that are neither empty nor comments.
pub fn lines(file: &'static str) -> impl Iterator<Item = &'static str> {
    file.lines().filter(|line| !line.is_empty() && !line.starts_with('#'))
}

impl Blanks {
    pub fn new(elements: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(0);
        let text = Vec::from_iter((0..10 * elements).map(|_| random.alphanumeric() as u8));
        Self { elements, copies: 1, round: 0, payloads: HashMap::from([("text".into(), text)]) }
    }

    fn fill(&self, word: &str, place: usize, random: &mut fastrand::Rng) -> Vec<u8> {
        if word.starts_with('@') {
            return format!("{word}:{}", place % self.copies).into_bytes();
        }
        let mut filled = Vec::new();
        for (index, part) in word.split(['{', '}']).enumerate() {
            let mut push = |number: usize| filled.extend(number.to_string().bytes());
            match part {
                _ if index % 2 == 0 => filled.extend(part.bytes()),
                "object" => filled.extend(b"{}"),
                "n" => push(self.elements),
                "i" => push(place),
                "r" => push(random.usize(..self.elements)),
                "serial" => push(self.elements + (self.round + 1) * MAX_DEPTH + place),
                "fraction" => filled.extend((place as f64 / 7.0).to_string().bytes()),
                name => filled.extend_from_slice(&self.payloads[name]),
            }
        }
        filled
    }
}

impl Script {
    /// The script's requests for each place below `depth`. Every server gets the same numbers.
    pub fn pipeline(self, blanks: &Blanks, depth: usize) -> Vec<u8> {
        let (mut bytes, mut random) = (Vec::new(), fastrand::Rng::with_seed(blanks.round as u64));
        for place in 0..depth {
            for request in self.0.split(" ; ").filter(|request| !request.is_empty()) {
                let words = request.split(' ').map(|word| blanks.fill(word, place, &mut random));
                let words = Vec::from_iter(words);
                encode(&mut bytes, &Vec::from_iter(words.iter().map(Vec::as_slice)));
            }
        }
        bytes
    }

    /// The keys that it uses copies of.
    pub fn copied_keys(self) -> impl Iterator<Item = &'static str> {
        self.0.split(' ').filter_map(|word| word.strip_prefix('@'))
    }

    pub fn dumped_keys(self) -> impl Iterator<Item = &'static str> {
        self.0.split(' ').filter_map(|word| word.strip_prefix("{dump:")?.strip_suffix('}'))
    }

    pub fn depends_on_size(self) -> bool {
        ["@", "{n}", "{r}", "{text}", "{dump:"].iter().any(|blank| self.0.contains(blank))
    }

    /// Whether it starts with the command or subcommand that has a name such as `xinfo|groups`.
    pub fn calls(self, name: &str) -> bool {
        let mut words = self.0.split(' ');
        name.split('|').all(|part| words.next().is_some_and(|it| it.eq_ignore_ascii_case(part)))
    }
}
