use super::*;

fn id(digit: u8) -> StreamId {
    StreamId::generate(|| digit)
}

const TEXT: &str = "\
    #R:stream 2222222222222222222222222222222222222222 900 3\r\n\
    #R:ancestor 1111111111111111111111111111111111111111 500 promotion\r\n\
    #R:node 7 1\r\n\
    #R:primary db.example 6379 0\r\n\
    #R:replica 10.0.0.2:6379 450\r\n\
    #R:group 99 0 2 5\r\n\
    #R:member 7 1 10.0.0.3:6379 0\r\n";

#[test]
fn a_state_is_read_as_it_is_written() {
    let state = State::parse(format!("{TEXT}#R:later line\r\n*1\r\n").as_bytes()).unwrap();
    assert_eq!(state.position, Position { id: id(2), offset: 900 });
    assert_eq!(state.to_string(), TEXT);
}

#[test]
fn a_malformed_line_gives_no_state() {
    let too_many = "#R:member 1 1 a 0\r\n".repeat(MAX_MEMBERS);
    for line in ["#R:node 7", "#R:node 7 18446744073709551615", "#R:stream 12 0 0", &too_many] {
        assert_eq!(State::parse(format!("{TEXT}{line}").as_bytes()), None, "{line}");
    }
    assert_eq!(State::parse(b"#R:member 1 1 a 0\r\n"), None);
    assert_eq!(State::parse(b"*1\r\n"), None);
}

#[test]
fn earlier_streams_lead_to_the_data_until_it_is_replaced() {
    let mut state = State::parse(TEXT.as_bytes()).unwrap();
    state.branch(id(3), Ending::Restart);
    let shared = |state: &State| [1, 2, 3, 4].map(|digit| state.shared_offset(id(digit)));
    assert_eq!(shared(&state), [Some(500), Some(900), Some(900), None]);
    state.branch(id(1), Ending::Replacement);
    assert_eq!(shared(&state), [Some(900), None, None, None]);
}
