use nodeyard_message::{Batch, Packed};
use nodeyard_store::local::LocalStore;
use nodeyard_store::{Commit, LogConfig, Position, Read};

use super::*;
use crate::facilities::GraphSettings;
use crate::node::Next;

const SCRIPT: &str = "
    make_node Consumer in lines
    make_node Grep errors error
    make_node Topic out found
    connect_node in errors
    connect_node errors out
";

#[test]
fn a_topology_runs_over_a_scratch_store_with_no_server() {
    let folder = tempfile::tempdir().unwrap();
    let store = Arc::new(LocalStore::open(folder.path()).unwrap());
    let facilities = Arc::new(Facilities::new(store, GraphSettings::new(folder.path().into())));
    let lines = [r#""an error""#, r#""all is well""#, r#""another error""#];
    let mut input = Commit::default();
    input.append("lines", 0, lines.iter().map(|line| Packed::new(kind::BYTESTREAM, "0", line)).collect::<Batch>());
    facilities.store.ensure_log("lines", LogConfig::DEFAULT).unwrap();
    facilities.commit(&input).unwrap();

    let texts = Texts::from([("job".into(), Text { tsl: Ok(SCRIPT.into()), plugin: None })]);
    let plan = Plan::check(&facilities, "job", &texts, Arc::new(Catalog::new(crate::classes::all()))).plan.unwrap();
    // The second graph goes on from the cursor that the first has committed.
    for _ in 0..2 {
        let mut graph = plan.build(GraphContext::of_worker(&facilities, Mode::Worker, "job", 0, 1)).unwrap();
        while graph.poll().unwrap() == Next::Now {}
        graph.context.commit_loose().unwrap();
    }

    let Read::Records(chunk) = facilities.store.read("found", 0, Position::default(), 1 << 20).unwrap() else {
        panic!("nothing was written");
    };
    assert_eq!(chunk.records().map(|(_, record, _)| record.value).collect::<Vec<_>>(), [lines[0], lines[2]]);
}
