//! The store from outside. The NATS tests need `nats-server` on PATH, which `tests/run` sees to.

mod contract;
mod nats_faults;
mod nats_model;
mod nats_server;
