//! Any capture, with its checksums repaired, goes through the LSDB to forwarding tables.
#![no_main]

use bierguard::codecs::{CodePoints, Dialect};
use bierguard::input::capture::{Payload, Reader};
use bierguard::input::topology;
use bierguard::lsdb::{Arrival, Lsdb};
use bierguard_fuzz::{build_tables, protection, repair};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    // The choices lie in a field of the pcap header that no reader uses: the time zone.
    let Some(&[dialect, choice, flags]) = file.get(8..11) else {
        return;
    };
    let dialect = Dialect::ALL[usize::from(dialect) % Dialect::ALL.len()];
    let mut lsdb = Lsdb::new(CodePoints::new(dialect));
    for frame in Reader::new(file).flatten() {
        let arrival = Arrival {
            time: frame.time,
            circuit: frame.interface,
        };
        match frame.payload() {
            Payload::Isis(pdu) => _ = lsdb.insert_isis(&repaired(pdu, repair::isis), arrival),
            Payload::Ospf(_, packet) => {
                _ = lsdb.insert_ospf(&repaired(packet, repair::ospf), arrival);
            }
            _ => {}
        }
        if flags & 2 != 0 {
            lsdb.expire(frame.time);
        }
    }
    let mut lowered = match lsdb.lower(None, None) {
        Ok(lowered) => lowered,
        Err(error) => return drop(error.to_string()),
    };
    if flags & 1 != 0 {
        lowered.assume_bier(None);
    }
    for network in &lowered.networks {
        build_tables(network, protection(choice));
        if flags & 4 != 0 {
            _ = topology::write(network);
        }
    }
});

fn repaired(packet: &[u8], repair: fn(&mut [u8])) -> Vec<u8> {
    let mut packet = packet.to_vec();
    repair(&mut packet);
    packet
}
