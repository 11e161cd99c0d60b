use wasmtime::{Result, ensure};

use super::{entries, page_size};
use crate::bindings::nodeyard::plugin::{state, types};
use crate::context::{Context, trap};

const MAX_KEY_BYTES: usize = 16 << 10;

impl Context {
    fn put(&mut self, key: String, value: Option<Vec<u8>>) -> Result<()> {
        let value_bytes = value.as_ref().map_or(0, Vec::len);
        let max_value = self.messages.message_bytes;
        ensure!(key.len() <= MAX_KEY_BYTES, "a state key is longer than the limit of {MAX_KEY_BYTES} bytes");
        ensure!(
            value_bytes <= max_value,
            "a state value is larger than the limit of {max_value} bytes (max-message-size)"
        );
        self.spend(key.len() + value_bytes)?;
        trap(self.host.put(key, value))
    }
}

impl state::Host for Context {
    fn get(&mut self, key: String) -> Result<Option<Vec<u8>>> {
        trap(self.host.get(&key))
    }

    fn set(&mut self, key: String, value: Vec<u8>) -> Result<()> {
        self.put(key, Some(value))
    }

    fn delete(&mut self, key: String) -> Result<()> {
        self.put(key, None)
    }

    fn scan(&mut self, prefix: String, after: Option<String>, limit: u32) -> Result<Vec<types::Entry>> {
        trap(self.host.scan(&prefix, after.as_deref(), page_size(limit))).map(entries)
    }
}
