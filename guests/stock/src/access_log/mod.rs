//! Apache's and nginx's common and combined log formats.

mod addresses;

use std::borrow::Cow;

use nodeyard_sdk::prelude::*;
use serde::Serialize;

use self::addresses::{Who, is_address_list};

const MONTHS: [&[u8; 3]; 12] =
    [b"Jan", b"Feb", b"Mar", b"Apr", b"May", b"Jun", b"Jul", b"Aug", b"Sep", b"Oct", b"Nov", b"Dec"];

pub struct AccessLog;

#[derive(Serialize)]
struct Request<'a> {
    client: &'a str,
    user: &'a str,
    time: String,
    method: &'a str,
    path: &'a str,
    protocol: &'a str,
    status: u16,
    bytes: u64,
    referer: Option<Cow<'a, str>>,
    agent: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    host: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    forwarded: Option<&'a str>,
}

impl Node for AccessLog {
    fn class() -> Class {
        let description = "Parses a common, combined or vhost_combined access log line into {client, user, time, method, path, \
            protocol, status, bytes, referer, agent}, with the path as KEY. `host` and `forwarded` are added if the \
            line has them. Other lines are rejected.";
        Class::new("Access_Log", description).category("Parse")
    }

    fn new(_: &Setup, _: &mut Context) -> Result<Self> {
        Ok(Self)
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let line = message.text();
        emit(line.trim(), cx).map_err(|cause| Error::new(format_args!("not an access log line: {cause}")))
    }
}

fn emit(line: &str, cx: &mut Context) -> Result<()> {
    let (who, rest) = split_at_time(line).ok_or_else(|| Error::new("it has no [time]"))?;
    let Who { host, client, forwarded, user } = Who::read(who)?;
    let (time, mut rest) = rest.split_once(']').ok_or_else(|| Error::new("the time has no closing bracket"))?;
    let time = rfc3339(time).ok_or_else(|| Error::new("the time is not like 17/May/2015:10:05:03 +0000"))?;
    let request = quoted(&mut rest, "request")?;
    let status = word(&mut rest).parse().ok().filter(|status| (0..1000).contains(status));
    let status = status.ok_or_else(|| Error::new("the status is not a number of three digits"))?;
    let bytes = match word(&mut rest) {
        "-" => 0,
        bytes => bytes.parse().map_err(|_| Error::new("the size is not a number"))?,
    };
    let (referer, agent) = match rest {
        "" => (None, None),
        _ => (Some(quoted(&mut rest, "referer")?), Some(quoted(&mut rest, "user agent")?)),
    };
    if !rest.is_empty() && !rest.starts_with(' ') && rest.contains("] \"") {
        return Err(Error::new("two lines have run together"));
    }
    // nginx's default format ends with X-Forwarded-For. Any other field after the agent is ignored.
    let trailing = rest.trim_start().starts_with('"').then(|| quoted(&mut rest, "last field").ok()).flatten();
    let forwarded = forwarded.or(trailing.as_deref().filter(|list| is_address_list(list)));
    let (method, path, protocol) = split_request(&request);
    let parsed = Request { client, user, time, method, path, protocol, status, bytes, referer, agent, host, forwarded };
    cx.draft().key(path).emit(&parsed)
}

fn split_at_time(line: &str) -> Option<(&str, &str)> {
    let bracket = memchr::memchr_iter(b'[', line.as_bytes()).find(|&at| line[..at].ends_with(' '))?;
    Some((&line[..bracket - 1], &line[bracket + 1..]))
}

/// Servers also log requests that were not HTTP, and `-` for one that never came.
fn split_request(request: &str) -> (&str, &str, &str) {
    let Some((method, rest)) = request.split_once(' ') else { return ("", request, "") };
    match rest.rsplit_once(' ') {
        Some((path, protocol)) if protocol.starts_with("HTTP/") => (method, path, protocol),
        _ => (method, rest, ""),
    }
}

fn word<'a>(rest: &mut &'a str) -> &'a str {
    let text = rest.trim_start();
    let word;
    (word, *rest) = text.split_once(' ').unwrap_or((text, ""));
    word
}

/// Takes a quoted field. `\"` and `\\` are undone; escapes such as `\xe4` stay, being no text.
fn quoted<'a>(rest: &mut &'a str, name: &str) -> Result<Cow<'a, str>> {
    let mut text =
        rest.trim_start().strip_prefix('"').ok_or_else(|| Error::new(format_args!("the {name} is missing")))?;
    let mut field = Cow::Borrowed("");
    while let Some(at) = memchr::memchr2(b'"', b'\\', text.as_bytes()) {
        field += &text[..at];
        let length = match text.as_bytes()[at..] {
            [b'"', ..] => {
                *rest = &text[at + 1..];
                return Ok(field);
            }
            [_, b'"' | b'\\', ..] => 2,
            _ => 1,
        };
        field += &text[at + length - 1..at + length];
        text = &text[at + length..];
    }
    Err(Error::new(format_args!("the line is cut short inside the {name}")))
}

