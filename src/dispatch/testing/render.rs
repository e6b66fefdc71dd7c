//! Replies as short text: `+OK`, `-ERR …`, `:1`, `,1.5`, a bulk string as itself (escaped, and `""`
//! when empty), `nil`, `nil[]`, `[a, b]`, and RESP3's `{a: b}`, `~[a]`, `>[a]` and `=text`.

pub fn replies(mut bytes: &[u8]) -> String {
    let mut replies = Vec::new();
    while !bytes.is_empty() {
        replies.push(reply(&mut bytes));
    }
    replies.join("; ")
}

fn reply(bytes: &mut &[u8]) -> String {
    let end = memchr::memmem::find(bytes, b"\r\n").expect("a whole line");
    let line = String::from_utf8_lossy(&bytes[..end]).into_owned();
    *bytes = &bytes[end + 2..];
    let (kind, length) = (line.as_bytes()[0], line[1..].parse::<usize>());
    let mut joined = |count, item: fn(&mut &[u8]) -> String| {
        (0..count).map(|_| item(bytes)).collect::<Vec<_>>().join(", ")
    };
    match (kind, length) {
        (b'_', _) | (b'$', Err(_)) => "nil".into(),
        (b'*', Err(_)) => "nil[]".into(),
        (b'*', Ok(count)) => format!("[{}]", joined(count, reply)),
        (b'~' | b'>', Ok(count)) => format!("{}[{}]", char::from(kind), joined(count, reply)),
        (b'%', Ok(count)) => {
            format!("{{{}}}", joined(count, |bytes| format!("{}: {}", reply(bytes), reply(bytes))))
        }
        (b'$' | b'=', Ok(length)) => {
            let text = bytes[..length].escape_ascii().to_string();
            *bytes = &bytes[length + 2..];
            match kind {
                b'=' => text.replacen("txt:", "=", 1),
                _ if text.is_empty() => "\"\"".into(),
                _ => text,
            }
        }
        _ => line,
    }
}
