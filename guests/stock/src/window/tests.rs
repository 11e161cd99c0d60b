use std::time::Duration;

use nodeyard_sdk::prelude::*;
use nodeyard_sdk::testing::{Outcome, START_TIME, TestNode};

use super::Window;

/// A time in the past, at the start of an hour.
const T0: i64 = 1_741_338_000;
const NOW: i64 = START_TIME as i64;
const YEAR_2099: i64 = 4_070_908_800;

fn window(arguments: &str) -> TestNode<Window> {
    TestNode::new(&arguments.split(' ').collect::<Vec<_>>()).unwrap()
}

fn send_from(node: &mut TestNode<Window>, from: &str, times: impl IntoIterator<Item = i64>) -> Outcome {
    let lines: Vec<String> =
        times.into_iter().map(|time| json!([16, 0, from, "", "", "", {"t": time}]).to_string()).collect();
    node.packed(&lines.join("\n"))
}

/// Gives the rows. None of the events may be late.
fn send(node: &mut TestNode<Window>, times: impl IntoIterator<Item = i64>) -> Vec<(i64, u64)> {
    rows(send_from(node, "in", times))
}

fn wait(node: &mut TestNode<Window>, seconds: u64) -> Vec<(i64, u64)> {
    rows(node.advance(Duration::from_secs(seconds)).unwrap())
}

/// Each row's start and count.
fn rows(outcome: Outcome) -> Vec<(i64, u64)> {
    assert_eq!(outcome.rejected, [""; 0]);
    outcome.values().iter().filter_map(|row| row["start"].as_i64().zip(row["count"].as_u64())).collect()
}

#[test]
fn windows_close_by_event_time_and_late_messages_are_rejected() {
    let mut node = window("60 user n at 10");
    for (at, n) in [(json!(5), 2.5), (json!(69), 7.0), (json!("1970-01-01T01:00:59+01:00"), -1.0)] {
        assert!(node.value(json!({"user": "a", "n": n, "at": at})).values().is_empty());
    }
    node.restart().unwrap();
    let first = json!({"key": "a", "start": 0, "end": 60, "count": 2, "sum": 1.5, "min": -1, "max": 2.5});
    assert_eq!(node.value(json!({"user": "b", "n": 1, "at": 70})).values(), [first]);
    let late = node.value(json!({"user": "a", "n": 1, "at": 59}));
    assert_eq!(late.rejected, ["late: the window that starts at 0 is closed"]);
    let keys: Vec<_> = node.eof().messages().iter().map(|message| message.key().into_owned()).collect();
    assert_eq!(keys, ["a", "b", ""]);
    assert_eq!(node.value(json!({"user": "a", "n": 1, "at": 119})).rejected.len(), 1);
}

#[test]
fn an_idle_window_closes() {
    let mut node = window("60 - - t 0 5");
    send(&mut node, [1_700_000_000_000]);
    assert_eq!(wait(&mut node, 4), []);
    assert_eq!(wait(&mut node, 1), [(1_699_999_980, 1)]);
}

#[test]
fn mixed_input_closes_only_what_it_has_caught_up_with() {
    let mut node = window("60 time=t");
    node.begin_backlog();
    assert_eq!(send(&mut node, [T0, T0 + 70]), []);
    assert_eq!(wait(&mut node, 600), []);
    assert_eq!(send(&mut node, [T0 + 190, T0 + 10]), []);
    assert_eq!(rows(node.catch_up().unwrap()), [(T0, 2)]);
    assert_eq!(send(&mut node, [T0 + 80]), []);
    assert_eq!(rows(node.catch_up().unwrap()), [(T0 + 60, 2)]);
}

#[test]
fn the_slowest_source_counts_until_it_is_quiet() {
    let mut node = window("60 time=t");
    rows(send_from(&mut node, "slow", [T0]));
    assert_eq!(rows(send_from(&mut node, "fast", [T0 + 5, T0 + 65, T0 + 125])), []);
    assert_eq!(wait(&mut node, 10), []);
    assert_eq!(rows(send_from(&mut node, "slow", [T0 + 59, T0 + 61])), [(T0, 3)]);
    assert_eq!(wait(&mut node, 14), []);
    assert_eq!(wait(&mut node, 2), [(T0 + 60, 2)]);
}

