use super::*;

fn sample(appendfilename: &str) -> Manifest {
    Manifest {
        lineage: Some(Lineage { history: 0xfeed, base_commit: 42 }),
        base: Some(File::rdb_base(appendfilename, 2)),
        increments: vec![File::increment(appendfilename, 3), File::increment(appendfilename, 4)],
        history: vec![File::aof_base(appendfilename, 1)],
    }
}

#[test]
fn a_manifest_has_the_specified_bytes() {
    assert_eq!(
        String::from_utf8(sample("a").to_bytes()).unwrap(),
        "# perdura 1 history 000000000000feed base-commit 42 checksum e07b28a3646ad45d\n\
         file a.2.base.rdb seq 2 type b\n\
         file a.1.base.aof seq 1 type h\n\
         file a.3.incr.aof seq 3 type i\n\
         file a.4.incr.aof seq 4 type i\n"
    );
    assert_eq!(Manifest::file_name("a"), "a.manifest");
}

#[test]
fn any_name_reads_back() {
    let awkward = (1..128).map(char::from).filter(|letter| !"/\\".contains(*letter));
    let names = awkward.map(|letter| format!("{letter}a{letter}"));
    for name in names.chain(["é€".into(), "a base-commit b".into()]) {
        assert_eq!(Manifest::parse(&sample(&name).to_bytes()), Ok(sample(&name)));
    }
}

#[test]
fn what_redis_or_a_person_wrote_is_read() {
    let text = b"# perdura is next\n\nfile 'it\\'s' seq 1 type b\r\n\
                 FILE \"a\\a\\x41 b\" type i seq 7 startoffset 0 endoffset 9";
    let expected = Manifest {
        base: Some(File { name: "it's".into(), sequence: 1 }),
        increments: vec![File { name: "a\x07A b".into(), sequence: 7 }],
        ..Manifest::default()
    };
    assert_eq!(Manifest::parse(text), Ok(expected));
}

#[test]
fn a_bad_line_is_refused_with_its_number() {
    let cases = [
        ("file c seq 3", Problem::Syntax),
        ("file c seq 3 type i odd", Problem::Syntax),
        ("file c seq 0 type i", Problem::Syntax),
        ("file c seq 3 type x", Problem::Syntax),
        ("file \"c seq 3 type i", Problem::Syntax),
        ("file \"c\"seq 3 type i", Problem::Syntax),
        ("file ../c seq 3 type i", Problem::Name("../c".into())),
        ("file .. seq 3 type h", Problem::Name("..".into())),
        ("file \"\\xff\" seq 3 type h", Problem::Name("\u{fffd}".into())),
        ("file a seq 3 type h", Problem::Duplicate("a".into())),
        ("file c seq 3 type b", Problem::SecondBase),
        ("file c seq 2 type i", Problem::Order),
        ("# perdura 1 history 0 base-commit 0 checksum 0", Problem::Checksum),
    ];
    for (line, problem) in cases {
        let text = format!("file a seq 1 type b\nfile b seq 2 type i\n{line}\n");
        assert_eq!(Manifest::parse(text.as_bytes()), Err(Error { line: 3, problem }), "{line}");
    }
    let problem = |text| Manifest::parse(text).unwrap_err().problem;
    assert_eq!(problem(b"file a seq 1 type h\n"), Problem::Empty);
    assert_eq!(problem(b"# perdura 2\nfile a seq 1 type b\n"), Problem::NewerFormat(2));
}

#[test]
fn every_truncation_and_flipped_bit_is_refused() {
    let bytes = sample("a").to_bytes();
    for bit in 0..bytes.len() * 8 {
        assert!(Manifest::parse(&bytes[..bit / 8]).is_err(), "byte {}", bit / 8);
        let mut damaged = bytes.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(Manifest::parse(&damaged).is_err(), "bit {bit}");
    }
}

#[test]
fn an_edited_manifest_is_accepted_without_its_first_line() {
    let edited = String::from_utf8(sample("a").to_bytes()).unwrap().replace("a.4", "b.4");
    let error = Manifest::parse(edited.as_bytes()).unwrap_err();
    assert_eq!(error, Error { line: 1, problem: Problem::Checksum });
    let manifest = Manifest::parse(edited.split_once('\n').unwrap().1.as_bytes()).unwrap();
    assert_eq!((manifest.lineage, &manifest.increments[1]), (None, &File::increment("b", 4)));
}
