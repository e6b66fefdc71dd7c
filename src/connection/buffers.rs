//! Each thread's spare buffers. A connection borrows them while it has bytes in hand, so an idle one
//! holds none, and busy ones share the few that are in the cache.

use std::cell::RefCell;
use std::mem;

use crate::protocol::Input;

/// The connections that are ready together are all read before any runs.
const SPARE_INPUTS: usize = 64;
const SPARE_INPUT_BYTES: usize = 1 << 20;
/// Replies wait for the log together.
const SPARE_OUTPUTS: usize = 256;
const SPARE_OUTPUT_BYTES: usize = 2 << 20;

#[derive(Default)]
struct Spares {
    inputs: Vec<Input>,
    input_bytes: usize,
    outputs: Vec<Vec<u8>>,
    output_bytes: usize,
}

thread_local! {
    static SPARES: RefCell<Spares> = RefCell::default();
}

/// Gives `input` a buffer, if it has none and is not in the middle of a request.
#[inline]
pub fn lend_input(input: &mut Input) {
    if !input.has_buffer()
        && input.is_drained()
        && let Some(spare) = SPARES.with_borrow_mut(|spares| {
            spares.inputs.pop().inspect(|spare| spares.input_bytes -= spare.capacity())
        })
    {
        *input = spare;
    }
}

/// Takes the buffer of `input`, if nothing is left in it.
#[inline]
pub fn reclaim_input(input: &mut Input) {
    if input.is_drained() && input.has_buffer() {
        let mut input = mem::take(input);
        SPARES.with_borrow_mut(|spares| {
            let bytes = spares.input_bytes + input.reclaim_capacity();
            if spares.inputs.len() < SPARE_INPUTS && bytes <= SPARE_INPUT_BYTES {
                spares.inputs.push(input);
                spares.input_bytes = bytes;
            }
        });
    }
}

#[inline]
pub fn lend_output(output: &mut Vec<u8>) {
    if output.capacity() == 0 {
        SPARES.with_borrow_mut(|spares| {
            *output = spares.outputs.pop().unwrap_or_default();
            spares.output_bytes -= output.capacity();
        });
    }
}

#[inline]
pub fn reclaim_output(output: &mut Vec<u8>) {
    if output.is_empty() && output.capacity() > 0 {
        let output = mem::take(output);
        SPARES.with_borrow_mut(|spares| {
            let bytes = spares.output_bytes + output.capacity();
            if spares.outputs.len() < SPARE_OUTPUTS && bytes <= SPARE_OUTPUT_BYTES {
                spares.outputs.push(output);
                spares.output_bytes = bytes;
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::InputLimits;

    /// Reads `bytes` as a connection does, and returns the number of words in each request.
    fn receive(input: &mut Input, bytes: &[u8]) -> Vec<usize> {
        lend_input(input);
        input.buffer(bytes.len()).extend_from_slice(bytes);
        input.parse(InputLimits { max_word_length: usize::MAX, authenticated: true }, 64).unwrap();
        let lengths = Vec::from_iter(input.waiting().map(|request| request.len()));
        input.consume(lengths.len());
        reclaim_input(input);
        lengths
    }

    #[test]
    fn a_request_may_be_split_anywhere_while_buffers_change_hands() {
        let request = b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$5\r\nDEL k\r\n";
        for length in [1, 300_000] {
            let earlier = format!("*2\r\n$4\r\nECHO\r\n${length}\r\n{}\r\n", "x".repeat(length));
            for (start, rest) in (0..request.len()).map(|split| request.split_at(split)) {
                let (mut input, mut other) = Default::default();
                assert_eq!(receive(&mut input, &[earlier.as_bytes(), start].concat()), [2]);
                assert_eq!(receive(&mut other, b"PING\r\n"), [1]);
                assert_eq!(receive(&mut input, rest), [3]);
                assert!(!input.has_buffer());
            }
        }
    }
}