#[test]
fn one_wrong_event_makes_nothing_late_wherever_it_stands_and_whatever_pause_follows() {
    for wrong in [YEAR_2099, T0 + 86_400] {
        for place in 0..4 {
            let mut node = window("60 time=t");
            let mut times = vec![T0, T0 + 30, T0 + 59, T0 + 61, T0 + 121];
            times.insert(place, wrong);
            let mut found = Vec::new();
            for time in times {
                found.extend(send(&mut node, [time]));
                found.extend(wait(&mut node, 3600));
            }
            assert_eq!(found, [(T0, 3), (T0 + 60, 1)], "{wrong} at {place}");
            assert_eq!(rows(node.eof()), [(T0 + 120, 1), (wrong, 1)]);
            assert_eq!(send(&mut node, [T0 + 200]), []);
        }
    }
}

#[test]
fn one_device_whose_clock_is_ahead_makes_nothing_late() {
    for (start, ahead) in [(T0, 600), (T0, 86_400), (NOW, 90), (NOW, 3600), (NOW, YEAR_2099 - NOW)] {
        let mut node = window("60 time=t");
        let mut found = Vec::new();
        for second in 0..1300 {
            let time = start + second;
            found.extend(send(&mut node, [time, time, time, time, time + ahead]));
            found.extend(wait(&mut node, if start == NOW || second % 100 != 50 { 1 } else { 60 }));
        }
        assert_eq!(found.len(), 21, "{ahead} ahead of {start}");
        assert_eq!(found[0], (start, 240));
    }
}

#[test]
fn a_burst_from_the_future_makes_nothing_late() {
    let mut node = window("60 time=t");
    send(&mut node, (0..100).map(|_| T0));
    assert_eq!(send(&mut node, YEAR_2099..YEAR_2099 + 500), []);
    assert_eq!(wait(&mut node, 600), []);
    assert!(node.status().contains("far ahead"));
    assert_eq!(send(&mut node, [T0 + 1, T0 + 60]), [(T0, 101)]);
}

#[test]
fn a_batch_from_a_device_that_is_a_little_ahead_makes_nothing_late() {
    let mut node = window("60 time=t");
    send(&mut node, (0..100).map(|_| NOW));
    assert_eq!(send(&mut node, (0..40).map(|_| NOW + 200)), []);
    assert_eq!(send(&mut node, [NOW]), []);
}

#[test]
fn an_offset_may_follow_a_space() {
    let mut node = window("60 time=t");
    for time in ["2025-03-07 10:00:01 +0100", "2025-03-07 09:00:01 UTC"] {
        rows(node.value(json!({"t": time})));
    }
    assert_eq!(rows(node.eof()), [(T0, 2)]);
}

#[test]
fn a_repeated_hour_that_comes_out_of_order_is_warned_of() {
    let mut node = window("3600 time=t zone=Europe/Amsterdam");
    node.begin_backlog();
    rows(node.value(json!({"t": "2025-10-26 01:30:00"})));
    assert_eq!(node.status(), "");
    rows(node.value(json!({"t": "2025-10-26 02:30:00"})));
    assert!(node.status().contains("the hour that the zone repeats"));
}

#[test]
fn a_device_whose_clock_is_behind_does_not_hold_the_others_up() {
    let mut node = window("60 time=t");
    let outcome = send_from(&mut node, "in", (T0..T0 + 200).flat_map(|time| [time, time, time, time, time, time, 5]));
    let closed: Vec<_> = outcome.values().iter().map(|row| row["start"].clone()).collect();
    assert_eq!(closed, [0, T0, T0 + 60, T0 + 120]);
}

#[test]
fn data_from_the_future_works_and_does_not_shut_out_the_present() {
    let mut node = window("60 time=t");
    assert_eq!(send(&mut node, [YEAR_2099, YEAR_2099 + 60]), [(YEAR_2099, 1)]);
    assert_eq!(send_from(&mut node, "in", [YEAR_2099 + 1]).rejected.len(), 1);
    assert_eq!(send(&mut node, [T0, T0 + 60]), [(T0, 1)]);
}

