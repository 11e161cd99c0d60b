//! Giving a track to each file that is new, and deciding from where it is read, if at all.

use std::io;
use std::time::{Duration, Instant, SystemTime};

use super::{Beginning, Matching, UnopenedEnd, is_live, is_packed_form, may_be_rotation};
use crate::files::tail::names::stands_for;
use crate::files::tail::selection::{Member, Role};
use crate::files::tail::tailed_file::TailedFile;
use crate::files::tail::track::{Saved, Track};

/// When a file has gone, another of its name is left alone this long, so that a copy of the first is found first.
const GRACE_SECONDS: f64 = 0.25;
/// A file that is being restored begins like the lost one. It is waited for while it grows, but no longer than this.
const RESTORE_SECONDS: f64 = 600.0;
const RESTORE_PAUSE: Duration = Duration::from_secs(2);
/// A look can miss a file that is being renamed, so it takes a track this old to show that no rotation was missed.
const ESTABLISHED_AFTER: Duration = Duration::from_secs(2);

impl Matching<'_, '_> {
    pub(super) fn admit_new(&mut self) {
        let mut places: Vec<usize> = (0..self.members.len()).collect();
        places.retain(|&place| self.owners[place].is_none() && self.members[place].role != Role::Stray);
        if places.is_empty() {
            return;
        }
        // A file is older than its parent. Where times are equal, the higher number was rotated earlier.
        places.sort_by_key(|&place| {
            let Member { stat, parent, path, .. } = &self.members[place];
            (parent.is_none(), stat.modified, std::cmp::Reverse((path.len(), path.clone())))
        });
        let Beginning { time, is_now, is_upgrade, is_at_end } = self.look.beginning;
        let old_until = match &self.tracks[..] {
            _ if is_now => None,
            [] => Some(time),
            [only] if is_upgrade => only.stat.map(|stat| stat.modified),
            _ => Some(SystemTime::UNIX_EPOCH),
        };
        for place in places {
            let member = self.members[place].clone();
            let is_old = old_until.is_none_or(|until| member.stat.modified <= until);
            let was_undecided = std::mem::take(&mut self.is_undecided);
            let judged = if member.stat.size == 0 { Ok(None) } else { self.judge(&member, is_old) };
            if is_now && is_at_end && judged.is_err() {
                self.look.unopened_ends.push(UnopenedEnd { identity: member.stat.identity, size: member.stat.size });
            }
            if let Some(Some(track)) = self.or_note(judged) {
                self.owners[place] = Some(self.tracks.len());
                self.tracks.push(track);
            }
            // A rotation that is not decided on must still come before its parent.
            if self.is_undecided && member.parent.is_some() && !is_now {
                return;
            }
            self.is_undecided |= was_undecided;
        }
    }

