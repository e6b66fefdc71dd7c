use super::DamageKind::{Corruption, TornTail};
use super::*;

const TIME_MS: u64 = 1_700_000_000_000;

fn resp(commands: &[&str]) -> Vec<u8> {
    let mut out = Vec::new();
    for command in commands {
        write_command(&mut out, command.split(' ').collect::<Vec<_>>());
    }
    out
}

#[derive(Default)]
struct Log {
    bytes: Vec<u8>,
    sequence: u64,
    synced: u64,
}

impl Log {
    fn commit(mut self, commands: &[&str]) -> Self {
        let (payload, offset) = (resp(commands), self.bytes.len() as u64);
        self.sequence += u64::from(!commands.is_empty());
        write_header(&mut self.bytes, offset, self.sequence, TIME_MS, self.synced, &payload);
        self.raw(&payload)
    }

    fn sync(self) -> Self {
        Self { synced: self.bytes.len() as u64, ..self }
    }

    fn timestamp(mut self, seconds: u64) -> Self {
        write_timestamp(&mut self.bytes, seconds);
        self
    }

    fn redis(self, commands: &[&str]) -> Self {
        self.raw(&resp(commands))
    }

    fn raw(mut self, bytes: &[u8]) -> Self {
        self.bytes.extend_from_slice(bytes);
        self
    }

    fn pad(mut self) -> Self {
        let start = self.bytes.len();
        self.bytes.resize(start.next_multiple_of(512) + 1024, 0);
        padding::fill(&mut self.bytes[start..], start as u64);
        self
    }

    /// Puts back the padding that was there before these bytes were written.
    fn lose(mut self, bytes: std::ops::Range<usize>) -> Self {
        padding::fill(&mut self.bytes[bytes.clone()], bytes.start as u64);
        self
    }

    fn cut(mut self, len: usize) -> Self {
        self.bytes.truncate(self.bytes.len() - len);
        self
    }

    /// The number of good records, and the kind of damage after them.
    fn outcome(&self) -> (usize, Option<DamageKind>) {
        let (records, damage) = read(Reader::new(&self.bytes, 0));
        (records.len(), damage.map(|damage| damage.kind))
    }
}

fn read(reader: Reader<'_>) -> (Vec<Record<'_>>, Option<Damage>) {
    let results: Vec<_> = reader.collect();
    let records = results.iter().flatten().copied().collect();
    (records, results.last().and_then(|last| last.err()))
}

fn commands(payload: &[u8]) -> Result<Vec<String>, SyntaxError> {
    let (mut commands, mut arguments, mut lines) = (Commands::new(payload), Vec::new(), Vec::new());
    while commands.next_into(&mut arguments)? {
        let words: Vec<_> = arguments.iter().map(|range| &payload[range.clone()]).collect();
        lines.push(String::from_utf8(words.join(&b' ')).unwrap());
    }
    Ok(lines)
}

/// Three synced commits, then two that nothing vouches for.
fn sample() -> Log {
    let log = Log::default().commit(&["SELECT 0", "SET a 1"]).sync().timestamp(5);
    let log = log.commit(&["MULTI", "INCR a", "EXEC"]).commit(&[]).sync();
    log.commit(&["SET b #C:0"]).timestamp(6).commit(&["DEL a", "DEL b"])
}

#[test]
fn a_commit_has_the_specified_bytes() {
    let log = Log::default().commit(&["SET k v"]).sync().commit(&[]);
    assert_eq!(
        String::from_utf8(log.bytes).unwrap(),
        "#C:1b 1 18bcfe56800 0 c1938a59007682bf 839611aa\r\n\
         *3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\n\
         #C:0 1 18bcfe56800 4c 0 a1a1afdb\r\n"
    );
}

#[test]
fn the_widest_header_fits_its_bound_and_reads_back() {
    let mut file = b"preamble".to_vec();
    write_header(&mut file, 8, u64::MAX, u64::MAX, u64::MAX, b"");
    assert_eq!(file.len() - 8, MAX_HEADER_LEN - 2 * 15);
    let header = Reader::new(&file, 8).next().unwrap().unwrap().header.unwrap();
    assert_eq!([header.sequence, header.time_ms, header.synced], [u64::MAX; 3]);
}

#[test]
fn arguments_of_every_length_read_back() {
    let lines: Vec<_> = (0..120).map(|len| format!("SET {}", "\n".repeat(len))).collect();
    let payload = resp(&lines.iter().map(String::as_str).collect::<Vec<_>>());
    assert_eq!(commands(&payload), Ok(lines));
}

