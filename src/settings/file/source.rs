//! The config file and standard input, as a source for `config`.
//!
//! That crate's own `File` takes every file for UTF-8, and knows neither lines nor `include`.

use std::path::PathBuf;
use std::sync::Arc;

use config::{ConfigError, Map, Source, Value};
use parking_lot::Mutex;

use super::{Includes, Reader};
use crate::settings::layer::{Layer, collect_alone};

/// They are read when `config` collects them.
#[derive(Clone, Debug, Default)]
pub struct Files {
    pub path: Option<PathBuf>,
    pub reads_standard_input: bool,
    /// Shared with the copy that `config` is given.
    includes: Arc<Mutex<Includes>>,
}

impl Files {
    /// What their `include` lines brought in.
    pub fn includes(&self) -> Includes {
        self.includes.lock().clone()
    }
}

impl Source for Files {
    fn clone_into_box(&self) -> Box<dyn Source + Send + Sync> {
        Box::new(self.clone())
    }

    fn collect(&self) -> Result<Map<String, Value>, ConfigError> {
        collect_alone(self)
    }

    fn collect_to(&self, cache: &mut Value) -> Result<(), ConfigError> {
        let (mut reader, mut assignments) = (Reader::default(), Vec::new());
        if let Some(path) = &self.path {
            assignments.extend(reader.file(path, "the command line")?);
        }
        if self.reads_standard_input {
            assignments.extend(reader.standard_input()?);
        }
        *self.includes.lock() = reader.includes;
        Layer(assignments).collect_to(cache)
    }
}
