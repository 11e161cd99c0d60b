//! How a change is written down, in the local journal and in NATS.
//!
//! A tag byte; the key or file and the bytes, each after its length (4 bytes,
//! little-endian); and for a write, its offset (8 bytes).

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change<'a> {
    Put {
        key: &'a str,
        value: &'a [u8],
    },
    Delete {
        key: &'a str,
    },
    /// Bytes of a segment or its checksums. `file` is relative to the data folder.
    Write {
        file: &'a str,
        offset: u64,
        bytes: &'a [u8],
    },
}

pub(crate) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

impl<'a> Change<'a> {
    /// What a put or a delete takes besides its key and value.
    pub const OVERHEAD: usize = 9;

    pub fn of(key: &'a str, value: &'a Option<Vec<u8>>) -> Self {
        value.as_deref().map_or(Self::Delete { key }, |value| Self::Put { key, value })
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        let (tag, name, offset, bytes): (u8, _, _, &[u8]) = match self {
            Self::Put { key, value } => (1, key, None, value),
            Self::Delete { key } => (2, key, None, &[]),
            Self::Write { file, offset, bytes } => (3, file, Some(offset), bytes),
        };
        out.push(tag);
        for field in [name.as_bytes(), bytes] {
            out.extend((field.len() as u32).to_le_bytes());
            out.extend(field);
        }
        out.extend(offset.iter().flat_map(|offset| offset.to_le_bytes()));
    }

    /// The change that `encoded` begins with, which is taken off it.
    pub fn take(encoded: &mut &'a [u8]) -> Option<Self> {
        let [tag] = take(encoded)?;
        let mut field = || {
            let length = u32::from_le_bytes(take(encoded)?) as usize;
            encoded.split_off(..length)
        };
        let name = std::str::from_utf8(field()?).ok()?;
        let bytes = field()?;
        match tag {
            1 => Some(Self::Put { key: name, value: bytes }),
            2 => Some(Self::Delete { key: name }),
            3 => Some(Self::Write { file: name, offset: u64::from_le_bytes(take(encoded)?), bytes }),
            _ => None,
        }
    }
}
