//! The writes to numbers, strings and booleans.

use super::common::{Sender, reply_with};
use super::output::{self, Layout};
use super::path::Path;
use super::update::{NOT_A_NUMBER, Outcome, Update, keeping_changes};
use crate::command::prelude::*;
use crate::protocol::Reply;
use crate::value::json::{Change, JsonType, Number};
use crate::value::{Json, JsonRef};

/// An operation on integers, which also tells whether it has overflowed, and the same on floats.
struct Operation {
    integers: fn(i64, i64) -> (i64, bool),
    floats: fn(f64, f64) -> f64,
}

pub fn numincrby(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let operation =
        Operation { integers: i64::overflowing_add, floats: |left, right| left + right };
    keeping_changes(call, |call| calculate(call, arguments, operation))
}

pub fn nummultby(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let operation =
        Operation { integers: i64::overflowing_mul, floats: |left, right| left * right };
    keeping_changes(call, |call| calculate(call, arguments, operation))
}

pub fn numpowby(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let integers = |base: i64, exponent: i64| {
        let (power, has_overflowed) = base.overflowing_pow(exponent as u32);
        (power, has_overflowed || u32::try_from(exponent).is_err())
    };
    // The system's `pow` may round in another way on the machine that replays the log.
    keeping_changes(call, |call| {
        calculate(call, arguments, Operation { integers, floats: libm::pow })
    })
}

fn calculate(call: &mut Call<'_>, mut arguments: Arguments<'_>, operation: Operation) -> Result {
    let ([_, path, operand], sender) = (arguments.words()?, Sender::of(call));
    let (path, operand) = (Path::parse(path)?, sender.parse(operand)?.value);
    let operand = operand.view().number().ok_or_else(|| Error::new("bad input number"))?;
    let answers = Update::new(&arguments, &path, JsonType::Number).run(call, |value| {
        let result = match (value.number().expect("it is a number"), operand) {
            (Number::Integer(left), Number::Integer(right)) => {
                match (operation.integers)(left, right) {
                    (_, true) if sender == Sender::Client => {
                        return Err(Error::new("numeric overflow"));
                    }
                    // Redis lets it wrap around.
                    (result, _) => Number::Integer(result),
                }
            }
            (left, right) => match (operation.floats)(left.as_float(), right.as_float()) {
                result if result.is_finite() => Number::Float(result),
                _ => return Err(NOT_A_NUMBER),
            },
        };
        Outcome::new(Change::SetNumber(result), Json::from(result))
    })?;
    let mut results = answers.iter().map(|answer| answer.as_ref().map(Json::view));
    if call.reply.is_resp3() {
        call.reply.array(answers.len());
        results.for_each(|result| output::expanded(call.reply, result.unwrap_or(JsonRef::NULL)));
    } else if path.is_dotted {
        let last = results.rfind(Option::is_some).flatten();
        output::text(
            call.reply,
            last.ok_or_else(|| path.missing(" or does not contains a number"))?,
        );
    } else {
        let results = Vec::from_iter(results.map(|result| result.unwrap_or(JsonRef::NULL)));
        Layout::default().reply(call.reply, &|out| output::write_array(&results, out))?;
    }
    Ok(())
}

pub fn strappend(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    arguments.word()?;
    let path = Path::or_root(if arguments.len() > 1 { arguments.next() } else { None })?;
    let suffix = Sender::of(call).parse(arguments.word()?)?.value;
    let suffix = suffix.view();
    if suffix.json_type() != JsonType::String {
        return Err(output::wrong_type("string", suffix));
    }
    let added_len = suffix.len();
    let answers = Update::new(&arguments, &path, JsonType::String)
        .run(call, |string| Outcome::new(Change::Append(suffix), string.len() + added_len))?;
    reply_with(call.reply, &path, answers, "a string", Reply::count)
}

pub fn toggle(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [_, path] = arguments.words()?;
    let path = Path::parse(path)?;
    let answers = Update::new(&arguments, &path, JsonType::Boolean).run(call, |value| {
        let toggled = JsonRef::of_boolean(!value.is_true());
        Outcome::new(Change::Replace(toggled), toggled)
    })?;
    reply_with(call.reply, &path, answers, "a bool", |reply, toggled| match path.is_dotted {
        true => output::text(reply, toggled),
        false => reply.integer(toggled.is_true()),
    })
}
