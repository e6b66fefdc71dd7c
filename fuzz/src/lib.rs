//! What the fuzz targets and the seeding program share.

mod allocator;
pub mod data;
pub mod files;

use perdura_storage_format::log::Commands;

/// The words of each command in `payload`, or `None` if one is malformed.
pub fn parse_commands(payload: &[u8]) -> Option<Vec<Vec<&[u8]>>> {
    let (mut commands, mut words, mut parsed) = (Commands::new(payload), Vec::new(), Vec::new());
    while commands.next_into(&mut words).ok()? {
        parsed.push(words.iter().map(|word| &payload[word.clone()]).collect());
    }
    Some(parsed)
}
