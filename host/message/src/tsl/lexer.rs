//! Statements, words and quotes.

use super::SyntaxError;

const QUOTES: [char; 3] = ['\'', '"', '`'];

#[derive(Debug, Clone, PartialEq, Eq)]
struct Piece {
    text: String,
    /// Single-quoted, so that `<name>` in it is plain text.
    literal: bool,
}

/// A word, before its variables are filled in.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Word(Vec<Piece>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Statement {
    /// The line it begins on, from 1.
    pub line: usize,
    /// Never empty.
    pub words: Vec<Word>,
}

impl Word {
    fn push(&mut self, text: &str, literal: bool) {
        match self.0.last_mut() {
            Some(last) if last.literal == literal => last.text.push_str(text),
            _ => self.0.push(Piece { text: text.into(), literal }),
        }
    }

    /// The word with each `<name>` replaced by what `lookup` gives.
    pub fn expand(&self, mut lookup: impl FnMut(&str) -> Result<String, String>) -> Result<String, String> {
        let mut word = String::new();
        for piece in &self.0 {
            let mut rest = piece.text.as_str();
            while let Some((before, name, after)) = next_variable(rest).filter(|_| !piece.literal) {
                word.push_str(before);
                word.push_str(&lookup(name)?);
                rest = after;
            }
            word.push_str(rest);
        }
        Ok(word)
    }
}

pub(super) fn is_variable_name(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "_-:.".contains(letter))
}

/// The text before the first `<name>`, the name, and the text after.
fn next_variable(text: &str) -> Option<(&str, &str, &str)> {
    text.match_indices('<').find_map(|(open, _)| {
        let rest = &text[open + 1..];
        let (name, after) = rest.split_at(rest.find(['<', '>'])?);
        (is_variable_name(name) && after.starts_with('>')).then(|| (&text[..open], name, &after[1..]))
    })
}

fn is_space(letter: char) -> bool {
    letter.is_whitespace() || letter == '\u{feff}'
}

/// Cuts a script into statements.
pub fn parse(script: &str) -> Result<Vec<Statement>, SyntaxError> {
    scan(script, true)
}

/// Cuts a command's `arguments` into words. Only quotes and white space mean anything there.
pub fn split(arguments: &str) -> Result<Vec<String>, SyntaxError> {
    let words = scan(arguments, false)?.into_iter().flat_map(|statement| statement.words);
    Ok(words.map(|word| word.0.into_iter().map(|piece| piece.text).collect()).collect())
}

fn scan(text: &str, is_script: bool) -> Result<Vec<Statement>, SyntaxError> {
    let mut statements: Vec<Statement> = Vec::new();
    let mut in_statement = false;
    let mut in_word = false;
    let mut rest = text;
    let mut line = 1;
    while let Some(letter) = rest.chars().next() {
        let (current, after) = rest.split_at(letter.len_utf8());
        rest = after;
        let (piece, literal) = match letter {
            '\\' if is_script && after.chars().take_while(|&next| next != '\n').all(is_space) => {
                rest = after.split_once('\n').ok_or(SyntaxError::OpenContinuation { line })?.1;
                line += 1;
                in_word = false;
                continue;
            }
            '#' if is_script && !in_word => {
                rest = after.find('\n').map_or("", |end| &after[end..]);
                continue;
            }
            '\n' | ';' if is_script => {
                line += usize::from(letter == '\n');
                in_statement = false;
                in_word = false;
                continue;
            }
            _ if is_space(letter) => {
                in_word = false;
                continue;
            }
            quote if QUOTES.contains(&quote) => {
                let quoted;
                (quoted, rest) = after.split_once(quote).ok_or(SyntaxError::OpenQuote { line, quote })?;
                (quoted, quote == '\'')
            }
            _ => (current, false),
        };
        if !std::mem::replace(&mut in_statement, true) {
            statements.push(Statement { line, words: Vec::new() });
        }
        let words = &mut statements.last_mut().expect("one was just begun").words;
        if !std::mem::replace(&mut in_word, true) {
            words.push(Word::default());
        }
        words.last_mut().expect("one was just begun").push(piece, literal);
        line += piece.matches('\n').count();
    }
    Ok(statements)
}

/// Words as text that [`parse`] and [`split`] both read back as the same words.
pub fn join(words: &[impl AsRef<str>]) -> String {
    let quoted = words.iter().map(|word| {
        let word = word.as_ref();
        let is_special = |letter: char| is_space(letter) || QUOTES.contains(&letter) || letter == ';';
        let needs_quotes = word.is_empty()
            || word.starts_with('#')
            || word.ends_with('\\')
            || word.contains(is_special)
            || next_variable(word).is_some();
        if needs_quotes { format!("'{}'", word.replace('\'', r#"'"'"'"#)) } else { word.to_owned() }
    });
    quoted.collect::<Vec<_>>().join(" ")
}
