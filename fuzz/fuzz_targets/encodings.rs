//! Whatever passes for a listpack, ziplist, zipmap or intset behaves like a plain collection under
//! walks and edits, and LZF gives back what it was given.

#![no_main]

use std::collections::BTreeSet;

use perdura_fuzz as _;
use perdura_storage_format::intset::{Intset, IntsetRef};
use perdura_storage_format::legacy::{ziplist_to_listpack, zipmap_to_listpack};
use perdura_storage_format::listpack::{Element, Listpack, ListpackRef, Position, TwoEnded};
use perdura_storage_format::lzf;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((edits, bytes)) = input.split_first_chunk::<8>() else { return };
    // Most mutations change the size, which a listpack and a ziplist begin with.
    let mut resized = bytes.to_vec();
    if let Some(size) = resized.first_chunk_mut() {
        *size = (bytes.len() as u32).to_le_bytes();
    }
    let listpacks = [
        ListpackRef::validate(bytes).ok().map(Listpack::from),
        ListpackRef::validate(&resized).ok().map(Listpack::from),
        ziplist_to_listpack(&resized).ok(),
        zipmap_to_listpack(bytes).ok(),
    ];
    listpacks.into_iter().flatten().for_each(|listpack| edit_listpack(&listpack, edits));
    if let Ok(intset) = IntsetRef::validate(bytes) {
        edit_intset(intset, edits);
    }
    check_lzf(bytes, u16::from_le_bytes([edits[0], edits[1]]).into());
});

fn edit_listpack(original: &Listpack, edits: &[u8; 8]) {
    let mut model: Vec<_> = original.view().iter().collect();
    let mut listpack = TwoEnded::from(original.clone());
    walk_listpack(listpack.view(), &model);
    for &[kind, number] in edits.as_chunks().0 {
        let index = usize::from(number) % (model.len() + 1);
        let position = listpack.view().skip(Position::START, index);
        let element = match kind >> 7 {
            0 => Element::Integer(integer(number, kind >> 1)),
            _ => Element::Bytes(&[b'x'; 255][..number.into()]),
        };
        match kind % 6 {
            0 => {
                listpack.push_front(element);
                model.insert(0, element);
            }
            1 => {
                listpack.remove_front(index);
                model.drain(..index);
            }
            2 if index < model.len() => {
                listpack.edit(|listpack| listpack.replace(position, element));
                model[index] = element;
            }
            3 => {
                listpack.edit(|listpack| listpack.remove(position, 2));
                model.drain(index..model.len().min(index + 2));
            }
            4 => {
                listpack.edit(|listpack| {
                    let mut tail = listpack.split_off(position);
                    tail.append(listpack.view());
                    tail.retain(|other| other != element);
                    *listpack = tail;
                });
                model.rotate_left(index);
                model.retain(|other| *other != element);
            }
            _ => {
                listpack.edit(|listpack| listpack.insert(position, &[element]));
                model.insert(index, element);
            }
        }
        walk_listpack(listpack.view(), &model);
    }
}

fn walk_listpack(listpack: ListpackRef<'_>, model: &[Element<'_>]) {
    assert_eq!(ListpackRef::validate(listpack.as_bytes()).map(ListpackRef::len), Ok(model.len()));
    assert!(listpack.iter().eq(model.iter().copied()));
    assert!(listpack.iter().rev().eq(model.iter().rev().copied()));
    for index in [model.len() / 3, model.len() * 2 / 3, model.len()] {
        assert_eq!(listpack.get(index), model.get(index).copied());
        let Some(&element) = model.get(index) else { continue };
        let first = model.iter().position(|other| *other == element).unwrap();
        assert_eq!(listpack.find(element, 1), listpack.seek(first));
    }
}

fn edit_intset(original: IntsetRef<'_>, edits: &[u8; 8]) {
    let (mut intset, mut model) = (Intset::from(original), BTreeSet::from_iter(original.iter()));
    for &[kind, number] in edits.as_chunks().0 {
        let member = original.get(number.into()).unwrap_or(integer(number, kind >> 1));
        assert_eq!(intset.view().contains(member), model.contains(&member));
        match kind & 1 {
            0 => assert_eq!(intset.insert(member), model.insert(member)),
            _ => assert_eq!(intset.remove(member), model.remove(&member)),
        }
        let intset = IntsetRef::validate(intset.view().as_bytes()).unwrap();
        assert!(intset.iter().eq(model.iter().copied()));
    }
}

/// An integer of any width and either sign.
fn integer(digits: u8, shift: u8) -> i64 {
    i64::from(digits.cast_signed()).wrapping_shl(shift.into())
}

fn check_lzf(bytes: &[u8], claimed_len: usize) {
    let mut out = b"kept".to_vec();
    let added_len = lzf::decompress(bytes, claimed_len, &mut out).map_or(0, |()| claimed_len);
    assert_eq!(out.strip_prefix(b"kept").map(<[u8]>::len), Some(added_len));

    let (mut packed, mut unpacked) = (Vec::new(), Vec::new());
    if lzf::Compressor::new().compress(bytes, &mut packed, claimed_len) {
        assert!(packed.len() <= claimed_len);
        assert_eq!(lzf::decompress(&packed, bytes.len(), &mut unpacked), Ok(()));
        assert_eq!(unpacked, bytes);
    }
}
