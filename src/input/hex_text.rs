//! The octets in pasted hex: plain digits, or a dump with offsets.

use crate::text::LineError;

/// Between digits. Brackets and quotes are those of arrays and strings in source code.
const SEPARATORS: &str = ":,.-;[]{}\"'\\";
/// The most that the `*` lines of one file may stand for.
const MAX_REPEATED: usize = 16 << 20;
/// A text with fewer digits is not taken for hex with a typing error in it.
const MIN_DIGITS: usize = 32;

/// Some packet of a dump has at least so many octets.
const MIN_DUMP: usize = 8;
/// The most dumps that are looked for inside one packet, which keeps the work linear.
const MAX_NESTED: usize = 256;

/// Each packet with the line on which it starts.
type Packets = Result<Vec<(usize, Vec<u8>)>, LineError>;

/// `None` if the text is no hex.
pub(super) fn packets(text: &str) -> Option<Packets> {
    let text = text.replace('\u{a0}', " ");
    logged(&text)
        .or_else(|| dumped(&text))
        .or_else(|| plain(&text))
}

/// The groups of digits in a line, without comments and what declares a C array.
fn groups(line: &str) -> Vec<String> {
    let code = ["#", "//", "/*"].into_iter().fold(line, |line, mark| {
        line.split_once(mark).map_or(line, |(code, _)| code)
    });
    if code.contains("unsigned ") && code.contains('=') && !code.contains("0x") {
        return Vec::new();
    }
    let code = code.replace("0X", "0x").replace("\\x", " ");
    // In such lists an octet may have lost its leading zero.
    let is_list = code.contains([':', ',']) || code.contains("0x");
    let code = code.replace("0x", " ");
    let groups = code.split(|c: char| c.is_whitespace() || SEPARATORS.contains(c));
    let group = |group: &str| match group.len() {
        0 => None,
        1 if is_list => Some(format!("0{group}")),
        _ => Some(group.to_owned()),
    };
    groups.filter_map(group).collect()
}

/// Digits with any of the usual separators. An empty line ends a packet.
fn plain(text: &str) -> Option<Packets> {
    let mut packets: Vec<(usize, String)> = Vec::new();
    let (mut is_open, mut hex_error, mut digits, mut others) = (false, None, 0, 0);
    for (line, number) in text.lines().zip(1..) {
        let groups = groups(line);
        for group in &groups {
            let strays = group.chars().filter(|c| !c.is_ascii_hexdigit());
            if let Some(stray) = strays.clone().next() {
                hex_error.get_or_insert_with(|| {
                    LineError::new(number, format!("`{stray}` is no hex digit"))
                });
            } else if groups.len() > 1 && group.len() % 2 == 1 {
                let odd = || format!("`{group}` has an odd number of digits");
                hex_error.get_or_insert_with(|| LineError::new(number, odd()));
            }
            digits += group.bytes().filter(u8::is_ascii_hexdigit).count();
            others += strays.count();
        }
        if others > MIN_DIGITS + digits {
            return None;
        }
        match packets.last_mut().filter(|_| is_open) {
            Some((_, packet)) => *packet += &groups.concat(),
            None if groups.is_empty() => {}
            None => packets.push((number, groups.concat())),
        }
        is_open = !groups.is_empty() || is_open && !line.trim().is_empty() && !line.contains('}');
    }
    let is_nearly_hex = digits >= MIN_DIGITS.max(20 * others) && !text.contains(['=', '<', '{']);
    if packets.is_empty() || others > 0 && !is_nearly_hex {
        return None;
    }
    let decode = |(line, digits)| {
        let odd = |_| LineError::new(line, "the hex that starts here has an odd number of digits");
        Ok((line, hex::decode(digits).map_err(odd)?))
    };
    Some(hex_error.map_or_else(|| packets.into_iter().map(decode).collect(), Err))
}

