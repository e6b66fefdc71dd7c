//! Finding which of many prefixes a name starts with, without trying each.

use std::collections::BTreeMap;
use std::iter;
use std::ops::Bound::{Included, Unbounded};

/// The entries whose key `name` starts with, longest first. Each search shortens what is left of
/// the name, so there are no more of them than it has bytes, and usually one or two.
pub fn prefixes_of<'a, V>(
    name: &'a [u8],
    map: &'a BTreeMap<Vec<u8>, V>,
) -> impl Iterator<Item = (&'a Vec<u8>, &'a V)> {
    let mut longest = Some(name);
    iter::from_fn(move || {
        loop {
            let bound = longest?;
            let (key, value) = map.range::<[u8], _>((Unbounded, Included(bound))).next_back()?;
            if bound.starts_with(key) {
                longest = key.len().checked_sub(1).map(|length| &name[..length]);
                return Some((key, value));
            }
            // Any longer prefix would sort between the two.
            longest = Some(&name[..iter::zip(bound, key).take_while(|(a, b)| a == b).count()]);
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_what_trying_each_would() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = || Vec::from_iter((0..random.usize(..6)).map(|_| random.u8(..3)));
        for size in 0..200 {
            let (map, name) = (BTreeMap::from_iter((0..size).map(|_| (word(), ()))), word());
            let expected = map.iter().rev().filter(|(key, ())| name.starts_with(key));
            assert!(prefixes_of(&name, &map).eq(expected));
        }
    }
}
