//! The console's sessions that were signed out. They are in the store, so that a restart revives none.

use nodeyard_store::{Commit, Result, Store, delete_where};

use crate::keys::SIGNED_OUT;

/// `expires` is when the session would have ended by itself, in seconds since 1970.
pub fn sign_out(store: &dyn Store, session: &str, expires: u64) -> Result<()> {
    let mut commit = Commit::default();
    commit.put(SIGNED_OUT, session, expires.to_string());
    store.commit(&commit)?;

    let now = nodeyard_message::now() as u64;
    let has_expired = |_: &str, stored: &[u8]| serde_json::from_slice(stored).is_ok_and(|expires: u64| expires < now);
    delete_where(store, SIGNED_OUT, "", has_expired).map(drop)
}

pub fn is_signed_out(store: &dyn Store, session: &str) -> Result<bool> {
    Ok(store.get(SIGNED_OUT, session)?.is_some())
}
