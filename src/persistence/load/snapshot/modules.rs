//! The data that a Redis module saves outside any key, which is passed over.
//!
//! The search module writes some into every snapshot, even if it has never been used.

use std::path::Path;

/// A damaged file could name any number.
const MAX_NAMES: usize = 16;

/// Adds the type name that ends the description of such a record, unless `names` has it.
pub fn note_module(names: &mut Vec<String>, description: &str) {
    let name = description.rsplit(' ').next().unwrap_or(description);
    if names.len() < MAX_NAMES && names.iter().all(|known| known != name) {
        names.push(name.to_owned());
    }
}

/// The warning that the server and every tool give, if there are any names.
pub fn describe_dropped(path: &Path, names: &[String]) -> Option<String> {
    let label = |name: &String| match name.as_str() {
        "scdtype00" | "ft_index0" => format!("{name} (search)"),
        _ => name.clone(),
    };
    (!names.is_empty()).then(|| {
        format!(
            "{} has data that belongs to no key, of the module type {}. It is dropped: what the \
             module kept there, such as index definitions, is lost.",
            path.display(),
            Vec::from_iter(names.iter().map(label)).join(" and ")
        )
    })
}
