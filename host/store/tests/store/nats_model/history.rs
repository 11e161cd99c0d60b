//! The model: every commit that a writer has tried, and what the store must hold if a given one is its last.

use std::collections::BTreeMap;

use fastrand::Rng;
use nodeyard_message::{Batch, Packed, kind};
use nodeyard_store::{Changes, Commit};

pub const LOG: &str = "in";
pub const PARTITIONS: u32 = 3;
/// A commit to all of this log's partitions does not fit in one batch.
pub const WIDE_LOG: &str = "wide";
pub const WIDE_PARTITIONS: u32 = 1100;
/// In a writer's space: the number of its last commit.
pub const HEAD: &str = "head";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Acknowledged,
    Refused,
    Uncertain,
    /// It was in the store, or may have been, until a fault that loses data.
    Lost,
}

pub struct Attempt {
    /// The commit that it builds on.
    pub parent: Option<usize>,
    pub outcome: Outcome,
    /// Each record's log, partition and value.
    records: Vec<(&'static str, u32, String)>,
    changes: Changes,
}

pub struct History {
    pub writer: &'static str,
    pub attempts: Vec<Attempt>,
}

impl History {
    /// Makes up the commit that follows `parent`, and gives its number.
    pub fn draw(&mut self, parent: Option<usize>, chance: &mut Rng) -> (usize, Commit) {
        let number = self.attempts.len();
        let value =
            |index: usize, padding: usize| format!("\"{} {number} {index} {}\"", self.writer, "x".repeat(padding));
        // A few commits have a line that takes several NATS messages, and some have several pieces.
        let padding = match chance.u8(..100) {
            0 => 1_200_000,
            1..8 => 60_000,
            _ => 50,
        };
        let count = if padding > 1_000_000 { 1 } else { chance.usize(..8) };
        let mut records: Vec<_> =
            (0..count).map(|index| (LOG, chance.u32(..PARTITIONS), value(index, padding))).collect();
        if chance.u8(..60) == 0 {
            records.extend((0..WIDE_PARTITIONS).map(|partition| (WIDE_LOG, partition, value(0, 0))));
        }
        let mut changes = Changes::new();
        for _ in 0..chance.usize(..4) {
            let new = (chance.u8(..4) > 0).then(|| vec![chance.u8(..); chance.usize(..8000)]);
            changes.insert(format!("key/{}", chance.u8(..20)), new);
        }
        changes.insert(HEAD.into(), Some(number.to_string().into()));

        let mut commit = Commit::default();
        commit.expect(self.writer, HEAD, parent.map(|parent| parent.to_string().into()));
        commit.space(self.writer).extend(changes.clone());
        for (log, partition, value) in &records {
            commit.append(log, *partition, Batch::from(Packed::new(kind::STRUCT, "0", value)));
        }
        self.attempts.push(Attempt { parent, outcome: Outcome::Uncertain, records, changes });
        (number, commit)
    }

    /// The commits that lead to `head`, oldest first.
    pub fn chain(&self, head: Option<usize>) -> Vec<usize> {
        let mut chain: Vec<_> = std::iter::successors(head, |&number| self.attempts[number].parent).collect();
        chain.reverse();
        chain
    }

    pub fn records(&self, chain: &[usize], log: &str, partition: u32) -> Vec<&str> {
        let all = chain.iter().flat_map(|&number| &self.attempts[number].records);
        all.filter(|record| (record.0, record.1) == (log, partition)).map(|(.., value)| value.as_str()).collect()
    }

    pub fn values(&self, chain: &[usize]) -> Vec<(String, Vec<u8>)> {
        let newest: BTreeMap<_, _> = chain.iter().flat_map(|&number| &self.attempts[number].changes).collect();
        newest.into_iter().filter_map(|(key, value)| Some((key.clone(), value.clone()?))).collect()
    }
}
