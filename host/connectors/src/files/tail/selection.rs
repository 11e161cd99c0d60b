//! Which files a `Tail` follows, and which others may be their rotations.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use glob::{MatchOptions, Pattern};

use super::folders::Folders;
use super::names::{family_name, is_rotation_of, parent_name, split};
use super::tailed_file::{Identity, Stat};

/// As in a shell, `*` matches neither a slash nor a hidden file.
const LIKE_A_SHELL: MatchOptions =
    MatchOptions { case_sensitive: true, require_literal_separator: true, require_literal_leading_dot: true };
const WILDCARDS: [char; 3] = ['*', '?', '['];
const ANY_FOLDERS: &str = "**";

/// A file that is there now.
#[derive(Clone)]
pub(super) struct Member {
    pub path: String,
    pub stat: Stat,
    pub role: Role,
    /// The selected path whose rotation it may be.
    pub parent: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// The user's path or pattern names it.
    Selected,
    Rotation,
    /// It is looked at only in the search for a file that has gone.
    Stray,
}

pub(super) struct Glob {
    whole: Pattern,
    /// The folder before the first wildcard.
    root: String,
    /// The folders below that, and then the file's name.
    parts: Vec<Pattern>,
}

/// One worker's part of the files.
#[derive(Clone, Copy)]
pub(super) struct Share {
    pub worker: u32,
    pub workers: u32,
}

pub(super) struct Selection {
    /// As the user wrote it.
    pub text: String,
    pub glob: Option<Glob>,
    pub share: Share,
    /// Rotations may be moved here. It has its slash, and is relative to the file's own folder.
    pub old_folder: Option<String>,
}

/// The files that are there now, by family.
pub(super) type Found = BTreeMap<String, Vec<Member>>;

#[derive(Default, PartialEq, Eq)]
pub(super) struct Layout(HashMap<Identity, String>);

impl Layout {
    pub fn of(members: &[Member]) -> Self {
        Self(members.iter().map(|member| (member.stat.identity, member.path.clone())).collect())
    }

    pub fn is_of(&self, members: &[Member]) -> bool {
        self.0.len() == members.len()
            && members.iter().all(|member| self.0.get(&member.stat.identity) == Some(&member.path))
    }
}

impl Glob {
    /// `None` if the text has no wildcard.
    pub fn parse(text: &str) -> Result<Option<Self>, String> {
        let Some(wildcard) = text.find(WILDCARDS) else { return Ok(None) };
        let root = split(&text[..wildcard]).0;
        let pattern = |text: &str| Pattern::new(text).map_err(|error| format!("invalid pattern: {}", error.msg));
        let parts = text[root.len()..].split('/').map(pattern).collect::<Result<Vec<_>, _>>()?;
        let ends_in_folder = parts.last().is_some_and(|last| last.as_str() == ANY_FOLDERS);
        if ends_in_folder || parts.iter().any(|part| ["", ".", ".."].contains(&part.as_str())) {
            return Err(
                "a pattern must end in a file's name, as in logs/**/*.log, and have no `..` after a wildcard".into()
            );
        }
        Ok(Some(Self { whole: pattern(text)?, root: root.into(), parts }))
    }

    pub fn root(&self) -> &str {
        &self.root
    }

    /// The folders in which the last part is to be matched.
    fn folders(&self, folders: &mut Folders) -> Vec<String> {
        let mut reached = vec![self.root.clone()];
        for part in &self.parts[..self.parts.len() - 1] {
            let is_any = part.as_str() == ANY_FOLDERS;
            let mut next = HashSet::new();
            while let Some(folder) = reached.pop() {
                for entry in folders.entries(&folder).iter() {
                    let below = || format!("{folder}{}/", entry.name);
                    // `**` follows no links, which could lead in a circle.
                    if is_any && entry.is_folder && !entry.name.starts_with('.') && !next.contains(&below()) {
                        reached.push(below());
                    } else if !is_any
                        && (entry.is_folder || entry.is_link)
                        && part.matches_with(&entry.name, LIKE_A_SHELL)
                    {
                        next.insert(below());
                    }
                }
                next.extend(is_any.then_some(folder));
            }
            reached.extend(next);
        }
        reached
    }
}

fn member(folders: &Folders, path: String, role: Role, parent: Option<String>) -> Option<Member> {
    let metadata = folders.access.metadata(&path).ok().filter(|metadata| !metadata.is_dir())?;
    Some(Member { path, stat: Stat::of(&metadata), role, parent })
}

/// Where a link leads, if that may be read.
fn real_path(folders: &Folders, path: &str) -> Option<String> {
    folders.access.confine(Path::new(path)).ok()?.into_os_string().into_string().ok()
}

/// The files in `folder` that are named as rotations of `name`.
fn rotations_in(folders: &mut Folders, folder: &str, name: &str, role: Role, parent: &str) -> Vec<Member> {
    let entries = folders.entries(folder);
    let rotations = entries.iter().filter(|entry| is_rotation_of(name, &entry.name));
    rotations
        .filter_map(|entry| member(folders, format!("{folder}{}", entry.name), role, Some(parent.into())))
        .collect()
}

impl Selection {
    pub fn selects(&self, path: &str) -> bool {
        self.glob.as_ref().map_or(path == self.text, |glob| glob.whole.matches_with(path, LIKE_A_SHELL))
    }