#[test]
fn a_real_gap_is_crossed() {
    let mut node = window("60 time=t");
    send(&mut node, [T0, T0 + 1]);
    assert_eq!(send(&mut node, [T0 + 86_400, T0 + 86_401]), []);
    assert_eq!(wait(&mut node, 16), [(T0, 2)]);
}

#[test]
fn the_clock_can_be_reset() {
    let mut node = window("60 time=t");
    send(&mut node, [T0 + 6000, T0 + 6060]);
    assert_eq!(send_from(&mut node, "in", T0..T0 + 100).rejected.len(), 100);
    assert!(node.status().contains("reset_clock"));
    assert_eq!(node.command("clock", &[]).unwrap().0["closed_until"], "2025-03-07T10:41:00Z");
    node.command("reset_clock", &[]).unwrap();
    assert_eq!(send(&mut node, T0..T0 + 100), [(T0, 60)]);
    assert_eq!(node.status(), "");
}

#[test]
fn a_live_window_closes_on_time_and_takes_all_of_its_minute() {
    let mut node = window("60 time=t grace=2 live=true");
    send(&mut node, [NOW]);
    assert_eq!(wait(&mut node, 50), []);
    send(&mut node, [NOW + 50]);
    assert_eq!(wait(&mut node, 11), []);
    assert_eq!(wait(&mut node, 2), [(NOW, 2)]);
    wait(&mut node, 7200 - 63);
    send(&mut node, [NOW + 7200]);
    assert_eq!(wait(&mut node, 61), []);
    assert_eq!(wait(&mut node, 2), [(NOW + 7200, 1)]);
}

#[test]
fn windows_slide() {
    let mut node = window("60 time=t slide=25");
    assert_eq!(send(&mut node, [0, 30, 61]), [(-50, 1), (-25, 2), (0, 2)]);
    assert_eq!(rows(node.eof()), [(25, 2), (50, 1)]);
}

#[test]
fn a_session_ends_a_gap_after_its_last_event() {
    let mut node = window("10 time=t session=true");
    assert_eq!(send(&mut node, [8, 17, 26]), []);
    let outcome = send_from(&mut node, "in", [36]);
    assert_eq!(outcome.values()[0]["end"], 36);
    assert_eq!(rows(outcome), [(8, 3)]);
    assert_eq!(send_from(&mut node, "in", [35]).rejected.len(), 1);
    assert_eq!(rows(node.eof()), [(36, 1)]);
}

