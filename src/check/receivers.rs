//! What reaches each receiver: its packets, their duplicates, and the longest gap between them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bierguard_codecs::BfrId;

use super::packet::Layer;
use super::report::Reception;
use super::survey::push_bounded;
use super::timeline::{Node, Roster};

/// How many packets back a duplicate is noticed.
const RECENT_PACKETS: usize = 128;

/// An ingress, or its BFIR-id if no router has that.
type Ingress = Result<Node, BfrId>;

struct Stream {
    received: u64,
    duplicates: u64,
    gap: Duration,
    last: Duration,
    /// When the last packet was seen on its way here.
    last_addressed: Duration,
    recent: VecDeque<(u64, Duration)>,
}

#[derive(Default)]
pub(super) struct Receivers(BTreeMap<(Node, Ingress), Stream>);

fn ingress(layer: &Layer) -> Ingress {
    layer.ingress.ok_or(layer.header.bfir_id)
}

impl Receivers {
    /// Equal payloads within `window` are duplicates.
    pub fn deliver(&mut self, router: Node, layer: &Layer, time: Duration, window: Duration) {
        let stream = self
            .0
            .entry((router, ingress(layer)))
            .or_insert_with(|| Stream {
                received: 0,
                duplicates: 0,
                gap: Duration::ZERO,
                last: time,
                last_addressed: time,
                recent: VecDeque::new(),
            });
        let is_equal =
            |&(key, then): &(u64, Duration)| key == layer.key && time.abs_diff(then) <= window;
        stream.duplicates += u64::from(stream.recent.iter().any(is_equal));
        push_bounded(&mut stream.recent, (layer.key, time), RECENT_PACKETS);
        stream.received += 1;
        stream.gap = stream.gap.max(time.saturating_sub(stream.last));
        stream.last = stream.last.max(time);
    }

    /// Notes a packet that has a receiver's bit, so that a gap that never ends is counted too.
    pub fn address(&mut self, router: Node, layer: &Layer, time: Duration) {
        if let Some(stream) = self.0.get_mut(&(router, ingress(layer))) {
            stream.last_addressed = stream.last_addressed.max(time);
        }
    }

    pub fn finish(self, roster: &Roster, are_payloads_unique: bool) -> Vec<Reception> {
        let streams = self.0.into_iter().map(|((router, ingress), stream)| {
            let gap = stream
                .gap
                .max(stream.last_addressed.saturating_sub(stream.last));
            Reception {
                router: roster.name(router).to_owned(),
                ingress: ingress
                    .map_or_else(|id| id.to_string(), |node| roster.name(node).to_owned()),
                received: stream.received,
                duplicates: are_payloads_unique.then_some(stream.duplicates),
                gap_ms: gap.as_micros() as f64 / 1000.0,
            }
        });
        streams.collect()
    }
}
