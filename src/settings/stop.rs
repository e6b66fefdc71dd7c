//! The value of `shutdown-on-sigterm` and `shutdown-on-sigint`.

use super::kind::{Choice, Form, Kind, Shape};

bitflags::bitflags! {
    /// The options of `SHUTDOWN`.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct StopOptions: u8 {
        const SAVE = 1 << 0;
        const NO_SAVE = 1 << 1;
        const NOW = 1 << 2;
        const FORCE = 1 << 3;
    }
}

const WORDS: Choice<StopOptions> = Choice(&[
    ("default", StopOptions::empty()),
    ("save", StopOptions::SAVE),
    ("nosave", StopOptions::NO_SAVE),
    ("now", StopOptions::NOW),
    ("force", StopOptions::FORCE),
]);

/// Reads [`StopOptions`].
pub struct StopWords;

impl Form for StopWords {
    fn allowed(&self) -> String {
        format!("any of {}", WORDS.allowed())
    }

    fn shape(&self) -> Shape {
        Shape::Words
    }
}

impl Kind<StopOptions> for StopWords {
    fn parse(&self, text: &str) -> Result<StopOptions, String> {
        let words = text.split_ascii_whitespace().chain(text.trim().is_empty().then_some(""));
        let options: StopOptions = words.map(|word| WORDS.parse(word)).collect::<Result<_, _>>()?;
        if options.contains(StopOptions::SAVE | StopOptions::NO_SAVE) {
            return Err("shutdown options SAVE and NOSAVE can't be used simultaneously".into());
        }
        Ok(options)
    }

    fn render(&self, value: &StopOptions) -> String {
        let options = value.iter().chain(value.is_empty().then_some(*value));
        Vec::from_iter(options.map(|option| WORDS.render(&option))).join(" ")
    }
}