#[test]
fn times_are_read_in_every_form() {
    let start_of = |arguments: &str, time: &str| {
        let mut node = window(arguments);
        let rejected = node.packed(&format!(r#"[16,0,"","","","",{{"t":{time}}}]"#)).rejected;
        rows(node.eof()).first().map(|&(start, _)| start).ok_or(rejected.concat())
    };
    for time in [
        "1741338001",
        "1741338001.9999999999",
        "1.741338001e9",
        "1741338001999",
        "1741338001999999",
        "1741338001999999999",
        r#"" 1741338001999999999""#,
        r#""2025-03-07T09:00:01.5Z""#,
        r#""2025-03-07 10:00:01""#,
        r#""2025-03-07 10:00:01,123""#,
        "20250307100001",
        r#""20250307100001123""#,
    ] {
        assert_eq!(start_of("1 time=t zone=Europe/Amsterdam", time), Ok(T0 + 1), "{time}");
    }
    assert_eq!(start_of("1 time=t zone=-03:30", r#""2025-03-07T05:30:00""#), Ok(T0));
    for time in ["20250307090001", r#""2025-03-07T09:00:01""#] {
        assert!(start_of("1 time=t", time).unwrap_err().contains("zone="));
    }
    for time in ["1e30", "null", r#""yesterday""#, "1e999", r#""NaN""#] {
        assert!(start_of("1 time=t", time).is_err(), "{time}");
    }
}

#[test]
fn the_hour_that_a_zone_repeats_is_followed_in_order() {
    let mut node = window("3600 time=t zone=Europe/Amsterdam");
    let mut found = Vec::new();
    for clock in ["01:50", "02:10", "02:30", "02:50", "02:10", "02:30", "02:50", "03:10"] {
        found.extend(rows(node.value(json!({"t": format!("2025-10-26 {clock}")}))));
    }
    assert_eq!(found.iter().map(|&(_, count)| count).collect::<Vec<_>>(), [1, 3, 3]);
}

#[test]
fn sums_are_exact_and_take_strings_and_equal_keys_group() {
    let mut node = window("60 by=k value=n");
    for (key, number) in [("1", "9007199254740993"), ("1.0", r#""9007199254740993""#), (r#""1""#, "1.0")] {
        node.packed(&format!(r#"[16,0,"","","","",{{"k":{key},"n":{number}}}]"#));
        node.restart().unwrap();
    }
    assert_eq!(node.value(json!({"k": 1, "n": "n/a"})).rejected.len(), 1);
    let expected = r#"{"count":3,"end":60,"key":"1","max":9007199254740993,"min":1,"start":0,"sum":18014398509481987}"#;
    assert_eq!(node.eof().texts(), [expected, ""]);
}

#[test]
fn sketches_keep_to_their_stated_error_in_bounded_state() {
    for count in [1_u32, 100, 256, 1000, 10_000, 200_000] {
        let mut node = window("60 value=n percentiles=50,99.9 distinct=n");
        let lines: Vec<String> = (1..=count).map(|n| json!([16, 0, "", "", "", "", {"n": n}]).to_string()).collect();
        node.packed(&lines.join("\n"));
        let stored = node.state().scan::<Value>("window/").next().unwrap().unwrap().1.to_string();
        assert!(stored.len() < 20_000);
        let row = &node.eof().values()[0];
        let error = |name: &str, exact: u32| (row[name].as_f64().unwrap() / f64::from(exact) - 1.0).abs();
        assert!(
            error("p50", count.div_ceil(2)) <= 0.0101 && error("p99_9", (count * 999).div_ceil(1000)) <= 0.0101,
            "{row}"
        );
        assert!(error("distinct", count) <= if count <= 256 { 0.0 } else { 0.05 }, "{row}");
    }
}

#[test]
fn many_windows_close_in_parts_and_the_eof_comes_last() {
    let mut node = window("1 time=t");
    node.begin_backlog();
    send(&mut node, T0..T0 + 45_000);
    let first = rows(node.eof());
    let rest = node.advance(Duration::ZERO).unwrap();
    assert_eq!(rest.messages().last().unwrap().kind(), nodeyard_sdk::kind::EOF);
    assert!(first.len() < 45_000 && first.into_iter().chain(rows(rest)).eq((T0..T0 + 45_000).map(|start| (start, 1))));
}

/// A node over the state that 0.1.0 left: two spellings of one key in the window at `T0`.
fn upgraded(closed: i64) -> TestNode<Window> {
    let mut node = window("60 by=k value=n time=t");
    for key in ["1", "1.0"] {
        let totals = json!({"key": key, "start": T0, "end": T0 + 60, "count": 2, "sum": 5.0, "min": 2.0, "max": 3.0});
        node.state().set(&format!("window/{:016x}/{key}", T0.cast_unsigned() ^ (1 << 63)), &totals).unwrap();
    }
    node.state().set("closed", &closed).unwrap();
    node.restart().unwrap();
    node
}

#[test]
fn the_first_releases_windows_carry_on_even_if_a_wrong_clock_had_closed_everything() {
    for closed in [T0, YEAR_2099] {
        let mut node = upgraded(closed);
        assert_eq!(node.value(json!({"k": 1, "n": "7", "t": T0 + 5})).rejected, [""; 0]);
        let row = json!({"key": "1", "start": T0, "end": T0 + 60, "count": 5, "sum": 17, "min": 2, "max": 7});
        assert_eq!(node.value(json!({"k": 1, "n": 1, "t": T0 + 60})).values(), [row]);
    }
    assert_eq!(upgraded(T0).value(json!({"k": 1, "n": 1, "t": T0 - 1})).rejected.len(), 1);
}
