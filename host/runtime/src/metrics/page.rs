//! Writing figures as Prometheus's text.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, MetricEncoder, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

/// Makes anyone's text safe as a label's value, whether or not the encoder escapes it.
pub(super) fn label_text(text: &str) -> String {
    text.replace('"', "'").replace(|letter: char| letter == '\\' || letter.is_control(), " ")
}

/// One value of a metric.
#[derive(Debug)]
pub(super) struct Sample {
    pub labels: Vec<(&'static str, String)>,
    pub value: f64,
}

impl Sample {
    pub fn unlabelled(value: f64) -> [Self; 1] {
        [Self { labels: Vec::new(), value }]
    }

    pub fn of(label: &'static str, name: &str, value: f64) -> Self {
        Self { labels: vec![(label, name.into())], value }
    }

    /// A counter too is written as a gauge's value is. Its name has `_total` already, as version 0.0.4 of the format
    /// wants it in the `TYPE` line, and the encoder would add another.
    fn encode(&self, encoder: &mut MetricEncoder) -> fmt::Result {
        let encode_value = |encoder: &mut MetricEncoder| match self.value.fract() == 0.0 {
            true => encoder.encode_gauge(&(self.value as u64)),
            false => encoder.encode_gauge(&self.value),
        };
        if self.labels.is_empty() {
            encode_value(encoder)
        } else {
            encode_value(&mut encoder.encode_family(&self.labels)?)
        }
    }
}

#[derive(Debug)]
enum Values {
    Samples(MetricType, Vec<Sample>),
    Histogram(Histogram),
}

#[derive(Debug)]
struct Metric {
    name: &'static str,
    help: &'static str,
    values: Values,
}

/// The metrics of one scrape. One that has no samples yet is still named.
#[derive(Debug, Default)]
pub(super) struct Page(Vec<Metric>);

impl Page {
    pub fn gauge(&mut self, name: &'static str, help: &'static str, samples: impl IntoIterator<Item = Sample>) {
        self.0.push(Metric { name, help, values: Values::Samples(MetricType::Gauge, Vec::from_iter(samples)) });
    }

    pub fn counter(&mut self, name: &'static str, help: &'static str, samples: impl IntoIterator<Item = Sample>) {
        self.0.push(Metric { name, help, values: Values::Samples(MetricType::Counter, Vec::from_iter(samples)) });
    }

    pub fn histogram(&mut self, name: &'static str, help: &'static str, histogram: Histogram) {
        self.0.push(Metric { name, help, values: Values::Histogram(histogram) });
    }

    pub fn into_text(self) -> String {
        let mut registry = Registry::with_prefix("nodeyard");
        registry.register_collector(Box::new(self));
        let mut text = String::new();
        text::encode_registry(&mut text, &registry).expect("a String takes any text");
        text
    }
}

impl Collector for Page {
    fn encode(&self, mut page: DescriptorEncoder) -> fmt::Result {
        for Metric { name, help, values } in &self.0 {
            match values {
                Values::Samples(kind, samples) => {
                    let mut encoder = page.encode_descriptor(name, help, None, *kind)?;
                    samples.iter().try_for_each(|sample| sample.encode(&mut encoder))?;
                }
                Values::Histogram(histogram) => {
                    histogram.encode(page.encode_descriptor(name, help, None, MetricType::Histogram)?)?;
                }
            }
        }
        Ok(())
    }
}
