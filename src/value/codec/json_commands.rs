//! A JSON document as commands, none of which is much longer than a leaf of its tree.

use perdura_storage_format::log::write_command;

use super::dump;
use crate::value::ValueRef;
use crate::value::json::{Batch, Batches, JsonRef, JsonType, MAX_REQUEST_DEPTH};
use crate::value::json::{Json, Member, Token, depth, unquote};

/// Each command repeats its path, so with a longer one than this they could dwarf the document.
const MAX_PATH_NAME_BYTES: usize = 1024;

/// The values that are being filled, outermost first.
#[derive(Default)]
pub(super) struct JsonCommands {
    open: Vec<Open>,
    /// The path of the innermost.
    path: Vec<u8>,
    /// The document goes into one `RESTORE`. This has it until then.
    whole: Option<Option<Json>>,
}

struct Open {
    /// The length of the path of the value that it is in.
    parent_path_len: usize,
    len: usize,
}

pub(super) fn write_document(out: &mut Vec<u8>, key: &[u8], document: JsonRef<'_>) {
    let mut commands = JsonCommands::new(document);
    match document {
        JsonRef::Text(_) => commands.add(out, key, &[document.into()]),
        JsonRef::Tree(tree) => {
            Batches::new(tree.clone()).for_each(|batch| commands.write(out, key, &batch));
        }
    }
}

impl JsonCommands {
    pub fn new(document: JsonRef<'_>) -> Self {
        let is_whole = document.longest_path_to_tree() > MAX_PATH_NAME_BYTES;
        Self { whole: is_whole.then(|| Some(document.into())), ..Self::default() }
    }

    pub fn write(&mut self, out: &mut Vec<u8>, key: &[u8], batch: &Batch) {
        if let Some(whole) = &mut self.whole {
            if let Some(document) = whole.take() {
                let payload = dump(ValueRef::Json(document.view()), true);
                write_command(out, [b"RESTORE", key, b"0", &payload].iter());
            }
            return;
        }
        for token in batch.tokens() {
            match token {
                Token::Open(member) => self.begin(out, key, member),
                Token::Members(members) => self.add(out, key, &Vec::from_iter(members)),
                Token::Piece(piece) => {
                    write_command(out, [b"JSON.STRAPPEND", key, &self.path, &piece.text()].iter());
                }
                Token::Close => self.end(),
            }
        }
    }

    /// Adds members to the open value. Those that are too deep for one request go level by level.
    fn add(&mut self, out: &mut Vec<u8>, key: &[u8], members: &[Member<'_>]) {
        for group in members.split_inclusive(|member| is_too_deep(member.value)) {
            let (last, whole) = group.split_last().expect("a group is never empty");
            if !is_too_deep(last.value) {
                return self.add_whole(out, key, group);
            }
            self.add_whole(out, key, whole);
            let is_array = last.value.json_type() == JsonType::Array;
            let value = if is_array { JsonRef::EMPTY_ARRAY } else { JsonRef::EMPTY_OBJECT };
            self.begin(out, key, Member { value, ..*last });
            self.add(out, key, &Vec::from_iter(last.value.members()));
            self.end();
        }
    }

    fn add_whole(&mut self, out: &mut Vec<u8>, key: &[u8], members: &[Member<'_>]) {
        let Some(first) = members.first() else { return };
        let Some(open) = self.open.last_mut() else {
            return write_command(out, [b"JSON.SET", key, b"$", &first.value.text()].iter());
        };
        open.len += members.len();
        if first.name.is_empty() {
            let values = Vec::from_iter(members.iter().map(|member| member.value.text()));
            let mut words = vec![&b"JSON.ARRAPPEND"[..], key, &self.path];
            words.extend(values.iter().map(|value| &**value));
            return write_command(out, words.iter());
        }
        // A patch would lose the nulls, and Redis misreads an escape in a name that a path adds.
        // So a patch adds the members, with a stand-in for each value that may have a null in it.
        let is_safe = |member: &Member<'_>| match member.value.json_type() {
            JsonType::Null => false,
            JsonType::Object => memchr::memmem::find(&member.value.text(), b":null").is_none(),
            _ => true,
        };
        let mut patch = Vec::new();
        for member in members {
            let value = if is_safe(member) { member.value } else { JsonRef::ZERO };
            patch.push(if patch.is_empty() { b'{' } else { b',' });
            patch.extend([member.name, b":", &value.text()].concat());
        }
        patch.push(b'}');
        write_command(out, [b"JSON.MERGE", key, &self.path, &patch].iter());
        for member in members.iter().filter(|member| !is_safe(member)) {
            let path = [&self.path[..], &name_step(member.name)].concat();
            write_command(out, [b"JSON.SET", key, &path, &member.value.text()].iter());
        }
    }

    fn begin(&mut self, out: &mut Vec<u8>, key: &[u8], empty: Member<'_>) {
        let step = match self.open.last() {
            None => b"$".to_vec(),
            Some(parent) if empty.name.is_empty() => format!("[{}]", parent.len).into_bytes(),
            Some(_) => name_step(empty.name),
        };
        self.add_whole(out, key, &[empty]);
        self.open.push(Open { parent_path_len: self.path.len(), len: 0 });
        self.path.extend(step);
    }

    fn end(&mut self) {
        let closed = self.open.pop().expect("a value is open");
        self.path.truncate(closed.parent_path_len);
    }
}

/// Redis cannot write to a name that is spelt with an escape, so this avoids one where it can.
fn name_step(name: &[u8]) -> Vec<u8> {
    let name = unquote(name);
    let mark = if name.contains('"') { '\'' } else { '"' };
    let escaped = name.replace('\\', r"\\").replace(mark, &format!("\\{mark}"));
    format!("[{mark}{escaped}{mark}]").into_bytes()
}

/// Whether Redis would refuse the value inside a patch.
fn is_too_deep(value: JsonRef<'_>) -> bool {
    value.text_len() >= 2 * MAX_REQUEST_DEPTH && depth(&value.text()) >= MAX_REQUEST_DEPTH
}