#[test]
fn bad_syntax_is_an_error() {
    let long = format!("#{}\r\n", "x".repeat(1021));
    let huge = "*1\r\n$99999999999999999999\r\n";
    for bad in
        ["*0\r\n", "*-1\r\n", "*\r\n", "PING\r\n", "*1\r\n$1\r\nab\r\n", "#\rx\n", huge, &long]
    {
        assert_eq!(commands(bad.as_bytes()), Err(SyntaxError::Malformed), "{bad:?}");
    }
    for cut in ["*", "*4000000000\r\n", "*1\r\n$18446744073709551615\r\n", "#x\r"] {
        assert_eq!(commands(cut.as_bytes()), Err(SyntaxError::Incomplete), "{cut:?}");
    }
    assert_eq!(commands(long.replacen('x', "", 1).as_bytes()), Ok(vec![]));
}

#[test]
fn what_redis_wrote_is_read_by_command_and_by_transaction() {
    let log = Log::default().timestamp(1).commit(&["SET a 1"]).redis(&["SELECT 0"]).raw(b"# hi\n");
    let log = log.redis(&["multi", "INCR a"]).timestamp(7).redis(&["exec"]).commit(&["DEL a"]);
    let mut reader = Reader::new(&log.bytes, 0);
    let records: Vec<_> = reader.by_ref().map(Result::unwrap).collect();
    let times: Vec<_> = records.iter().map(|record| record.time_ms).collect();
    assert_eq!(times, [Some(TIME_MS), None, Some(7000), Some(TIME_MS)]);
    assert_eq!(commands(records[2].payload).unwrap(), ["multi", "INCR a", "exec"]);
    assert_eq!(reader.last_sequence(), Some(2));
}

#[test]
fn every_truncation_leaves_the_whole_records_before_it() {
    let log = sample().redis(&["SELECT 0", "MULTI", "INCR a"]).timestamp(7).redis(&["EXEC"]);
    let log = log.commit(&["DEL a"]);
    let (all, _) = read(Reader::new(&log.bytes, 0));
    assert_eq!(all.len(), 8);
    for (len, zeros) in (0..=log.bytes.len()).flat_map(|len| [(len, 0), (len, 1), (len, 200)]) {
        let file = [&log.bytes[..len], &vec![0; zeros]].concat();
        let (records, damage) = read(Reader::new(&file, 0));
        assert_eq!(records, all[..all.partition_point(|record| record.end <= len)]);
        let end = records.last().map_or(0, |record| record.end);
        let is_clean = matches!(&file[end..], b"" | b"#TS:5\r\n" | b"#TS:6\r\n");
        let found = damage.map(|damage| (damage.kind, damage.offset));
        assert_eq!(found, (!is_clean).then_some((TornTail, end)), "{len} + {zeros}");
    }
}

#[test]
fn no_flipped_bit_changes_a_commit_or_passes_for_a_torn_tail_once_synced() {
    let log = sample();
    let (all, _) = read(Reader::new(&log.bytes, 0));
    for bit in 0..log.bytes.len() * 8 {
        let (mut file, byte) = (log.bytes.clone(), bit / 8);
        file[byte] ^= 1 << (bit % 8);
        let (records, damage) = read(Reader::new(&file, 0));
        let Some(damage) = damage else {
            assert_eq!(records, all, "bit {bit}");
            assert!(!all.iter().any(|record| (record.offset..record.end).contains(&byte)));
            continue;
        };
        assert_eq!(records, all[..all.partition_point(|record| record.end <= byte)], "bit {bit}");
        let expected = if (byte as u64) < log.synced { Corruption } else { TornTail };
        assert_eq!(damage.kind, expected, "bit {bit}");
        let later = all.iter().copied().filter(|record| record.offset > byte);
        assert!(intact_commits(&file, damage.offset).eq(later), "bit {bit}");
    }
}

