//! Receiving syslog over UDP, TCP and TLS.

mod framing;
mod listener;
mod tls;

nodeyard_graph::builtin_classes! {
    syslog_class,
}
