//! Subscribing and publishing, in MQTT 3.1.1 and 5.

mod link;
mod packets;
mod payload;
mod subscription;

nodeyard_graph::builtin_classes! {
    mqtt_in,
    mqtt_out,
}
