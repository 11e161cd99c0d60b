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

    pub fn parse<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, ApiError> {
        let parse = |value: &str| {
            value
                .parse()
                .map_err(|cause| ApiError::invalid(format_args!("{name} {:?}: {cause}", json::excerpt(value, 80))))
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