/// The offset that starts a line of a dump, and the octets after it. Some of those may really be
/// the line's text column; the next offset says how many count.
fn row(line: &str) -> Option<(usize, Vec<u8>)> {
    let line = line.trim_start();
    let (offset, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
    let (digits, has_colon) = offset
        .strip_suffix(':')
        .map_or((offset, false), |digits| (digits, true));
    let digits =
        Some(digits.trim_start_matches("0x")).filter(|digits| (4..=8).contains(&digits.len()))?;
    let offset = usize::from_str_radix(digits, 16).ok()?;
    // Two spaces end the octets of tcpdump and xxd; other dumps have them in the middle of a line.
    let column = rest
        .trim_start()
        .split(if has_colon { "  " } else { "   " })
        .next()?;
    let groups = column.split_whitespace().map_while(|group| {
        hex::decode(group)
            .ok()
            .filter(|octets| has_colon || octets.len() == 1)
    });
    Some((offset, groups.flatten().collect()))
}

/// The dumps of tcpdump, Wireshark, xxd and hexdump. Lines between them are ignored.
fn dumped(text: &str) -> Option<Packets> {
    let mut packets: Vec<(usize, Vec<u8>)> = Vec::new();
    let (mut last_row, mut repeats, mut room) = (Vec::new(), false, MAX_REPEATED);
    for (line, number) in text.lines().zip(1..) {
        // hexdump has `*` for rows that equal the one before, and ends with a lone offset.
        repeats |= line.trim() == "*";
        let Some((offset, octets)) = row(line).filter(|row| repeats || !row.1.is_empty()) else {
            continue;
        };
        match packets.last_mut() {
            _ if offset == 0 => packets.push((number, octets.clone())),
            None => return None,
            Some((_, packet)) => {
                let gap = offset.saturating_sub(packet.len());
                if repeats && gap <= room {
                    room -= gap;
                    packet.extend(last_row.iter().cycle().take(gap));
                }
                if offset > packet.len() && packet.len() < MIN_DUMP {
                    return None;
                }
                if offset > packet.len() {
                    let jump = format!(
                        "the dump jumps from offset {:#x} to {offset:#x}",
                        packet.len()
                    );
                    return Some(Err(LineError::new(number, jump)));
                }
                packet.splice(offset.., octets.iter().copied());
            }
        }
        (last_row, repeats) = (octets, false);
    }
    // A table of numbers may look like a dump's short rows.
    let is_dump = packets.iter().any(|packet| packet.1.len() >= MIN_DUMP);
    is_dump.then(|| Ok(without_nested(packets)))
}

/// `tcpdump -v -x` dumps each TLV that it does not know, and then the whole packet.
fn without_nested(dumps: Vec<(usize, Vec<u8>)>) -> Vec<(usize, Vec<u8>)> {
    let (mut packets, mut outer, mut nested) = (Vec::new(), String::new(), 0);
    for (line, octets) in dumps.into_iter().rev() {
        let digits = hex::encode(&octets);
        nested += 1;
        if nested > MAX_NESTED || digits.len() >= outer.len() || !outer.contains(&digits) {
            (outer, nested) = (digits, 0);
            packets.push((line, octets));
        }
    }
    packets.reverse();
    packets
}

/// The address and the octets of a line such as `ISIS: [0x55aa00]   83 1B 01 …`.
fn log_row(line: &str) -> Option<(u64, Vec<u8>)> {
    let (address, rest) = line.split_once("[0x")?.1.split_once(']')?;
    // Three spaces stand after each eight octets, and the text column follows.
    let halves = rest.trim_start().split("   ").take(2);
    let groups = halves.flat_map(str::split_whitespace).take(16);
    let octet = |group: &str| {
        u8::from_str_radix(group, 16)
            .ok()
            .filter(|_| group.len() == 2)
    };
    let octets = Vec::from_iter(groups.map_while(octet));
    (!octets.is_empty()).then_some((u64::from_str_radix(address, 16).ok()?, octets))
}

/// FRR's `debug isis packet-dump`, whose rows have the addresses of a buffer and not offsets.
fn logged(text: &str) -> Option<Packets> {
    let (mut packets, mut next) = (Vec::<(usize, Vec<u8>)>::new(), None);
    for (line, number) in text.lines().zip(1..) {
        let Some((address, octets)) = log_row(line) else {
            continue;
        };
        let follows = std::mem::replace(&mut next, address.checked_add(16)) == Some(address);
        match packets.last_mut() {
            Some((_, packet)) if follows && packet.len() % 16 == 0 => packet.extend(octets),
            _ => packets.push((number, octets)),
        }
    }
    let is_dump = packets.iter().any(|packet| packet.1.len() >= MIN_DUMP);
    is_dump.then_some(Ok(packets))
}
