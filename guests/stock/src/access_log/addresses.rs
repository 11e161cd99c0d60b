//! The words before an access log line's time: `[HOST] CLIENT[, PROXY...] IDENTITY USER`.

use std::net::{IpAddr, SocketAddr};

use nodeyard_sdk::{Error, Result};

pub struct Who<'a> {
    pub host: Option<&'a str>,
    pub client: &'a str,
    /// The whole list, if the client is the first of one.
    pub forwarded: Option<&'a str>,
    pub user: &'a str,
}

fn is_address(word: &str) -> bool {
    let without_zone = word.split('%').next().unwrap_or(word);
    without_zone.parse::<IpAddr>().is_ok() || word.parse::<SocketAddr>().is_ok()
}

fn is_name(word: &str) -> bool {
    let is_part = |byte: u8| byte.is_ascii_alphanumeric() || b".-_*".contains(&byte);
    word.bytes().all(is_part) && word.bytes().any(|byte| byte.is_ascii_alphabetic() || byte == b'_')
}

fn is_host(word: &str) -> bool {
    let has_port = |(name, port): (&str, &str)| is_name(name) && port.parse::<u16>().is_ok();
    is_name(word) || word.split_once(':').is_some_and(has_port) || word.parse::<SocketAddr>().is_ok()
}

pub fn is_address_list(list: &str) -> bool {
    let items = || list.split(',').map(str::trim);
    items().any(is_address) && items().all(|item| is_address(item) || item == "unknown")
}

/// The first word, or the first words that commas join, and what follows.
fn split_list(text: &str) -> Option<(&str, &str)> {
    let end = text.match_indices(' ').map(|(at, _)| at).find(|&at| !text[..at].ends_with(','))?;
    Some((&text[..end], &text[end + 1..]))
}

impl<'a> Who<'a> {
    pub fn read(text: &'a str) -> Result<Self> {
        // Nearly every line has this form.
        let is_word = |client: &&str| !client.is_empty() && client.bytes().all(|byte| byte != b' ' && byte != b',');
        if let Some(client) = text.strip_suffix(" - -").filter(is_word) {
            return Ok(Self { host: None, client, forwarded: None, user: "-" });
        }
        let with_host = || {
            let (host, rest) = text.split_once(' ').filter(|(host, _)| is_host(host))?;
            let who = Self::without_host(rest)?;
            // Any word could pass for a name, so after a host one must look the part.
            let is_plausible = is_address(who.client) || (is_name(who.client) && who.client.contains('.'));
            is_plausible.then_some(Self { host: Some(host), ..who })
        };
        match Self::without_host(text).or_else(with_host) {
            Some(who) => Ok(who),
            None if text.split(' ').count() < 3 => Err(Error::new("it does not begin with client, identity and user")),
            None => Err(Error::new(
                "cannot tell the client among the words before the time; cut off what a logger has put in front",
            )),
        }
    }

    fn without_host(text: &'a str) -> Option<Self> {
        let (list, rest) = split_list(text)?;
        let (identity, user) = rest.split_once(' ')?;
        let client = list.split(',').next()?;
        let forwarded = (client != list).then_some(list);
        let is_client = match forwarded {
            Some(list) => is_address_list(list),
            // With just three words the first is the client, whatever it looks like: some logs have a hash there.
            None => !user.contains(' ') || is_address(client) || is_name(client),
        };
        // A user's name may have spaces, but so that no other words pass for one, only after the usual `-`.
        let is_stray = |word: &str| word == "-" || is_address(word);
        let is_user = !user.contains(' ') || (identity == "-" && !user.split(' ').any(is_stray));
        (is_client && is_user).then_some(Self { host: None, client, forwarded, user })
    }
}
