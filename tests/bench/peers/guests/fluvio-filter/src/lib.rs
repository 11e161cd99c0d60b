use fluvio_smartmodule::{Result, SmartModuleRecord, smartmodule};

#[derive(serde::Deserialize)]
struct Event {
    status: u16,
}

#[smartmodule(filter)]
pub fn filter(record: &SmartModuleRecord) -> Result<bool> {
    Ok(serde_json::from_slice::<Event>(record.value.as_ref())?.status >= 500)
}
