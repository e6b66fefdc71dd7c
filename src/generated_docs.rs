//! Keeping the generated parts of `docs/` in step with the tables that they come from.

const MARKER: &str = "<!-- The rest is generated: UPDATE_DOCS=1 cargo test --lib reference -->\n";

/// Checks that a page ends with `generated` after its marker or, with `UPDATE_DOCS` set, makes it so.
#[track_caller]
pub fn check(name: &str, generated: &str) {
    let path = format!("{}/docs/{name}", env!("CARGO_MANIFEST_DIR"));
    let page = std::fs::read_to_string(&path).unwrap();
    let (prose, _) =
        page.split_once(MARKER).expect("the page marks where its generated part starts");
    let current = format!("{prose}{MARKER}{generated}");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, current).unwrap();
    } else {
        assert!(page == current, "docs/{name} is stale: {MARKER}");
    }
}
