//! A Bloom filter of the keys in the state file and the changes since. Counting and deduplicating mostly ask for keys
//! that are new, and in a large file each such question would read a page.
//!
//! It learns the file a little at each miss, so opening costs nothing. Its size is fixed: past some millions of keys it
//! says "perhaps" ever more often, which is only slower.

use std::hash::{BuildHasher, RandomState};

const WORDS: usize = 1 << 18;

pub(super) struct KnownKeys {
    words: Vec<u64>,
    hasher: RandomState,
    /// The file's keys before this one have been added; `None` once all have.
    pub learnt_to: Option<String>,
}

impl Default for KnownKeys {
    fn default() -> Self {
        Self { words: vec![0; WORDS], hasher: RandomState::new(), learnt_to: Some(String::new()) }
    }
}

impl KnownKeys {
    fn bits(&self, key: &str) -> (usize, u64) {
        let hash = self.hasher.hash_one(key);
        (hash as usize % WORDS, [40, 46, 52].iter().fold(0, |bits, shift| bits | 1 << (hash >> shift & 63)))
    }

    pub fn add(&mut self, key: &str) {
        let (index, bits) = self.bits(key);
        self.words[index] |= bits;
    }

    pub fn rules_out(&self, key: &str) -> bool {
        let (index, bits) = self.bits(key);
        self.learnt_to.is_none() && self.words[index] & bits != bits
    }
}
