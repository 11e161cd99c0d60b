//! The plugin behind `nodeyard demo`: a node, a topology that uses it, and a
//! service with a route that reports from the nodes' state.

mod report;
mod tally;

nodeyard_sdk::plugin! {
    nodes: [tally::Tally],
    services: [report::Report],
    topologies: ["traffic" => include_str!("../traffic.tsl")],
}