    /// The track for a file that is new, unless it is too soon to tell.
    fn judge(&mut self, member: &Member, is_old: bool) -> io::Result<Option<Track>> {
        let mut file = self.open(member)?;
        let Some(mut mark) = file.first_mark()? else { return Ok(None) };
        let is_at_parent = |track: &Track| track.is_at_home() && Some(&track.saved.path) == member.parent.as_ref();
        let is_established = |track: &Track| track.found_at.is_none_or(|time| time.elapsed() >= ESTABLISHED_AFTER);
        // While the parent goes on, none of it can have been rotated away unread.
        let parent_goes_on = self.tracks.iter().any(|track| is_at_parent(track) && is_established(track));
        let mut is_ignored = member.role == Role::Rotation && (is_old || parent_goes_on);
        if !is_ignored {
            if self.is_copy_of_new(member, &mut file)? {
                // It is judged once its parent has a track.
                return Ok(None);
            }
            let verdict = self.is_copy(member, &mut file)?;
            if verdict.is_none() || self.may_be_restoring(member, &mut file)? {
                self.is_undecided = true;
                return Ok(None);
            }
            is_ignored = verdict == Some(true);
        }
        let Beginning { is_now, is_at_end, .. } = self.look.beginning;
        // The same file with other content, as after a truncation, has had a track.
        let unopened = self.look.unopened_ends.iter().find(|end| {
            let has_track = self.tracks.iter().any(|track| track.saved.mark.identity == end.identity);
            end.identity == member.stat.identity && end.size <= member.stat.size && !has_track
        });
        let first_end = if is_now && is_at_end { Some(member.stat.size) } else { unopened.map(|end| end.size) };
        is_ignored |= first_end.is_some() && mark.is_packed;
        if is_ignored {
            mark = file.moved(&mark, member.stat.size)?;
        } else if let Some(end) = first_end {
            mark = file.mark_at(&mark, end)?;
        }

        let is_known = |parent: &String| {
            self.members.iter().any(|other| other.path == *parent)
                || self.tracks.iter().any(|track| track.saved.source == *parent)
        };
        let parent = member.parent.clone().filter(|parent| member.role == Role::Rotation || is_known(parent));
        let source = parent.unwrap_or_else(|| member.path.clone());
        let before = self
            .tracks
            .iter()
            .rfind(|track| track.saved.source == source && (track.saved.is_cut || !track.saved.is_ignored));
        let cut_before = before.filter(|before| before.saved.is_cut && !is_ignored);
        let saved = Saved {
            is_cut: cut_before.is_some() && source != member.path,
            table: cut_before.and_then(|before| before.saved.table.clone()),
            source,
            path: member.path.clone(),
            mark,
            is_ignored,
            ..Saved::default()
        };
        *self.look.next_number += 1;
        let mut track = Track::new(*self.look.next_number, saved);
        track.found_at = Some(Instant::now());
        track.note(member.stat);
        track.file = Some(file).filter(|_| !is_ignored && is_live(member));
        Ok(Some(track))
    }

    fn is_copy_of_new(&self, member: &Member, file: &mut TailedFile) -> io::Result<bool> {
        let mut new = self.members.iter().zip(&self.owners).filter(|(_, owner)| owner.is_none());
        match new.find(|(other, _)| Some(&other.path) == member.parent.as_ref()) {
            Some((parent, _)) => file.is_copy_of(&mut self.open(parent)?),
            None => Ok(false),
        }
    }

    /// Whether rotation is copying or packing a file that has a track. `None` if that file has just changed.
    fn is_copy(&mut self, member: &Member, file: &mut TailedFile) -> io::Result<Option<bool>> {
        for track in self.tracks.iter_mut() {
            let is_original = match track.is_gone() {
                true => track.file.is_some() && may_be_rotation(member, &track.saved),
                false => {
                    stands_for(&track.saved.path, member.parent.as_ref())
                        || is_packed_form(&track.saved.path, &member.path)
                }
            };
            if !is_original {
                continue;
            }
            let mark = track.saved.mark.clone();
            let Some(original) = track.open(&self.look.folders.access)? else { return Ok(None) };
            let is_copy = file.is_copy_of(original)?;
            if !original.holds(&mark)? {
                return Ok(None);
            } else if is_copy {
                return Ok(Some(true));
            }
        }
        Ok(Some(false))
    }

    /// Whether a file of this name has gone so recently that this one may yet turn out to be it.
    fn may_be_restoring(&self, member: &Member, file: &mut TailedFile) -> io::Result<bool> {
        let is_growing = member.stat.modified.elapsed().is_ok_and(|age| age < RESTORE_PAUSE);
        for track in self.tracks.iter().filter(|track| track.saved.path == member.path && !track.saved.is_ignored) {
            let Some(gone_at) = track.saved.gone_at else { continue };
            let seconds = (nodeyard_message::now() - gone_at).abs();
            let is_draining = track.has_unread() && track.stuck_at.is_none();
            let is_short = member.stat.size < track.saved.mark.fingerprinted;
            if seconds < GRACE_SECONDS
                || (seconds < RESTORE_SECONDS
                    && (is_draining || (is_short && is_growing))
                    && file.begins_like(&track.saved.mark)?)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
