//! Sets of bits as text.

use std::ops::RangeInclusive;

use bierguard::codecs::Bit;

/// More runs than this are cut short; JSON has them all.
const MAX_RUNS: usize = 8;

fn split(bits: &[Bit]) -> impl Iterator<Item = &[Bit]> {
    bits.chunk_by(|a, b| a.0 + 1 == b.0)
}

/// One bit, or one run as [`runs`] writes it.
pub fn parse_run(text: &str) -> Result<RangeInclusive<u32>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err("expected a bit such as 5, or a run such as 2-7"),
    }
}

/// Ascending bits as runs: `2-5,7`.
pub fn all_runs(bits: &[Bit]) -> String {
    let text = |run: &[Bit]| match run {
        [first, _, .., last] => format!("{first}-{last}"),
        run => run.iter().map(Bit::to_string).collect::<Vec<_>>().join(","),
    };
    split(bits).map(text).collect::<Vec<_>>().join(",")
}

/// Like [`all_runs`], but cuts a long list short.
pub fn runs(bits: &[Bit]) -> String {
    if split(bits).count() <= MAX_RUNS {
        return all_runs(bits);
    }
    let shown = split(bits).take(3).map(<[Bit]>::len).sum();
    format!("{},... ({} bits)", all_runs(&bits[..shown]), bits.len())
}

/// As the drafts draw a mask, if the `highest` bit of the domain lets it fit; otherwise as runs.
pub fn mask(bits: &[Bit], highest: Bit) -> String {
    match highest.0 {
        0..=24 => (1..=highest.0)
            .rev()
            .map(|bit| if bits.contains(&Bit(bit)) { '1' } else { '0' })
            .collect(),
        _ => runs(bits),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_masks_are_binary_and_large_ones_runs() {
        let bits = [2, 3, 5, 6, 7].map(Bit);
        assert_eq!(mask(&bits, Bit(7)), "1110110");
        assert_eq!(mask(&bits, Bit(100)), "2,3,5-7");
        let odd: Vec<_> = (1..100).step_by(2).map(Bit).collect();
        assert_eq!(runs(&odd), "1,3,5,... (50 bits)");
    }
}
