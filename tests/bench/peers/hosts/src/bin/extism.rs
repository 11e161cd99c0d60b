//! The filter on Extism, a whole batch to a call, which is its best case.

fn main() -> peers::Result<()> {
    let (guest, events) = peers::arguments()?;
    let mut plugin = extism::Plugin::new(guest, [], false)?;
    let lines: Vec<_> = events.split_inclusive('\n').collect();
    peers::report(lines.len(), lines.chunks(peers::BATCH).map(<[&str]>::concat).collect(), |batch: String| {
        let kept: &str = plugin.call("filter", batch.as_str())?;
        let count = kept.lines().count();
        Ok((count, kept.len() - count))
    })
}