#[test]
fn losing_any_unsynced_sectors_is_a_torn_tail() {
    let mut rng = fastrand::Rng::with_seed(5);
    for _ in 0..1000 {
        let mut log = Log::default();
        for _ in 0..8 {
            let command = format!("SET k {}", "v".repeat(rng.usize(..100)));
            log = log.timestamp(9).commit(&vec![command.as_str(); rng.usize(..3)]);
            log = if rng.u8(..6) == 0 { log.sync() } else { log };
        }
        let mut file = log.bytes.clone();
        for sector in file[log.synced as usize..].chunks_mut(rng.usize(1..64)) {
            if rng.u8(..8) == 0 {
                sector.fill(0);
            }
        }
        let intact_len = file.iter().take_while(|&&byte| byte != 0).count();
        let (all, _) = read(Reader::new(&log.bytes, 0));
        let (records, damage) = read(Reader::new(&file, 0).written_by_us(true));
        assert_eq!(records, all[..all.partition_point(|record| record.end <= intact_len)]);
        assert_eq!(damage.map(|damage| damage.kind), (file != log.bytes).then_some(TornTail));
    }
}

#[test]
fn a_skipped_or_repeated_sequence_is_corruption() {
    for (sequence, commands) in [(5, &["DEL a"][..]), (3, &["DEL a"]), (5, &[]), (3, &[])] {
        assert_eq!(Log { sequence, ..sample() }.commit(commands).outcome(), (5, Some(Corruption)));
    }
    let log = sample();
    assert_eq!(read(Reader::new(&log.bytes, 0).expect_after(0)).1, None);
    let damage = read(Reader::new(&log.bytes, 0).expect_after(1)).1.unwrap();
    assert_eq!(damage.to_string(), "corruption at byte 0: commit 1 comes after commit 1");
}

#[test]
fn a_header_quoted_in_a_value_vouches_for_nothing() {
    let mut quoted = Vec::new();
    write_header(&mut quoted, 0, 1, TIME_MS, u64::MAX, b"");
    let (mut payload, mut log) = (Vec::new(), Log::default());
    write_command(&mut payload, [&b"ECHO"[..], &quoted]);
    write_header(&mut log.bytes, 0, 1, TIME_MS, 0, &payload);
    assert_eq!(log.raw(&payload).cut(1).outcome(), (0, Some(TornTail)));
}

#[test]
fn garbage_is_a_torn_tail_only_where_we_were_writing() {
    assert_eq!(sample().raw(b"\0junk").outcome(), (5, Some(TornTail)));
    assert_eq!(sample().raw(b"*2\r\n$6\r\nSELECT!").outcome(), (5, Some(Corruption)));
    let redis = || Log::default().redis(&["SET a 1"]);
    assert_eq!(redis().raw(b"\0junk").outcome(), (1, Some(Corruption)));
    assert_eq!(redis().sync().raw(b"\0junk").commit(&[]).outcome(), (1, Some(TornTail)));
    assert_eq!(redis().raw(b"*1\r\n$999\r\n").commit(&[]).outcome(), (1, Some(Corruption)));

    let kind = |file, ours| read(Reader::new(file, 0).written_by_us(ours)).1.unwrap().kind;
    assert_eq!([kind(b"\0junk", true), kind(b"\0junk", false)], [TornTail, Corruption]);
    assert_eq!(kind(&redis().raw(b"\0junk").bytes, true), Corruption);
}

#[test]
fn unbalanced_transactions_are_corruption() {
    let open = || Log::default().redis(&["SET a 1", "MULTI", "INCR a"]);
    assert_eq!(open().outcome(), (1, Some(TornTail)));
    assert_eq!(open().redis(&["MULTI", "EXEC"]).outcome(), (1, Some(Corruption)));
    assert_eq!(open().commit(&["EXEC"]).outcome(), (1, Some(Corruption)));
    assert_eq!(open().redis(&["EXEC", "EXEC"]).outcome(), (2, Some(Corruption)));
}

#[test]
fn what_redis_appended_to_a_torn_commit_is_not_dropped_as_a_tail() {
    let log = sample().cut(resp(&["DEL b"]).len()).redis(&["SELECT 0", "SET c 1"]);
    assert_eq!(log.outcome(), (4, Some(Corruption)));
}

#[test]
fn lost_sectors_in_a_value_and_in_the_next_marker_are_a_torn_tail() {
    for lost_bytes in 1..=3 {
        let first = Log::default().commit(&["SET a value"]);
        let end = first.bytes.len();
        let mut log = first.commit(&["DEL a"]);
        log.bytes[end - 5..end - 2].fill(0);
        log.bytes[end..end + lost_bytes].fill(0);
        assert_eq!(log.outcome(), (0, Some(TornTail)));
    }
}

