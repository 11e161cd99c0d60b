use std::time::Duration;

use nodeyard_sdk::prelude::*;
use nodeyard_sdk::testing::TestNode;

/// Does as each message says, and then fails if it says `fail`.
struct Obedient;

impl Node for Obedient {
    fn class() -> Class {
        Class::new("Obedient", "").argument(Argument::integer("step", "").or("1"))
    }

    fn new(_: &Setup, _: &mut Context) -> Result<Self> {
        Ok(Self)
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        cx.state.set(&message.require("set")?.text(), &message.require("to")?.parse::<i64>()?)?;
        cx.set_timer("tick", Duration::from_secs(5));
        if message.field("scan").is_some() {
            let entries = cx.state.scan::<i64>("").collect::<Result<Vec<_>>>()?;
            cx.emit(&entries)?;
        }
        message.field("fail").map_or(Ok(()), |_| Err(Error::new("told to")))
    }

    fn on_timer(&mut self, name: &str, cx: &mut Context) -> Result<()> {
        cx.emit_text(name);
        Ok(())
    }
}

#[test]
fn a_rejected_message_leaves_nothing_behind() {
    for failing in [json!({"set": "a", "to": 2, "fail": 1}), json!({"set": "a", "to": 2, "fail": 1, "scan": 1})] {
        let mut node = TestNode::<Obedient>::new(&[]).unwrap();
        node.value(json!({"set": "a", "to": 1}));
        assert_eq!(node.advance(Duration::from_secs(5)).unwrap().texts(), ["tick"]);
        node.restart().unwrap();
        let outcome = node.value(failing);
        assert_eq!((outcome.values(), outcome.rejected), (vec![], vec!["told to".to_owned()]));
        assert!(node.advance(Duration::from_secs(60)).unwrap().texts().is_empty());
        assert_eq!(node.value(json!({"set": "b", "to": 3, "scan": 1})).values(), [json!([["a", 1], ["b", 3]])]);
    }
}

#[test]
fn a_scan_crosses_pages() {
    let mut node = TestNode::<Obedient>::new(&[]).unwrap();
    for n in 0..700 {
        node.value(json!({"set": format!("k{n:03}"), "to": n}));
    }
    let values: Vec<i64> = node.state().scan("k").after("k099").map(|entry| entry.unwrap().1).collect();
    assert_eq!(values, (100..700).collect::<Vec<_>>());
}

#[test]
fn an_emitted_message_inherits_all_but_its_address() {
    let mut node = TestNode::<Obedient>::new(&[]).unwrap();
    let outcome = node.packed(r#"[16,1.5,"in","rest",7,"k\"",{"set":"a","to":1,"scan":1}]"#);
    let message = outcome.messages()[0];
    assert_eq!(message.timestamp(), 1.5);
    assert_eq!([message.from(), message.to(), message.id(), message.key()], ["in", "", "7", "k\""]);
}

#[test]
fn signals_pass_and_arguments_are_checked() {
    assert_eq!(TestNode::<Obedient>::new(&[]).unwrap().eof().messages()[0].kind(), nodeyard_sdk::kind::EOF);
    let error = TestNode::<Obedient>::new(&["x"]).err().unwrap();
    assert_eq!(error.message, "step must be a whole number, not \"x\"; usage: Obedient [STEP]");
}
