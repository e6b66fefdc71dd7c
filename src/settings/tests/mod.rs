mod changing;
mod loading;
mod reference;
mod rewriting;

use std::ffi::OsString;
use std::path::PathBuf;

use super::lists::SaveRule;
use super::*;

/// A folder of settings files. `@` stands for its path, in files, arguments and errors.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn with(name: &str, text: &str) -> Self {
        Self::new().and(name, text)
    }

    fn and(self, name: &str, text: &str) -> Self {
        self.write(name, self.expand(text).as_bytes());
        self
    }

    fn prefix(&self) -> String {
        format!("{}/", self.0.path().display())
    }

    fn expand(&self, text: &str) -> String {
        text.replace("@/", &self.prefix())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    fn load_with(&self, arguments: &str, variables: &[(&str, &str)]) -> Result<Loaded, String> {
        let arguments = words::split(arguments.as_bytes()).unwrap().into_iter();
        let arguments = arguments.map(|word| self.expand(str::from_utf8(&word).unwrap()).into());
        let variables = variables.iter().map(|&(name, value)| (OsString::from(name), value.into()));
        load(arguments, variables).map_err(|error| error.to_string().replace(&self.prefix(), "@/"))
    }

    fn load(&self, arguments: &str) -> Result<Settings, String> {
        self.load_with(arguments, &[]).map(|loaded| loaded.settings)
    }
}

fn get(settings: &Settings, name: &str) -> String {
    settings.values(|known| known == name).pop().unwrap().1
}

fn set(settings: &Settings, pairs: &[(&str, &str)]) -> Result<Settings, String> {
    let pairs: Vec<_> =
        pairs.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())).collect();
    settings.changed(&pairs, false).map_err(|error| error.to_string())
}
