//! What a caller may do.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use nodeyard_sandbox::Role;

use crate::error::ApiError;

/// The logs for which a role holds.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) enum Reach {
    #[default]
    Nothing,
    /// Each is a log's name, or the beginning of names with a `*` after it.
    Logs(Vec<String>),
    Everything,
}

impl Reach {
    pub fn add_logs(&mut self, patterns: &[String]) {
        match self {
            Self::Nothing => *self = Self::Logs(patterns.to_vec()),
            Self::Logs(own) => own.extend_from_slice(patterns),
            Self::Everything => {}
        }
    }

    fn includes(&self, log: &str) -> bool {
        let matches =
            |pattern: &String| pattern.strip_suffix('*').map_or(pattern == log, |start| log.starts_with(start));
        match self {
            Self::Nothing => false,
            Self::Logs(patterns) => patterns.iter().any(matches),
            Self::Everything => true,
        }
    }
}

/// A token may have both lesser roles.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Rights {
    pub admin: bool,
    pub read: Reach,
    pub ingest: Reach,
}

/// What a caller showed. It is kept so that an open stream can be checked again.
pub(super) enum Proof {
    Token(String),
    /// The value of the console's cookie.
    Session(String),
}

#[derive(Clone, Default)]
pub(crate) struct Caller {
    pub(super) rights: Rights,
    /// For a caller who is not known, this is something that was offered and is not valid.
    pub(super) proof: Option<Arc<Proof>>,
    /// The values of the console's cookie that came with the request, whatever else did.
    pub(super) cookies: Vec<String>,
}

impl Caller {
    pub fn is_known(&self) -> bool {
        self.rights != Rights::default()
    }

    pub fn has_failed_to_sign_in(&self) -> bool {
        self.proof.is_some() && !self.is_known()
    }

    /// The first of the two that is known, or else one that has offered something.
    pub fn or(self, other: Self) -> Self {
        if self.is_known() || other.proof.is_none() { self } else { other }
    }

    pub fn require_token(&self) -> Result<(), ApiError> {
        if self.is_known() {
            Ok(())
        } else {
            Err(ApiError::new(401, "rest_forbidden", "a valid token is needed, as `Authorization: Bearer TOKEN`"))
        }
    }

    fn reach(&self, role: Role) -> &Reach {
        match role {
            _ if self.rights.admin => &Reach::Everything,
            Role::Anyone => &Reach::Everything,
            Role::Read => &self.rights.read,
            Role::Ingest => &self.rights.ingest,
            Role::Admin => &Reach::Nothing,
        }
    }

    /// A token that is limited to named logs does not pass.
    pub fn require(&self, role: Role) -> Result<(), ApiError> {
        let cause = match self.reach(role) {
            Reach::Everything => return Ok(()),
            Reach::Logs(patterns) => {
                format!("this token has the role {} only for the logs {}", role.name(), patterns.join(", "))
            }
            Reach::Nothing => format!("this needs a token with the role {}", role.name()),
        };
        self.require_token()?;
        Err(ApiError::new(403, "rest_forbidden", cause))
    }

    pub fn require_for_log(&self, role: Role, log: &str) -> Result<(), ApiError> {
        if self.reach(role).includes(log) { Ok(()) } else { self.require(role) }
    }

    pub fn require_for_some_log(&self, role: Role) -> Result<(), ApiError> {
        if matches!(self.reach(role), Reach::Logs(_)) { Ok(()) } else { self.require(role) }
    }

    pub fn may_read(&self, log: &str) -> bool {
        self.reach(Role::Read).includes(log)
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        Ok(parts.extensions.get().cloned().unwrap_or_default())
    }
}
