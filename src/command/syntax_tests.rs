//! Every row's syntax agrees with its arity, its keys and its sample.

use super::table::{KeyUse, Parameter, Shape, ValueType};
use super::{Listed, Word, table};
use crate::dispatch::testing::{Session, samples};
use crate::protocol::{OwnedRequest, Request};
use crate::settings::words;

/// One way to read the start of a request.
#[derive(Clone)]
struct Reading<'a> {
    request: Request<'a>,
    /// The index of the next word.
    next: usize,
    keys: Vec<usize>,
}

impl Reading<'_> {
    fn word(&self, fits: impl Fn(&[u8]) -> bool) -> Option<Self> {
        let next = Self { next: self.next + 1, ..self.clone() };
        self.request.get(self.next).filter(|word| fits(word)).map(|_| next)
    }

    fn keyword(&self, keyword: Option<&str>) -> Option<Self> {
        keyword.map_or(Some(self.clone()), |keyword| self.word(|word| word.is(keyword)))
    }

    fn value(&self, value_type: ValueType) -> Option<Self> {
        let mut after = self.word(|word| match value_type {
            ValueType::Integer | ValueType::UnixTime => word.integer().is_ok(),
            ValueType::Double => String::from_utf8_lossy(word).parse::<f64>().is_ok(),
            ValueType::String | ValueType::Key | ValueType::Pattern => true,
        })?;
        after.keys.extend((value_type == ValueType::Key).then_some(self.next));
        Some(after)
    }

    fn shape(&self, shape: &Shape) -> Vec<Self> {
        match shape {
            Shape::Nothing => vec![self.clone()],
            Shape::Value { value_type, .. } => Vec::from_iter(self.value(*value_type)),
            Shape::Sequence(parts) => self.sequence(&Vec::from_iter(parts)),
            Shape::Choice(parts) => parts.iter().flat_map(|part| self.parameter(part)).collect(),
        }
    }

    /// The ways to read it once or more.
    fn parameter(&self, parameter: &Parameter) -> Vec<Self> {
        let once = |from: &Self, keyword| {
            from.keyword(keyword).map_or(Vec::new(), |from| from.shape(&parameter.shape))
        };
        let (mut all, mut latest) = (Vec::new(), once(self, parameter.keyword));
        while parameter.repeats && !latest.is_empty() {
            let keyword = parameter.keyword.filter(|_| parameter.repeats_keyword);
            let further = latest.iter().flat_map(|from| once(from, keyword)).collect();
            all.append(&mut std::mem::replace(&mut latest, further));
        }
        [all, latest].concat()
    }

    /// Options that stand together may come in any order.
    fn sequence(&self, parts: &[&Parameter]) -> Vec<Self> {
        let options = parts.iter().take_while(|part| part.is_optional).count();
        let mut readings = if options == parts.len() { vec![self.clone()] } else { Vec::new() };
        for (index, part) in parts.iter().enumerate().take(options + 1) {
            let skipped = if part.is_optional { &parts[..index] } else { &[] };
            let rest = [skipped, &parts[index + 1..]].concat();
            readings.extend(self.parameter(part).iter().flat_map(|after| after.sequence(&rest)));
        }
        readings
    }
}

/// The fewest words that fit.
fn least(parameter: &Parameter) -> usize {
    let parts = parameter.parts().iter().map(least);
    let after_keyword = match parameter.shape {
        Shape::Nothing => 0,
        Shape::Value { .. } => 1,
        Shape::Sequence(_) => parts.sum(),
        Shape::Choice(_) => parts.min().unwrap(),
    };
    if parameter.is_optional { 0 } else { usize::from(parameter.keyword.is_some()) + after_keyword }
}

fn varies(parameter: &Parameter) -> bool {
    let (parts, is_choice) = (parameter.parts(), matches!(parameter.shape, Shape::Choice(_)));
    let has_unequal_choices = is_choice && parts.iter().any(|part| least(part) != least(&parts[0]));
    parameter.is_optional || parameter.repeats || has_unequal_choices || parts.iter().any(varies)
}

fn has_key(parameter: &Parameter) -> bool {
    matches!(parameter.shape, Shape::Value { value_type: ValueType::Key, .. })
        || parameter.parts().iter().any(has_key)
}

fn words_in_name(row: &Listed) -> usize {
    1 + usize::from(row.is_subcommand)
}

#[test]
fn every_syntax_agrees_with_the_arity() {
    // QUIT ignores what follows it.
    for sample in samples().filter(|sample| !["quit", "command"].contains(&sample.name)) {
        let row = &table().rows()[sample.index];
        let parameters = row.command.parameters();
        let words = (words_in_name(row) + parameters.iter().map(least).sum::<usize>()) as i32;
        // So do the JSON commands, and Redis logs those words too.
        let is_open = parameters.iter().any(varies) || row.family.group == "json";
        let arity = if is_open { -words } else { words };
        assert_eq!(arity, row.command.arity, "the arity of {}", row.command.usage());
    }
}

#[test]
fn every_sample_fits_its_syntax_and_has_its_keys_there() {
    for sample in samples() {
        let row = &table().rows()[sample.index];
        let (usage, parameters) = (row.command.usage(), row.command.parameters());
        let runs = || row.command.keys.iter().filter(|keys| keys.usage != KeyUse::CHANNEL);
        assert_eq!(parameters.iter().any(has_key), runs().next().is_some(), "the keys of {usage}");

        let requests = sample.requests.rsplit("; ");
        let mut requests =
            requests.map(|it| OwnedRequest::from_iter(words::split(it.as_bytes()).unwrap()));
        let is_own = |it: &OwnedRequest| table().resolve(it.view()).unwrap().index == row.index;
        let request = requests.find(is_own).unwrap();
        let request = request.view();
        let keys: Vec<_> = runs().flat_map(|keys| keys.indexes(request).unwrap()).collect();
        let start = Reading { request, next: words_in_name(row), keys: Vec::new() };
        let readings = start.sequence(&Vec::from_iter(&parameters));
        let fits = readings.iter().any(|it| it.next == request.len() && it.keys == keys);
        assert!(fits, "{} does not fit {usage}", sample.requests);
    }
}

#[test]
fn command_docs_gives_the_syntax_as_clients_expect_it() {
    let mut session = Session::new();
    session.run("HELLO 3");
    let mut arguments = |name: &str| {
        let reply = session.run(&format!("COMMAND DOCS {name}"));
        reply.split_once("arguments: ").unwrap().1.to_owned()
    };
    assert_eq!(arguments("dbsize"), "[]}}");
    assert_eq!(
        arguments("copy"),
        "[{name: source, type: key, display_text: source, key_spec_index: :0}, \
         {name: destination, type: key, display_text: destination, key_spec_index: :1}, \
         {name: database, type: integer, display_text: database, token: DB, flags: ~[+optional]}, \
         {name: replace, type: pure-token, display_text: replace, token: REPLACE, \
         flags: ~[+optional]}]}}"
    );
    let sort = arguments("sort");
    assert!(sort.contains("token: GET, flags: ~[+optional, +multiple, +multiple_token]}"));
    assert!(sort.contains("{name: asc-desc, type: oneof, flags: ~[+optional], arguments: [{"));
    assert!(sort.contains("token: STORE, key_spec_index: :2"));
    assert!(arguments("zunion").contains("token: WEIGHTS, flags: ~[+optional, +multiple]}"));
    assert!(session.run("ACL HELP").contains("+GENPASS [bits], +    Returns a random password."));
}
