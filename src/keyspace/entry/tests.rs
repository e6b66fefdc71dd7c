use super::*;
use crate::value::{Editor, Limits, Type};

fn text(entry: &Entry) -> Vec<u8> {
    Str::downcast(entry.value()).unwrap().text().to_vec()
}

fn append(entry: &mut Entry, bytes: &[u8]) {
    let mut editor = Editor::for_tests(Limits::default());
    entry.edit(|value| {
        let mut string = editor.edit(Str::downcast_mut(value).unwrap());
        (true, string.write_at(string.view().len(), bytes))
    });
}

#[test]
fn a_small_key_fits_the_documented_sizes() {
    let (key, value) = (b"key:000000000001", StrRef::new(b"val:000000000001"));
    assert_eq!(Entry::string(key, value, None).size(), 38);
    assert_eq!(Entry::string(key, value, Some(4_000_000_000_000)).size(), 48);
    assert_eq!(Entry::string(key, StrRef::new(b"1000"), None).size(), 24);
}

#[test]
fn a_key_never_takes_a_document_into_a_much_bigger_size_class() {
    let entry = |key: &[u8], len| Entry::new(key, Json::Text(vec![b'1'; len]).into(), None);
    assert!(entry(b"key", 2040).is_shared());
    assert!(!entry(b"key", 250).is_shared() && !entry(b"key", 2049).is_shared());
    assert!(!entry(b"key", 2000).duplicate(&[b'k'; 100], Some(1)).is_shared());
}

#[test]
fn every_shape_keeps_its_parts_through_every_change() {
    let deadlines = [None, Some(1), Some((1 << 48) - 1), Some(1 << 48), Some(i64::MAX as u64)];
    for key_length in [0, 255, 256] {
        for value_length in [0, 255, 256, 512, 4096, 4097] {
            for (first, second) in deadlines.into_iter().flat_map(|a| deadlines.map(|b| (a, b))) {
                let (key, mut value) = (vec![b'k'; key_length], vec![b'v'; value_length]);
                let mut entry = Entry::string(&key, StrRef::new(&value), first);
                entry.set_mark(true);
                entry.set_access(0xab_cdef);
                assert_eq!((entry.deadline(), entry.is_timed()), (first, first.is_some()));

                entry.set_deadline(second);
                append(&mut entry, b"!");
                value.push(b'!');
                assert_eq!((entry.key(), text(&entry)), (&key[..], value));
                assert_eq!((entry.deadline(), entry.is_timed()), (second, second.is_some()));
                assert_eq!((entry.mark(), entry.access()), (true, 0xab_cdef));
            }
        }
    }
}

#[test]
fn an_edit_leaves_other_holders_of_the_value_alone() {
    let original = vec![b'v'; 5000];
    let mut entry = Entry::string(b"key", StrRef::new(&original), None);
    let copy = entry.duplicate(b"copy", None);
    assert!(Arc::ptr_eq(&entry.share().unwrap(), &copy.share().unwrap()));
    append(&mut entry, b"!");
    assert_eq!((text(&entry).len(), text(&copy)), (5001, original));
    assert_eq!(Arc::strong_count(&copy.into_shared().unwrap()), 1);
}
