//! Durable state behind a write-back cache.
//!
//! The cache may outlast a call, because the host replaces an instance whenever
//! it drops that instance's writes.

use std::collections::HashMap;
use std::marker::PhantomData;
use std::rc::Rc;

use foldhash::fast::RandomState;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::sys::Host;
use crate::{Error, Result};

const CACHE_BYTES: usize = 8 << 20;
const ENTRY_OVERHEAD: usize = 96;

pub(crate) type Entries = Vec<(String, Vec<u8>)>;

struct Cached {
    key: Rc<str>,
    value: Option<Vec<u8>>,
    /// A counter is added to here, and put into `value` only when that is needed.
    count: Option<i64>,
    dirty: bool,
}

/// What a key held before the current message changed it.
enum Before {
    Known(Option<Vec<u8>>),
    Count(i64),
    /// Whatever the host has.
    Unread,
}

/// The keys and values of one node in one partition, or of one service. Values are stored as JSON.
#[derive(Default)]
pub struct State {
    pub(crate) host: Host,
    slots: HashMap<Rc<str>, usize, RandomState>,
    cache: Vec<Cached>,
    cache_bytes: usize,
    dirty: Vec<usize>,
    undo: Vec<(usize, Before)>,
}

pub(crate) fn decode<T: DeserializeOwned>(key: &str, bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(|cause| Error::new(format_args!("state key {key:?}: {cause}")))
}

impl State {
    pub fn get<T: DeserializeOwned>(&mut self, key: &str) -> Result<Option<T>> {
        self.get_bytes(key).map(|bytes| decode(key, bytes)).transpose()
    }

    pub fn set(&mut self, key: &str, value: &impl Serialize) -> Result<()> {
        self.set_bytes(key, serde_json::to_vec(value)?);
        Ok(())
    }

    /// Adds to a counter that starts at 0, and returns the sum.
    pub fn add(&mut self, key: &str, amount: i64) -> Result<i64> {
        let slot = self.slot(key);
        let cached = &mut self.cache[slot];
        let before = match (cached.count, &cached.value) {
            (Some(count), _) => Before::Count(count),
            (None, Some(bytes)) => Before::Count(decode(key, bytes)?),
            (None, None) => Before::Known(None),
        };
        let sum = if let Before::Count(count) = before { count.saturating_add(amount) } else { amount };
        cached.count = Some(sum);
        self.undo.push((slot, before));
        self.mark_dirty(slot);
        Ok(sum)
    }

    pub fn delete(&mut self, key: &str) {
        self.change(key, None);
    }

    pub fn get_bytes(&mut self, key: &str) -> Option<&[u8]> {
        let slot = self.slot(key);
        self.spell_count(slot);
        self.cache[slot].value.as_deref()
    }

    pub fn set_bytes(&mut self, key: &str, value: Vec<u8>) {
        self.change(key, Some(value));
    }

