//! Sending a draft, and learning its verdict. NATS's answer is not enough: only the index says that a commit counts.

use std::collections::HashSet;

use super::Shared;
use super::draft::{Batch, Draft};
use super::index::Verdict;
use super::link::{Stored, unavailable};
use super::manifest::{Bracket, FORMAT_1_TAG, Landmark, Manifest, Part};
use super::publish::{BATCH_ID, Outgoing, Published, batch_id};
use super::subjects::{MANIFESTS, PROBES};
use crate::local::to_json;
use crate::{Result, StoreError};

pub(super) enum Sent {
    /// The spaces that it changed are now at this version.
    Committed(u64),
    /// It has had no effect, for this reason, and may be drafted again.
    Again(String),
}

impl Shared {
    /// `rebuilds` is what the view had when the draft was begun.
    pub fn send(&self, draft: Draft, rebuilds: u64) -> Result<Sent> {
        let bytes = draft.batches.iter().map(|batch| batch.bytes).sum();
        let tags: Vec<u64> = draft.batches.iter().map(|_| fastrand::u64(FORMAT_1_TAG + 1..)).collect();
        let began_after = self.follower.view.read().index.last().sequence;
        let sent = self.send_parts(draft, &tags, rebuilds);
        let has_left_much = match &sent {
            Ok(Sent::Committed(version)) => {
                self.server_messages.tell_of_commit(*version);
                self.health.note_written(bytes);
                false
            }
            Err(error @ StoreError::Full { .. }) => {
                self.health.note_full(error, bytes);
                self.wake_chores();
                true
            }
            Err(StoreError::Uncertain(_)) => false,
            Ok(Sent::Again(_)) | Err(_) => tags.len() > 1,
        };
        if has_left_much && let Err(error) = self.remove_remains(&tags, began_after) {
            tracing::debug!("the remains of a failed commit stay in NATS until retention passes them: {error}");
        }
        sent
    }

    fn send_parts(&self, draft: Draft, tags: &[u64], rebuilds: u64) -> Result<Sent> {
        for (number, (batch, &tag)) in draft.batches.into_iter().zip(tags).enumerate() {
            let view = self.follower.view.read();
            if view.rebuilds != rebuilds {
                return Ok(Sent::Again("the index was rebuilt".into()));
            }
            let basis = view.index.last();
            drop(view);
            let is_last = number + 1 == tags.len();
            let part = (tags.len() > 1).then_some(Part { commit: tags[0], number, is_last });
            match self.send_batch(batch, tag, basis, part) {
                Ok(None) => {}
                Ok(Some(sent)) => return Ok(sent),
                Err(StoreError::Uncertain(cause)) if !is_last => return Err(unavailable(cause)),
                Err(error) => return Err(error),
            }
        }
        Ok(Sent::Again("a commit's last part was not taken as such".into()))
    }

    /// `None` if the batch is staged, and the commit goes on.
    fn send_batch(&self, batch: Batch, tag: u64, basis: Landmark, part: Option<Part>) -> Result<Option<Sent>> {
        let manifest = Bracket::Manifest(Manifest { tag, basis, part, entries: batch.entries });
        let mut messages = vec![Outgoing::new(MANIFESTS, to_json(&Bracket::Opening(tag)))];
        messages.extend(batch.messages);
        messages.push(Outgoing::new(MANIFESTS, to_json(&manifest)));

        let awaited = self.follower.await_verdict(tag);
        let published = self.link.publish_batch(tag, messages);
        let mut followed = match &published {
            Err(StoreError::Unavailable(_)) => return published.map(|_| None),
            Ok(Published::At(sequence)) => self.follower.reach(&self.link, *sequence),
            _ => Ok(()),
        };
        // After a loss the batch may lie at a sequence that the index has passed. After a refusal it may be whole.
        if followed.is_ok() && awaited.verdict().is_none() {
            followed = self.catch_up();
        }
        let is_unanswered = matches!(published, Err(StoreError::Uncertain(_))) && awaited.verdict().is_none();
        if is_unanswered && followed.is_ok() && self.has_ended(tag, basis) == Ok(true) && awaited.verdict().is_none() {
            let cause = "it stored only a part of a write, as it does at a storage limit".into();
            return Err(StoreError::Full { path: "NATS".into(), cause });
        }
        match (awaited.verdict(), published) {
            (Some(Verdict::Applied(version)), _) => Ok(Some(Sent::Committed(version))),
            (Some(Verdict::Staged), _) => Ok(None),
            (Some(Verdict::Void), Err(error @ StoreError::Full { .. })) | (None, Err(error)) => Err(error),
            (Some(Verdict::Void), _) => Ok(Some(Sent::Again("other commits keep getting in first".into()))),
            (None, Ok(Published::Again(cause))) => Ok(Some(Sent::Again(cause))),
            (None, Ok(Published::At(_))) => Err(StoreError::Uncertain(match followed {
                Ok(()) => "it was stored, and then could not be found".into(),
                Err(error) => error.to_string(),
            })),
        }
    }

    /// Whether NATS began to store a batch and has gone on to other writes. It does not answer one that it cuts short.
    fn has_ended(&self, tag: u64, basis: Landmark) -> Result<bool> {
        let is_opening = |stored: &Stored| matches!(Bracket::read(stored), Ok(Bracket::Opening(found)) if found == tag);
        if !self.link.tail(MANIFESTS, basis.sequence)?.iter().any(is_opening) {
            return Ok(false);
        }
        match self.link.publish(Outgoing::new(PROBES, "")) {
            Ok(_) | Err(StoreError::Full { .. }) => self.catch_up().map(|()| true),
            Err(error) => Err(error),
        }
    }

    /// Deletes what NATS stored of a commit that has failed for good, which would otherwise take the last room.
    fn remove_remains(&self, tags: &[u64], after: u64) -> Result<()> {
        let mut openings = Vec::new();
        let mut with_manifest = HashSet::new();
        for stored in self.link.tail(MANIFESTS, after)? {
            match Bracket::read(&stored)? {
                Bracket::Opening(tag) if tags.contains(&tag) => openings.push((tag, stored.sequence)),
                Bracket::Opening(_) => {}
                Bracket::Manifest(manifest) => _ = with_manifest.insert(manifest.tag),
            }
        }
        for (tag, opening) in openings {
            let id = batch_id(tag);
            let mut sequence = opening + 1;
            while let Some(next) = self.link.at(sequence)?
                && next.header(BATCH_ID) == Some(&id)
                && next.subject != MANIFESTS
            {
                self.link.delete(sequence)?;
                sequence += 1;
            }
            // Every server must see the same manifests, and the same openings for them.
            if !with_manifest.contains(&tag) {
                self.link.delete(opening)?;
            }
        }
        Ok(())
    }
}
