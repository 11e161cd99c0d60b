//! Going through a request's resources and scopes. Only one record is decoded at a time, since all of them together
//! could take a hundred times the size of the request.

use std::fmt::Display;

use nodeyard_message::{Limits, PackError, json};
use prost::Message;
use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use super::record::{record_json, resource_json, scope_json};
use super::schema::{LogRecord, Resource, Scope};
use super::{Encoding, Rejections};

/// Decoding can take much more memory than a part's bytes, so this limit holds whatever a message may have.
const MAX_PART_BYTES: usize = 4 << 20;

pub enum Unread<E> {
    /// The request is not OTLP.
    Invalid(String),
    Stopped(E),
}

fn invalid<E>(cause: impl Display) -> Unread<E> {
    Unread::Invalid(cause.to_string())
}

/// A field's number in protobuf, and its name in JSON.
type Field = (u32, &'static str);

const RESOURCE_LOGS: Field = (1, "resourceLogs");
const RESOURCE: Field = (1, "resource");
const SCOPE_LOGS: Field = (2, "scopeLogs");
const SCOPE: Field = (1, "scope");
const LOG_RECORDS: Field = (2, "logRecords");

/// A message that is not decoded yet.
#[derive(Clone, Copy)]
enum Part<'a> {
    Protobuf(&'a [u8]),
    Json(&'a str),
}

impl<'a> Part<'a> {
    /// Gives `take` each message in a field, of which there may be none, one or many.
    fn each<E>(self, field: Field, mut take: impl FnMut(Self) -> Result<(), Unread<E>>) -> Result<(), Unread<E>> {
        match self {
            Self::Json(object) if !object.starts_with('{') => Err(invalid("OTLP has an object where this has none")),
            Self::Json(object) => match json::member(object, field.1).filter(|&value| value != "null") {
                Some(array) if array.starts_with('[') => {
                    let elements: Vec<&RawValue> = serde_json::from_str(array).map_err(invalid)?;
                    elements.into_iter().try_for_each(|element| take(Self::Json(element.get())))
                }
                single => single.map_or(Ok(()), |value| take(Self::Json(value))),
            },
            Self::Protobuf(mut rest) => {
                while !rest.is_empty() {
                    let (number, wire_type) = decode_key(&mut rest).map_err(invalid)?;
                    if number != field.0 || wire_type != WireType::LengthDelimited {
                        skip_field(wire_type, number, &mut rest, DecodeContext::default()).map_err(invalid)?;
                        continue;
                    }
                    let length = decode_varint(&mut rest).map_err(invalid)? as usize;
                    take(Self::Protobuf(rest.split_off(..length).ok_or_else(|| invalid("it is cut short"))?))?;
                }
                Ok(())
            }
        }
    }

    fn decode<T: Message + Default + DeserializeOwned>(self) -> Result<T, String> {
        match self {
            Self::Protobuf(bytes) if bytes.len() <= MAX_PART_BYTES => {
                T::decode(bytes).map_err(|error| error.to_string())
            }
            Self::Json(text) if text.len() <= MAX_PART_BYTES => {
                serde_json::from_str(text).map_err(|error| error.to_string())
            }
            _ => Err(format!("a record, a scope or a resource has at most {MAX_PART_BYTES} bytes")),
        }
    }

    fn decode_field<T: Message + Default + DeserializeOwned, E>(self, field: Field) -> Result<T, Unread<E>> {
        let mut found = None;
        self.each(field, |part| {
            found = Some(part);
            Ok(())
        })?;
        found.map_or_else(|| Ok(T::default()), |part| part.decode().map_err(invalid))
    }
}

/// Gives `take` the JSON of each record. Those that cannot be messages are left out and counted.
pub fn read<E>(
    body: &[u8],
    encoding: Encoding,
    limits: Limits,
    mut take: impl FnMut(&str) -> Result<(), E>,
) -> Result<Rejections, Unread<E>> {
    let request = match encoding {
        Encoding::Protobuf => Part::Protobuf(body),
        Encoding::Json => {
            let text = str::from_utf8(body).map_err(invalid)?.trim_start_matches('\u{feff}').trim();
            json::validate(text, limits.json_depth).map_err(invalid)?;
            if json::member(text, RESOURCE_LOGS.1).is_none() && json::member(text, "resource_logs").is_some() {
                return Err(invalid("OTLP's JSON has its names in camel case, such as resourceLogs"));
            }
            Part::Json(text)
        }
    };
    let mut rejections = Rejections::default();
    request.each(RESOURCE_LOGS, |resource_logs| {
        let resource = resource_json(&resource_logs.decode_field::<Resource, E>(RESOURCE)?);
        resource_logs.each(SCOPE_LOGS, |scope_logs| {
            let scope = scope_json(&scope_logs.decode_field::<Scope, E>(SCOPE)?);
            scope_logs.each(LOG_RECORDS, |record| match value_of(record, &resource, &scope, limits) {
                Ok(value) => take(&value).map_err(Unread::Stopped),
                Err(reason) => rejections.add(reason).map_err(Unread::Invalid),
            })
        })
    })?;
    Ok(rejections)
}

fn value_of(record: Part, resource: &RawValue, scope: &RawValue, limits: Limits) -> Result<String, String> {
    /// The slots of a message besides its VALUE and KEY take less than this.
    const HEAD_BYTES: usize = 64;
    let value = record_json(&record.decode::<LogRecord>()?, resource, scope);
    if value.len() + HEAD_BYTES > limits.message_bytes {
        return Err(PackError::TooLarge(limits.message_bytes).to_string());
    }
    json::validate(&value, limits.json_depth).map_err(|error| error.to_string())?;
    Ok(value)
}
