use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use nodeyard_message::json;

use crate::error::ApiError;

/// The parameters of a query string or a form.
#[derive(Debug, Default)]
pub(crate) struct Parameters(pub BTreeMap<String, Vec<String>>);

impl Parameters {
    pub fn add_encoded(&mut self, encoded: &[u8]) {
        for (name, value) in form_urlencoded::parse(encoded).into_owned() {
            self.0.entry(name).or_default().push(value);
        }
    }

    pub fn all(&self, name: &str) -> &[String] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.all(name).last().map(String::as_str)
    }

    /// An empty value counts as none.
    pub fn given(&self, name: &str) -> Option<&str> {
        self.text(name).filter(|value| !value.is_empty())
    }

    /// Says of each other parameter that it is unknown. Names that begin with `_` are for tokens and caches.
    fn unknown(&self, known: &[&str], outcome: &str) -> Vec<String> {
        let unknown = self.0.keys().filter(|name| !name.starts_with('_') && !known.contains(&name.as_str()));
        let known = known.join(", ");
        unknown
            .map(|name| format!("the parameter {:?} is unknown{outcome}; there are {known}", json::excerpt(name, 80)))
            .collect()
    }

    pub fn warnings_for_all_but(&self, known: &[&str]) -> Vec<String> {
        self.unknown(known, ", and was ignored")
    }

    pub fn refuse_all_but(&self, known: &[&str]) -> Result<(), ApiError> {
        self.unknown(known, "").first().map_or(Ok(()), |complaint| Err(ApiError::invalid(complaint)))
    }

    pub fn parse<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, ApiError> {
        let parse = |value: &str| {
            value.parse().map_err(|cause: T::Err| {
                let shown = format!("{:?}", json::excerpt(value, 80));
                let cause = cause.to_string();
                ApiError::invalid(if cause.contains(&shown) { cause } else { format!("{name} {shown}: {cause}") })
            })
        };
        self.text(name).map(parse).transpose()
    }
}

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let mut parameters = Self::default();
        parameters.add_encoded(parts.uri.query().unwrap_or_default().as_bytes());
        Ok(parameters)
    }
}

/// The one parameter in a route's path.
pub(crate) struct Name(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Name {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        axum::extract::Path::from_request_parts(parts, state)
            .await
            .map(|name| Self(name.0))
            .map_err(|error| ApiError::invalid(error.body_text()))
    }
}
