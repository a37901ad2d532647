//! A trace as a capture of every link at once.

use std::io::{self, Write};
use std::time::Duration;

use bierguard::input::capture::{Frame, Payload, Writer};
use bierguard::sim::Trace;
use bierguard::spf::model::{EncapsulationKind, Network, RouterIx};

/// Frame *n* is hop *n*, at *n* microseconds.
pub(super) fn write(out: &mut dyn Write, network: &Network, trace: &Trace) -> io::Result<()> {
    let mut pcap = Writer::new(out)?;
    for (hop, id) in trace.hops.iter().zip(1..) {
        let payload = match hop.framing {
            EncapsulationKind::Mpls => Payload::Mpls(&hop.wire),
            EncapsulationKind::NonMpls => Payload::Bier(&hop.wire),
        };
        let mut frame = Frame::ethernet(mac(hop.adjacency.from), payload)?;
        let destination = mac(hop.adjacency.to);
        frame.data[..destination.len()].copy_from_slice(&destination);
        if let Some(packet) = hop.ip_packet(network) {
            let ether_type: u16 = if packet[0] >> 4 == 4 { 0x0800 } else { 0x86DD };
            let macs = &frame.data[..2 * destination.len()];
            frame.data = [macs, &ether_type.to_be_bytes(), &packet].concat();
            frame.wire_len = frame.data.len();
        }
        frame.time = Duration::from_micros(id);
        pcap.write(&frame)?;
    }
    Ok(())
}

/// A locally administered address that ends in the router's position, from 1.
fn mac(router: RouterIx) -> [u8; 6] {
    let [a, b, c, d] = (router.index() as u32 + 1).to_be_bytes();
    [0x02, 0, a, b, c, d]
}
