//! TSL against a round trip.

use nodeyard_message::tsl::{self, Action, Session, Statement};
use nodeyard_message::{Limits, Packed};

fn words_of(statement: &Statement) -> Vec<String> {
    let expanded = statement.words.iter().map(|word| word.expand(|name| Ok(format!("[the variable {name}]"))));
    expanded.collect::<Result<_, _>>().unwrap_or_default()
}

fn check_round_trip(words: &[String]) {
    let joined = tsl::join(words);
    assert_eq!(tsl::split(&joined).as_deref(), Ok(words));
    let statements = tsl::parse(&joined).expect("joined words are a statement");
    assert_eq!(statements.iter().flat_map(words_of).collect::<Vec<_>>(), words);
    assert!(statements.len() <= 1);
}

pub fn check(bytes: &[u8]) {
    let script = String::from_utf8_lossy(bytes);
    check_round_trip(&[script.to_string()]);
    if let Ok(words) = tsl::split(&script) {
        check_round_trip(&words);
    }
    let lines = 1..=script.split('\n').count();
    let statements = match tsl::parse(&script) {
        Ok(statements) => statements,
        Err(error) => return assert!(lines.contains(&error.line())),
    };
    let mut session = Session::default();
    for statement in &statements {
        assert!(lines.contains(&statement.line) && !statement.words.is_empty());
        check_round_trip(&words_of(statement));
        if let Ok(Action::Send(message)) = session.run(statement) {
            let unlimited = Limits { message_bytes: usize::MAX, json_depth: usize::MAX / 2 };
            let line = message.line();
            assert!(Packed::parse(&line, unlimited).is_ok() && !line.contains('\n'));
        }
    }
}
