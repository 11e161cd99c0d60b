//! The filter on Fluvio's SmartModule engine.

use fluvio_smartengine::{DEFAULT_SMARTENGINE_VERSION, SmartEngine, SmartModuleChainBuilder, SmartModuleConfig};
use fluvio_smartmodule::Record;
use fluvio_smartmodule::dataplane::smartmodule::SmartModuleInput;

fn main() -> peers::Result<()> {
    let (guest, events) = peers::arguments()?;
    let mut builder = SmartModuleChainBuilder::default();
    builder.add_smart_module(SmartModuleConfig::builder().smartmodule_names(&["filter".to_owned()]).build()?, guest);
    let mut chain = builder.initialize(&SmartEngine::new())?;
    let lines: Vec<_> = events.lines().collect();
    let encode = |lines: &[&str]| {
        SmartModuleInput::try_from_records(
            lines.iter().map(|&line| Record::new(line)).collect(),
            DEFAULT_SMARTENGINE_VERSION,
        )
    };
    peers::report(lines.len(), lines.chunks(peers::BATCH).map(encode).collect::<Result<_, _>>()?, |batch| {
        let kept = chain.process(batch)?.successes;
        Ok((kept.len(), kept.iter().map(|record| record.value.len()).sum()))
    })
}