#[test]
fn commits_that_an_editor_moved_are_not_dropped_as_a_tail() {
    let log = sample();
    assert_eq!(Log::default().raw(b"# note\r\n").raw(&log.bytes).outcome(), (0, Some(Corruption)));
    let removed = String::from_utf8(resp(&["SET a 1"])).unwrap();
    let edited = String::from_utf8(log.bytes).unwrap().replace(&removed, "");
    assert_eq!(Log::default().raw(edited.as_bytes()).outcome(), (0, Some(Corruption)));
}

#[test]
fn padding_is_no_damage_wherever_it_starts() {
    for length in 0..512 {
        let log = Log::default().commit(&[&format!("SET k {}", "v".repeat(length))]);
        let (end, log) = (log.bytes.len(), log.pad());
        let mut reader = Reader::new(&log.bytes, 0);
        assert!(matches!((reader.next(), reader.next()), (Some(Ok(_)), None)));
        assert_eq!(reader.unpadded_len(), Some(end));
    }
}

#[test]
fn any_unsynced_bytes_that_stay_padding_leave_a_prefix_of_the_commits() {
    let synced = || Log::default().commit(&["SET a 1"]).sync();
    let log = || {
        let log = synced().timestamp(1).commit(&["SET b 2", "SET c 3"]).commit(&["DEL a"]);
        log.commit(&["MULTI", "DEL b", "EXEC"])
    };
    let (whole, unsynced) = (log().bytes, synced().bytes.len()..log().bytes.len());
    let all = read(Reader::new(&whole, 0)).0;
    for start in unsynced.clone() {
        for end in start + 1..=unsynced.end {
            let torn = log().pad().lose(start..end);
            let (records, damage) = read(Reader::new(&torn.bytes, 0));
            let mut pairs = records.iter().zip(&all);
            assert!(
                pairs.all(|(found, own)| found == own) && !records.is_empty(),
                "{start}..{end}"
            );
            assert!(damage.is_none_or(|damage| damage.kind == TornTail), "{start}..{end}");
        }
    }
}

#[test]
fn synced_bytes_that_turn_back_into_padding_are_corruption() {
    let first = || Log::default().commit(&["SET a 1"]).sync();
    let second = || first().commit(&[&format!("SET b {}", "v".repeat(447)), "SET c 3"]).sync();
    let lost = first().bytes.len()..second().bytes.len();
    for start in lost.clone().step_by(7) {
        for end in start + 2..=lost.end {
            let log = second().commit(&["DEL a"]).pad().lose(start..end);
            let is_changed = log.bytes[..lost.end] != second().bytes;
            assert_eq!(log.outcome().1, is_changed.then_some(Corruption), "{start}..{end}");
        }
    }
}

#[test]
fn what_redis_appends_after_padding_loads_even_once_we_have_padded_again() {
    let by_redis = || Log::default().commit(&["SET a 1"]).pad().redis(&["SELECT 0", "SET b 2"]);
    assert_eq!(by_redis().outcome(), (3, None));
    assert_eq!(by_redis().cut(3).outcome(), (2, Some(TornTail)));
    assert_eq!(by_redis().sync().commit(&[]).sync().commit(&["DEL a"]).pad().outcome(), (5, None));
}

#[test]
fn padding_that_is_torn_or_has_a_wrong_byte_costs_no_commit() {
    let log = || Log::default().commit(&["SET a 1"]).sync().commit(&["SET b 2"]).pad();
    assert_eq!(log().raw(&[0; 700]).outcome(), (2, Some(TornTail)));
    assert_eq!(log().cut(100).outcome(), (2, None));
    let mut flipped = log().lose(Log::default().commit(&["SET a 1"]).bytes.len()..100);
    *flipped.bytes.last_mut().unwrap() ^= 1;
    assert_eq!(flipped.outcome(), (1, Some(TornTail)));
}

#[test]
fn a_value_that_looks_like_padding_costs_no_other_command() {
    for start in [Log::default, || Log::default().commit(&[])] {
        let mut log = start().redis(&["SET a 1", &format!("SET b {}", "v".repeat(3000))]);
        let (records, end) = (log.outcome().0, log.bytes.len());
        for shift in 0..512 {
            let annotation = format!("#{}\n", "x".repeat(shift));
            log = start()
                .raw(annotation.as_bytes())
                .redis(&["SET a 1", &format!("SET b {}", "v".repeat(3000))]);
            let value_end = end + annotation.len() - 2;
            assert_eq!(log.lose(value_end - 2000..value_end).outcome(), (records, None));
        }
    }
}
