/// Takes what another server said. It must not block.
pub type Hear = Box<dyn Fn(&[u8]) + Send + Sync>;

/// Talk between the servers that share a store. Nothing is kept, and under load or
/// across a reconnect some is lost; what arrives from one server arrives in order.
pub trait Cluster: Send + Sync {
    /// Tells every other server. It never waits, and says whether there was room to queue it.
    fn say(&self, bytes: Vec<u8>) -> bool;

    /// Sets who hears the others, once.
    fn listen(&self, hear: Hear);

    /// Takes a name for as long as this server runs. Says no if a running server has it.
    fn claim_name(&self, name: &str) -> crate::Result<bool>;

    /// Whether the others could be heard just now.
    fn is_connected(&self) -> bool;
}
