//! Files are written, read back as lines of text, and compared.

mod damage;
mod foreign;
mod round_trip;

use super::stream::Part;
use super::*;

const COMPRESSIONS: [Compression; 3] = [Compression::None, Compression::Lzf, Compression::Lz4];

fn all_options() -> impl Iterator<Item = Options> {
    COMPRESSIONS.into_iter().flat_map(|compression| {
        [true, false].map(|redis_checksum| Options::new(compression, redis_checksum))
    })
}

fn head() -> Head {
    Head {
        position: Position { history: 0xfeed, commit: 42 },
        created_ms: 1_766_000_000_123,
        is_log_base: true,
        has_field_deadlines: false,
        databases: vec![DatabaseSize { database: 3, keys: 5, deadlines: 1 }],
        replication: None,
    }
}

fn key(name: &str) -> Key<'_> {
    Key { name: name.as_bytes(), ..Key::default() }
}

/// A file in the making, which remembers where its chunks begin.
struct File {
    writer: Writer,
    sealer: Sealer,
    builder: ChunkBuilder,
    bytes: Vec<u8>,
    offsets: Vec<usize>,
}

impl File {
    fn new(options: Options) -> Self {
        let (writer, bytes) = Writer::begin(&head(), &[b"library"], options);
        let (sealer, builder) = (Sealer::new(options), ChunkBuilder::new(options));
        Self { writer, sealer, builder, offsets: vec![bytes.len()], bytes }
    }

    fn string(&mut self, name: &str, value: &[u8]) {
        self.builder.key(&key(name), ValueType::String).string(value);
    }

    fn seal(&mut self) -> (Seal, Vec<u8>) {
        let mut sealed = vec![0xaa];
        (self.sealer.seal(&mut self.builder, &mut sealed), sealed)
    }

    fn end_chunk(&mut self) {
        let (seal, sealed) = self.seal();
        self.bytes.extend(self.writer.chunk(seal));
        self.bytes.extend(sealed);
        self.offsets.push(self.bytes.len());
    }

    fn long_string(&mut self, name: &str, value: &[u8], piece_len: usize) {
        self.bytes.extend(self.writer.begin_long_chunk());
        self.builder.key(&key(name), ValueType::String).length(value.len() as u64);
        for piece in value.chunks(piece_len) {
            self.builder.encoder().raw(piece);
            let (seal, sealed) = self.seal();
            self.writer.piece(seal);
            self.bytes.extend(sealed);
        }
        self.bytes.extend(self.writer.end_long_chunk());
        self.offsets.push(self.bytes.len());
    }

    fn finish(self) -> (Vec<u8>, Vec<usize>) {
        ([self.bytes, self.writer.finish()].concat(), self.offsets)
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn describe_value(value: Value<'_, '_>) -> Result<String, Problem> {
    let items = |listpack: crate::listpack::ListpackRef<'_>| {
        listpack.iter().map(|item| text(&item.text())).collect::<Vec<_>>().join(" ")
    };
    let (kind, mut elements) = match value {
        Value::String(string) => return Ok(text(string)),
        Value::Json(document) => return Ok(format!("JSON {}", text(document))),
        Value::Intset(intset) => return Ok(format!("{:?}", intset.iter().collect::<Vec<_>>())),
        Value::Listpack(kind, listpack) => return Ok(format!("{kind:?} {}", items(listpack))),
        Value::Elements(kind, elements) => (kind, elements),
    };
    let mut words = vec![format!("{kind:?}")];
    while let Some(element) = elements.read()? {
        words.push(match element {
            Element::ListNode(node) => items(node),
            Element::Member(member) => text(member),
            Element::Scored(member, score) => format!("{}={score}", text(member)),
            Element::Field { name, value, deadline_ms } => {
                let deadline = deadline_ms.map(|ms| format!("@{ms}")).unwrap_or_default();
                format!("{}={}{deadline}", text(name), text(value))
            }
            Element::Stream(part) => format!("{part:?}"),
        });
    }
    Ok(words.join(" "))
}

fn describe(record: Record<'_, '_>, lines: &mut Vec<String>) -> Result<(), Problem> {
    lines.push(match record {
        Record::Key(Key { database: 0, name, deadline_ms: None, usage: None }, value) => {
            format!("{}: {}", text(name), describe_value(value)?)
        }
        Record::Key(Key { database, name, deadline_ms, usage }, value) => {
            let value = describe_value(value)?;
            format!("{database} {deadline_ms:?} {usage:?} {}: {value}", text(name))
        }
        Record::Function(source) => format!("function {}", text(source)),
        Record::Size(size) => format!("size {} {}", size.database, size.keys),
        Record::Unsupported { what, .. } => format!("skipped {what}"),
        Record::Aux { .. } => return Ok(()),
    });
    Ok(())
}

fn read_in_order(bytes: &[u8]) -> Result<(Vec<String>, Summary), Error> {
    let mut lines = Vec::new();
    let summary = Snapshot::open(bytes)?.read(|record, _| describe(record, &mut lines))?;
    Ok((lines, summary))
}

fn read_by_chunks(bytes: &[u8]) -> Result<(Vec<String>, Summary), Error> {
    let Some(mut chunks) = Snapshot::open(bytes)?.chunks() else { return read_in_order(bytes) };
    let (mut lines, mut receipts, mut buffer) = (Vec::new(), Vec::new(), Buffer::default());
    for chunk in &mut chunks {
        receipts.insert(0, chunk?.read(&mut buffer, |record| describe(record, &mut lines))?);
    }
    Ok((lines, chunks.finish(receipts)?))
}
