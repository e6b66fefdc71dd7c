//! The library `cjson`.

mod decode;
mod dialect;
mod encode;

use std::ops::RangeInclusive;

use self::dialect::{DEFAULTS, Options, Switch};
use crate::interpreter::{Native, Result, Stack, Value};

const ANY_DEPTH: RangeInclusive<i64> = 1..=i32::MAX as i64;
const ANY_COUNT: RangeInclusive<i64> = 0..=i32::MAX as i64;
const ON_OFF: &[Switch] = &[Switch::On, Switch::Off];
const ON_OFF_NULL: &[Switch] = &[Switch::On, Switch::Off, Switch::Null];

const FUNCTIONS: &[Native<Options>] = &[
    Native::new("encode", |stack, options| encode::encode(with_one(stack)?, options)),
    Native::new("decode", |stack, options| decode::decode(with_one(stack)?, options)),
    Native::new("encode_sparse_array", |stack, options| {
        switch(at_most(3, stack)?, &mut options.sparse_arrays_as_objects, ON_OFF)?;
        count(stack, 2, &mut options.sparse_ratio, ANY_COUNT)?;
        count(stack, 3, &mut options.sparse_safe_length, ANY_COUNT)
    }),
    Native::new("encode_max_depth", |stack, options| {
        count(at_most(1, stack)?, 1, &mut options.encode_max_depth, ANY_DEPTH)
    }),
    Native::new("decode_max_depth", |stack, options| {
        count(at_most(1, stack)?, 1, &mut options.decode_max_depth, ANY_DEPTH)
    }),
    Native::new("encode_number_precision", |stack, options| {
        count(at_most(1, stack)?, 1, &mut options.precision, 1..=14)
    }),
    Native::new("encode_keep_buffer", |stack, options| {
        switch(at_most(1, stack)?, &mut options.keep_buffer, ON_OFF)
    }),
    Native::new("encode_invalid_numbers", |stack, options| {
        switch(at_most(1, stack)?, &mut options.encode_invalid_numbers, ON_OFF_NULL)
    }),
    Native::new("decode_invalid_numbers", |stack, options| {
        switch(at_most(1, stack)?, &mut options.decode_invalid_numbers, ON_OFF)
    }),
    Native::new("decode_array_with_array_mt", |stack, options| {
        switch(at_most(1, stack)?, &mut options.mark_arrays, ON_OFF)
    }),
    Native::new("new", |stack, _| push_library(stack)),
];

/// Pushes an instance of the library, with options of its own.
pub fn push_library(stack: &mut Stack<'_>) -> Result {
    stack.push_library(FUNCTIONS, DEFAULTS)?;
    stack.add_constant("null", Stack::push_null)?;
    stack.add_constant("_NAME", |stack| stack.push_string("cjson"))?;
    stack.add_constant("_VERSION", |stack| stack.push_string("2.1.0"))
}

/// The stack, if it has one argument.
fn with_one<'s, 'a>(stack: &'s mut Stack<'a>) -> Result<&'s mut Stack<'a>> {
    if stack.argument_count() == 1 { Ok(stack) } else { Err(stack.bad(1, "expected 1 argument")) }
}

/// The stack, if it has no more than `count` arguments.
fn at_most<'s, 'a>(count: usize, stack: &'s mut Stack<'a>) -> Result<&'s mut Stack<'a>> {
    if stack.argument_count() > count {
        return Err(stack.bad(count + 1, "found too many arguments"));
    }
    Ok(stack)
}

/// Sets an option from the first argument, if there is one, and pushes its value.
fn switch(stack: &mut Stack<'_>, option: &mut Switch, choices: &[Switch]) -> Result {
    *option = match stack.argument(1) {
        Value::Nil => *option,
        Value::Boolean(false) => Switch::Off,
        Value::Boolean(true) => Switch::On,
        _ => match &*String::from_utf8_lossy(stack.string(1)?) {
            "off" => Switch::Off,
            "on" => Switch::On,
            "null" if choices.contains(&Switch::Null) => Switch::Null,
            other => return Err(stack.bad(1, format_args!("invalid option '{other}'"))),
        },
    };
    match *option {
        Switch::Null => stack.push_string("null"),
        option => stack.push_boolean(option == Switch::On),
    }
}

/// Sets an option from an argument, if it is there, and pushes its value.
fn count(
    stack: &mut Stack<'_>,
    position: usize,
    option: &mut usize,
    range: RangeInclusive<i64>,
) -> Result {
    let value = stack.integer_or(position, *option as i64)?;
    if !range.contains(&value) {
        let (low, high) = range.into_inner();
        return Err(stack.bad(1, format_args!("expected integer between {low} and {high}")));
    }
    *option = value as usize;
    stack.push_number(value as f64)
}