/// `17/May/2015:10:05:03 +0000` as `2015-05-17T10:05:03+00:00`.
fn rfc3339(time: &str) -> Option<String> {
    let fits = |(letter, shape): (u8, u8)| match shape {
        b'0' => letter.is_ascii_digit(),
        b'M' => letter.is_ascii_alphabetic(),
        b'+' => letter == b'+' || letter == b'-',
        _ => letter == shape,
    };
    let shape = "00/MMM/0000:00:00:00 +0000";
    if time.len() != shape.len() || !time.bytes().zip(shape.bytes()).all(fits) {
        return None;
    }
    let time: &[u8; 26] = time.as_bytes().try_into().ok()?;
    let name = [time[3] & !0x20, time[4] | 0x20, time[5] | 0x20];
    let month = MONTHS.iter().position(|&month| *month == name)? as u8 + 1;
    let mut written = *b"0000-00-00T00:00:00+00:00";
    written[..4].copy_from_slice(&time[7..11]);
    written[5..7].copy_from_slice(&[b'0' + month / 10, b'0' + month % 10]);
    written[8..10].copy_from_slice(&time[..2]);
    written[11..19].copy_from_slice(&time[12..20]);
    written[19..22].copy_from_slice(&time[21..24]);
    written[23..].copy_from_slice(&time[24..]);
    String::from_utf8(written.into()).ok()
}

#[cfg(test)]
mod tests {
    use nodeyard_sdk::testing::TestNode;

    use super::*;

    fn parse(line: &str) -> std::result::Result<Value, String> {
        let outcome = TestNode::<AccessLog>::new(&[]).unwrap().text(line);
        outcome.values().pop().ok_or_else(|| outcome.rejected.concat())
    }

    const START: &str = "::1 - ann lee [07/Feb/2024:23:59:01 -0330]";

    #[test]
    fn a_combined_line_gives_every_field() {
        let line = format!(r#"{START} "GET /a b?x=1 HTTP/2.0" 304 - "http://\xe4/" "say \"hi\" \\" "extra""#);
        let expected = json!({
            "client": "::1", "user": "ann lee", "time": "2024-02-07T23:59:01-03:30", "method": "GET",
            "path": "/a b?x=1", "protocol": "HTTP/2.0", "status": 304, "bytes": 0,
            "referer": "http://\\xe4/", "agent": "say \"hi\" \\",
        });
        assert_eq!(parse(&(line + "\r\n")), Ok(expected));
    }

    #[test]
    fn a_common_line_has_no_referer() {
        let request = parse(&format!(r#"{START} "-" 408 12"#)).unwrap();
        assert_eq!([&request["path"], &request["bytes"], &request["referer"]], [&json!("-"), &json!(12), &Value::Null]);
    }

    const REST: &str = r#"[07/Mar/2025:10:00:01 +0100] "GET /a HTTP/1.1" 200 12 "-" "curl/8""#;

    #[test]
    fn the_client_is_told_from_what_stands_before_it() {
        for (start, host, client, forwarded) in [
            ("192.0.2.1 - -", None, "192.0.2.1", None),
            ("gw.example.net - -", None, "gw.example.net", None),
            ("unix: - -", None, "unix:", None),
            ("shop.example.org:443 192.0.2.1 - -", Some("shop.example.org:443"), "192.0.2.1", None),
            ("localhost 2001:db8::1 - -", Some("localhost"), "2001:db8::1", None),
            ("10.0.0.1:80 gw.example.net - -", Some("10.0.0.1:80"), "gw.example.net", None),
            ("192.0.2.1, 10.0.0.2 - -", None, "192.0.2.1", Some("192.0.2.1, 10.0.0.2")),
            ("shop:80 192.0.2.1,10.0.0.2, ::1 - -", Some("shop:80"), "192.0.2.1", Some("192.0.2.1,10.0.0.2, ::1")),
        ] {
            let request = parse(&format!("{start} {REST}")).unwrap();
            let found = json!([request["host"], request["client"], request["forwarded"], request["user"]]);
            assert_eq!(found, json!([host, client, forwarded, "-"]), "{start}");
        }
    }

    #[test]
    fn words_that_cannot_be_placed_are_rejected() {
        for start in [
            "Mar  7 10:00:01 web1 nginx: 192.0.2.1 - -",
            "Mar 17 10:00:01 web1 nginx: gw.example.net - -",
            "2025-03-07T10:00:01.123456789Z 192.0.2.1 - -",
            "2025-03-07T10:00:01Z stdout F 192.0.2.1 - -",
            "1741338001 192.0.2.1 - -",
            "web-1 | 192.0.2.1 - -",
            "web-1 - 192.0.2.1 - -",
            "192.0.2.1 10.0.0.2 - -",
        ] {
            assert!(parse(&format!("{start} {REST}")).unwrap_err().contains("cannot tell the client"), "{start}");
        }
    }

    #[test]
    fn only_addresses_after_the_agent_are_kept() {
        for (last, expected) in [("192.0.2.1, ::1", json!("192.0.2.1, ::1")), ("-", Value::Null), ("0.25", Value::Null)]
        {
            assert_eq!(parse(&format!("10.0.0.2 - - {REST} \"{last}\"")).unwrap()["forwarded"], expected);
        }
    }

    #[test]
    fn a_rejection_names_the_fault() {
        let cut = parse(&format!(r#"{START} "GET / HTTP/1.1" 200 5 "-" "Mozi"#));
        assert_eq!(cut, Err("not an access log line: the line is cut short inside the user agent".into()));
        let glued = parse(&format!(r#"{START} "GET / HTTP/1.1" 200 5 "-" "M"{START} "GET /b HTTP/1.1" 500 5"#));
        assert!(glued.unwrap_err().contains("two lines have run together"));
        assert_eq!(parse("hello"), Err("not an access log line: it has no [time]".into()));
        assert!(parse("a b c [é7/Feb/2024:23:59:01 -033] \"\" 1 1").unwrap_err().contains("the time is not like"));
    }
}