    /// The entries whose key starts with `prefix`, in key order, fetched a page at a time.
    pub fn scan<T: DeserializeOwned>(&mut self, prefix: &str) -> Scan<'_, T> {
        self.flush();
        let host = &self.host;
        let prefix = prefix.to_owned();
        Scan::new(move |after| Ok(host.scan(&prefix, after)))
    }

    #[inline]
    fn slot(&mut self, key: &str) -> usize {
        self.slots.get(key).copied().unwrap_or_else(|| self.insert(key, self.host.get(key)))
    }

    fn spell_count(&mut self, slot: usize) {
        let cached = &mut self.cache[slot];
        if let Some(count) = cached.count.take() {
            let value = Some(itoa::Buffer::new().format(count).into());
            self.cache_bytes = self.cache_bytes + size(&value) - size(&cached.value);
            cached.value = value;
        }
    }

    #[inline]
    fn mark_dirty(&mut self, slot: usize) {
        if !std::mem::replace(&mut self.cache[slot].dirty, true) {
            self.dirty.push(slot);
        }
    }

    fn insert(&mut self, key: &str, value: Option<Vec<u8>>) -> usize {
        self.cache_bytes += ENTRY_OVERHEAD + key.len() + size(&value);
        let key: Rc<str> = key.into();
        self.slots.insert(key.clone(), self.cache.len());
        self.cache.push(Cached { key, value, count: None, dirty: false });
        self.cache.len() - 1
    }

    fn change(&mut self, key: &str, value: Option<Vec<u8>>) {
        let known = self.slots.get(key).copied();
        let slot = known.unwrap_or_else(|| self.insert(key, None));
        let before = self.replace(slot, value);
        self.undo.push((slot, if known.is_some() { Before::Known(before) } else { Before::Unread }));
    }

    fn replace(&mut self, slot: usize, value: Option<Vec<u8>>) -> Option<Vec<u8>> {
        self.spell_count(slot);
        self.mark_dirty(slot);
        let cached = &mut self.cache[slot];
        self.cache_bytes = self.cache_bytes + size(&value) - size(&cached.value);
        std::mem::replace(&mut cached.value, value)
    }

    /// Takes back the changes since [`keep`](Self::keep).
    pub(crate) fn undo(&mut self) {
        while let Some((slot, before)) = self.undo.pop() {
            let value = match before {
                Before::Known(value) => value,
                Before::Count(count) => Some(count.to_string().into()),
                Before::Unread => self.host.get(&self.cache[slot].key),
            };
            self.replace(slot, value);
        }
    }

    #[inline]
    pub(crate) fn keep(&mut self) {
        self.undo.clear();
        if self.cache_bytes > CACHE_BYTES {
            self.forget();
        }
    }

    pub(crate) fn forget(&mut self) {
        self.flush();
        self.slots.clear();
        self.cache.clear();
        self.cache_bytes = 0;
    }

    pub(crate) fn flush(&mut self) {
        for (slot, before) in &mut self.undo {
            if matches!(before, Before::Unread) {
                *before = Before::Known(self.host.get(&self.cache[*slot].key));
            }
        }
        for slot in self.dirty.drain(..) {
            let cached = &mut self.cache[slot];
            cached.dirty = false;
            let mut digits = itoa::Buffer::new();
            let count = cached.count.map(|count| digits.format(count).as_bytes());
            self.host.put(&cached.key, count.or(cached.value.as_deref()));
        }
    }
}

fn size(value: &Option<Vec<u8>>) -> usize {
    value.as_ref().map_or(0, Vec::len)
}

type Fetch<'a> = Box<dyn FnMut(Option<&str>) -> Result<Entries> + 'a>;

/// An iterator over keys and their values.
pub struct Scan<'a, T> {
    /// `None` once the last page is in.
    fetch: Option<Fetch<'a>>,
    page: std::vec::IntoIter<(String, Vec<u8>)>,
    after: Option<String>,
    value: PhantomData<T>,
}

impl<'a, T> Scan<'a, T> {
    pub(crate) fn new(fetch: impl FnMut(Option<&str>) -> Result<Entries> + 'a) -> Self {
        Self { fetch: Some(Box::new(fetch)), page: Vec::new().into_iter(), after: None, value: PhantomData }
    }

    /// Begins after `key` instead of at the first entry.
    pub fn after(self, key: &str) -> Self {
        Self { after: Some(key.into()), ..self }
    }
}

impl<T: DeserializeOwned> Iterator for Scan<'_, T> {
    type Item = Result<(String, T)>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.page.len() == 0 {
            let mut fetch = self.fetch.take()?;
            let page = match fetch(self.after.as_deref()) {
                Ok(page) => page,
                Err(error) => return Some(Err(error)),
            };
            self.after = Some(page.last()?.0.clone());
            self.page = page.into_iter();
            self.fetch = Some(fetch);
        }
        let (key, bytes) = self.page.next()?;
        Some(decode(&key, &bytes).map(|value| (key, value)))
    }
}
