use nodeyard_store::StoreError;

/// Why a graph cannot go on. What it did since its last commit is dropped.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Halt {
    #[error("stopped")]
    Stopped,
    #[error("its input turned into more output than one commit may hold")]
    TooMuch,
    #[error("node {node} fails on every message: {cause}")]
    FailsOnEverything { node: String, cause: String },
    #[error("node {node}: {cause}")]
    Node { node: String, cause: String },
    #[error("{0}")]
    Script(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}
