//! What a node reaches outside its graph, and whether a plugin's grants cover that.

use std::fmt;
use std::path::{Path, PathBuf};

use nodeyard_sandbox::{Grants, folders};
use serde::Serialize;
use utoipa::ToSchema;

use crate::facilities::GraphSettings;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    ReadLog,
    AppendLog,
    ReadFile,
    WriteFile,
    Http,
    ReadVariable,
    UseSecret,
    ServeHook,
    Connect,
    Listen,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Touch {
    pub access: Access,
    /// The log, the file or folder as it is written, the host, the variable, the secret, the hook or the address.
    pub name: String,
}

impl Touch {
    pub fn new(access: Access, name: impl Into<String>) -> Self {
        Self { access, name: name.into() }
    }

    /// All that a guest with these grants can reach.
    pub(crate) fn all_granted_by(grants: &Grants) -> Vec<Self> {
        let named = [
            (Access::ReadLog, &grants.read_logs),
            (Access::AppendLog, &grants.append_logs),
            (Access::Http, &grants.http),
            (Access::ReadVariable, &grants.env),
        ];
        let named = named.into_iter().flat_map(|(access, names)| names.iter().map(move |name| Self::new(access, name)));
        let folders = grants.folders.iter().map(|folder| {
            Self::new(if folder.write { Access::WriteFile } else { Access::ReadFile }, folder.path.to_string_lossy())
        });
        named.chain(folders).collect()
    }

    pub fn is_granted(&self, grants: &Grants, settings: &GraphSettings) -> bool {
        match self.access {
            Access::ReadLog => grants.read_logs.contains(&self.name),
            Access::AppendLog => grants.append_logs.contains(&self.name),
            Access::Http => {
                let uri = format!("https://{}", self.name).parse::<http::Uri>();
                grants.http.contains(&self.name)
                    || uri.is_ok_and(|uri| uri.port().is_some() && grants.allows_http(&uri))
            }
            Access::UseSecret => grants.secrets.contains(&self.name),
            Access::ServeHook => grants.hooks.contains(&self.name),
            Access::Connect => grants.connect.iter().any(|host| host.eq_ignore_ascii_case(&self.name)),
            Access::Listen => grants.listen.contains(&self.name),
            Access::ReadVariable => grants.env.contains(&self.name),
            Access::ReadFile | Access::WriteFile => {
                let real = folders::resolve(&settings.files.join(Path::new(&self.name)));
                real.is_ok_and(|real| {
                    granted_folders(grants, self.access).iter().any(|folder| real.starts_with(folder))
                })
            }
        }
    }

    /// The key of a plugin's `.toml` that would grant it.
    pub fn grant(&self) -> &'static str {
        match self.access {
            Access::ReadLog => "grants.read_logs",
            Access::AppendLog => "grants.append_logs",
            Access::ReadFile => "grants.folders",
            Access::WriteFile => "grants.folders, with write = true",
            Access::Http => "grants.http",
            Access::ReadVariable => "grants.env",
            Access::UseSecret => "grants.secrets",
            Access::ServeHook => "grants.hooks",
            Access::Connect => "grants.connect",
            Access::Listen => "grants.listen",
        }
    }
}

/// Where the granted folders really are that allow reading, or writing, a file.
pub fn granted_folders(grants: &Grants, access: Access) -> Vec<PathBuf> {
    let allowing = grants.folders.iter().filter(|folder| folder.write || access == Access::ReadFile);
    allowing.filter_map(|folder| folders::resolve(&folder.path).ok()).collect()
}

impl fmt::Display for Touch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let action = match self.access {
            Access::ReadLog => "reads the log",
            Access::AppendLog => "appends to the log",
            Access::ReadFile => "reads",
            Access::WriteFile => "writes",
            Access::Http => "sends HTTP to",
            Access::ReadVariable => "reads the variable",
            Access::UseSecret => "uses the secret",
            Access::ServeHook => "serves the webhook",
            Access::Connect => "connects to",
            Access::Listen => "listens on",
        };
        write!(out, "{action} {}", self.name)
    }
}