    /// The family of a selected path, if that is this worker's to read.
    pub fn own_family(&self, path: &str) -> Option<String> {
        if self.glob.is_none() {
            return Some(path.into());
        }
        let (folder, name) = split(path);
        let family = format!("{folder}{}", family_name(name));
        (crc32fast::hash(family.as_bytes()) % self.share.workers == self.share.worker).then_some(family)
    }

    fn old_folder_of(&self, folder: &str) -> Option<String> {
        self.old_folder.as_ref().map(|old| if old.starts_with('/') { old.clone() } else { format!("{folder}{old}") })
    }

    /// Gives too whether any worker has a selected file.
    pub fn find(&self, folders: &mut Folders) -> (Found, bool) {
        let mut found = Found::new();
        let mut has_any = false;
        match &self.glob {
            Some(glob) => {
                for folder in glob.folders(folders) {
                    has_any |= self.find_in(&folder, &glob.parts[glob.parts.len() - 1], folders, &mut found);
                }
            }
            None => {
                let (folder, name) = split(&self.text);
                let mut members = Vec::from_iter(member(folders, self.text.clone(), Role::Selected, None));
                has_any = !members.is_empty();
                for place in [Some(folder.to_owned()), self.old_folder_of(folder)].into_iter().flatten() {
                    members.extend(rotations_in(folders, &place, name, Role::Rotation, &self.text));
                }
                if folders.entries(folder).iter().any(|entry| entry.is_link && entry.name == name) {
                    members.extend(self.rotations_behind_link(&self.text, folders));
                }
                found.insert(self.text.clone(), members);
            }
        }
        for members in found.values_mut() {
            let mut seen = HashSet::new();
            members.retain(|member| seen.insert(member.stat.identity));
        }
        (found, has_any)
    }

    fn rotations_behind_link(&self, link: &str, folders: &mut Folders) -> Vec<Member> {
        let Some(real) = real_path(folders, link) else { return Vec::new() };
        let (folder, name) = split(&real);
        rotations_in(folders, folder, name, Role::Rotation, link)
    }

    fn find_in(&self, folder: &str, pattern: &Pattern, folders: &mut Folders, found: &mut Found) -> bool {
        let entries = folders.entries(folder);
        let matches = |name: &str| pattern.matches_with(name, LIKE_A_SHELL);
        let parent_of =
            |name: &str| parent_name(name).filter(|parent| matches(parent)).map(|parent| format!("{folder}{parent}"));
        let mut has_any = false;
        // The selected files are looked at first. So if one has begun, its predecessor is seen with all that came before.
        for entry in entries.iter().filter(|entry| !entry.is_folder && matches(&entry.name)) {
            has_any = true;
            let path = format!("{folder}{}", entry.name);
            let Some(family) = self.own_family(&path) else { continue };
            if entry.is_link && self.is_second_name(&path, folders) {
                continue;
            }
            let members = found.entry(family).or_default();
            members.extend(member(folders, path.clone(), Role::Selected, parent_of(&entry.name)));
            if entry.is_link {
                members.extend(self.rotations_behind_link(&path, folders));
            }
        }
        for place in [Some(folder.to_owned()), self.old_folder_of(folder)].into_iter().flatten() {
            let is_elsewhere = place != folder;
            for entry in folders.entries(&place).iter().filter(|entry| is_elsewhere || !matches(&entry.name)) {
                let Some(parent) = parent_of(&entry.name) else { continue };
                let Some(family) = self.own_family(&parent) else { continue };
                let rotation = member(folders, format!("{place}{}", entry.name), Role::Rotation, Some(parent));
                found.entry(family).or_default().extend(rotation);
            }
        }
        has_any
    }

    /// Whether a link leads to a file that is selected under its own name.
    fn is_second_name(&self, link: &str, folders: &Folders) -> bool {
        let root = self.glob.as_ref().map_or("", Glob::root);
        let Some((real, real_root)) = real_path(folders, link).zip(real_path(folders, root)) else { return false };
        real.strip_prefix(&format!("{real_root}/")).is_some_and(|below| self.selects(&format!("{root}{below}")))
    }

    /// Where a file that was followed as `source` may have gone: it, or its rotations, in its folder or one below.
    pub fn strays(&self, source: &str, identity: Identity, folders: &mut Folders) -> Vec<Member> {
        let real = real_path(folders, source).filter(|_| folders.access.is_link(source));
        let mut strays = Vec::new();
        for (folder, name) in [Some(source), real.as_deref()].into_iter().flatten().map(split) {
            let trouble = folders.trouble.clone();
            let entries = folders.entries(folder);
            let below = entries.iter().filter(|entry| entry.is_folder).map(|entry| format!("{folder}{}/", entry.name));
            for place in below.chain([folder.to_owned()]) {
                let listed = folders.entries(&place);
                let same = listed.iter().filter(|entry| entry.inode == identity.inode);
                strays.extend(
                    same.filter_map(|entry| member(folders, format!("{place}{}", entry.name), Role::Stray, None)),
                );
                if place != folder {
                    strays.extend(rotations_in(folders, &place, name, Role::Stray, source));
                }
            }
            // Nobody has asked for these folders to be readable.
            folders.trouble = trouble;
        }
        strays
    }
}

/// A file that is known to be at a path which is not listed.
pub(super) fn stray_at(path: &str, folders: &Folders) -> Option<Member> {
    member(folders, path.into(), Role::Stray, None)
}
