//! Values from and to JSON text. serde_json's own tree would round numbers and sort members.

use std::io::Write;
use std::rc::Rc;

use super::{Members, Number, Value};

/// Reads text that is known to be JSON.
struct Reader<'a> {
    rest: &'a str,
}

/// Half a surrogate pair is valid JSON but no text, and becomes a replacement character as in jq.
fn unescaped(quoted: &str) -> String {
    serde_json::from_str(quoted).unwrap_or_else(|_| {
        let mut units = Vec::new();
        let mut rest = &quoted[1..quoted.len() - 1];
        while let Some((before, after)) = rest.split_once('\\') {
            units.extend(before.encode_utf16());
            let (escape, later) = after.split_at(if after.starts_with('u') { 5 } else { 1 });
            match escape.strip_prefix('u') {
                Some(digits) => units.extend(u16::from_str_radix(digits, 16)),
                None => units.extend(unescaped(&format!("\"\\{escape}\"")).encode_utf16()),
            }
            rest = later;
        }
        units.extend(rest.encode_utf16());
        String::from_utf16_lossy(&units)
    })
}

impl<'a> Reader<'a> {
    /// Skips to the next value or closing bracket, and gives its first byte.
    fn peek(&mut self) -> Option<u8> {
        let skipped = self.rest.bytes().take_while(|&byte| byte <= b' ' || byte == b',' || byte == b':').count();
        self.take(skipped);
        self.rest.bytes().next()
    }

    fn take(&mut self, length: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(length);
        taken
    }

    fn string(&mut self) -> Rc<String> {
        let bytes = self.rest.as_bytes();
        let mut end = 1;
        let mut is_escaped = false;
        while bytes[end] != b'"' {
            is_escaped |= bytes[end] == b'\\';
            end += if bytes[end] == b'\\' { 2 } else { 1 };
        }
        let quoted = self.take(end + 1);
        Rc::new(if is_escaped { unescaped(quoted) } else { quoted[1..end].into() })
    }

    fn items(&mut self, mut read_one: impl FnMut(&mut Self)) {
        self.take(1);
        while !matches!(self.peek(), Some(b']' | b'}')) {
            read_one(self);
        }
        self.take(1);
    }

    fn value(&mut self) -> Value {
        match self.peek() {
            Some(b'"') => Value::String(self.string()),
            Some(b'[') => {
                let mut elements = Vec::new();
                self.items(|reader| elements.push(reader.value()));
                Value::Array(elements.into())
            }
            Some(b'{') => {
                let mut members = Members::with_capacity_and_hasher(8, Default::default());
                self.items(|reader| _ = members.insert(reader.string(), reader.value()));
                Value::Object(members.into())
            }
            _ => match self.take(self.rest.bytes().take_while(|byte| *byte > b' ' && !b",]}".contains(byte)).count()) {
                "true" => true.into(),
                "false" => false.into(),
                "null" => Value::Null,
                number => Number::parse(number).map_or(Value::Null, Value::Number),
            },
        }
    }
}

impl Value {
    pub fn from_valid_json(text: &str) -> Self {
        Reader { rest: text }.value()
    }

    pub fn to_json(&self) -> String {
        let mut out = Vec::with_capacity(128);
        self.write(&mut out).expect("memory takes every write");
        String::from_utf8(out).expect("only text was written")
    }

    fn write(&self, out: &mut Vec<u8>) -> std::io::Result<()> {
        match self {
            Self::Null => out.write_all(b"null"),
            Self::Bool(truth) => Ok(serde_json::to_writer(out, truth)?),
            Self::Number(Number::Whole(whole)) if let Ok(small) = i64::try_from(*whole) => {
                Ok(serde_json::to_writer(out, &small)?)
            }
            Self::Number(number) => write!(out, "{number}"),
            Self::String(text) => Ok(serde_json::to_writer(out, text.as_str())?),
            Self::Array(elements) => {
                out.push(b'[');
                for (index, element) in elements.iter().enumerate() {
                    out.extend((index > 0).then_some(b','));
                    element.write(out)?;
                }
                out.write_all(b"]")
            }
            Self::Object(members) => {
                out.push(b'{');
                for (index, (name, member)) in members.iter().enumerate() {
                    out.extend((index > 0).then_some(b','));
                    serde_json::to_writer(&mut *out, name.as_str())?;
                    out.push(b':');
                    member.write(out)?;
                }
                out.write_all(b"}")
            }
        }
    }
}
