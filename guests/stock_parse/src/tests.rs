use nodeyard_sdk::prelude::*;
use nodeyard_sdk::testing::TestNode;

use crate::Parse;

/// The message arrives on 2 January 2026.
fn parsed(format: &str, line: &str) -> Result<Value, String> {
    let outcome =
        TestNode::<Parse>::new(&[format]).unwrap().packed(&json!([1, 1_767_312_000, "", "", "", "", line]).to_string());
    outcome.values().pop().ok_or_else(|| outcome.rejected[0].clone())
}

#[test]
fn logfmt_keeps_values_as_written() {
    let line = r#"zip=01234 msg="a \"b\"\n" dry url=/a?b=c empty= path="C:\Users" tag=x tag=y"#;
    let expected = json!({
        "zip": "01234", "msg": "a \"b\"\n", "dry": true, "url": "/a?b=c", "empty": "", "path": r"C:\Users", "tag": ["x", "y"],
    });
    assert_eq!(parsed("logfmt", line), Ok(expected));
    for bad in ["starting the server", "a=\"open", "=1", r#"{"a":"b=c"}"#, ""] {
        assert!(parsed("logfmt", bad).unwrap_err().starts_with("not logfmt"), "{bad}");
    }
}

#[test]
fn syslog_is_read_in_its_three_forms() {
    let modern = parsed("syslog", r#"<165>1 2025-10-11T22:14:15.003+02:00 web1 shop 42 ID7 [meta a="x\]y"] paid"#);
    let expected = json!({
        "time": "2025-10-11T22:14:15.003+02:00", "host": "web1", "app": "shop", "pid": "42", "msgid": "ID7",
        "facility": "local4", "severity": "notice", "message": "paid", "data": {"meta": {"a": "x]y"}},
    });
    assert_eq!(modern, Ok(expected));
    let picked = |line| {
        let value = parsed("syslog", line).unwrap();
        json!([value["time"], value["host"], value["app"], value["pid"], value["message"]])
    };
    assert_eq!(picked("<34>Dec 31 23:59:01 web1 su[7]: no\n"), json!(["2025-12-31T23:59:01", "web1", "su", "7", "no"]));
    assert_eq!(picked("Jan  1 00:00:01 web1 cron: a: b"), json!(["2026-01-01T00:00:01", "web1", "cron", null, "a: b"]));
    assert_eq!(
        picked("2026-01-01T08:00:00+00:00 web1 sshd[9]: in"),
        json!(["2026-01-01T08:00:00Z", "web1", "sshd", "9", "in"])
    );
    for bad in ["hello there", "Feb 31 25:61:00 web1 a: b", "<999999999999>", ""] {
        assert!(parsed("syslog", bad).is_err(), "{bad}");
    }
}

#[test]
fn named_groups_become_members() {
    let format = r"^(?<level>\w+)(\[(?P<code>\d+)\])?: (?<text>.*)$";
    assert_eq!(parsed(format, "WARN: Zoë\r\n"), Ok(json!({"level": "WARN", "code": null, "text": "Zoë"})));
    assert!(parsed(format, "nothing").unwrap_err().contains("does not match"));
    for bad in ["jsno", "(?<a>"] {
        assert!(TestNode::<Parse>::new(&[bad]).is_err(), "{bad}");
    }
}

#[test]
fn a_field_is_parsed_into_its_struct_and_numbers_stay_exact() {
    let mut node = TestNode::<Parse>::new(&["json", "field=message"]).unwrap();
    let outcome = node.packed(r#"[16,0,"","","","",{"n":1.10,"a":0,"message":"{\"a\":12345678901234567890123}"}]"#);
    let expected = r#"{"n":1.10,"message":"{\"a\":12345678901234567890123}","a":12345678901234567890123}"#;
    assert_eq!(outcome.messages()[0].json(), expected);
    assert!(parsed("json", "{oops").unwrap_err().contains("not valid JSON"));
}
