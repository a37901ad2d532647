//! The pieces of which the dialects' grammars are made.
//!
//! A rule starts at a line of the [transcript](super::terminal) and may read on into the next. A
//! [`key`] may stand on a later line; a value never does. Once a rule is sure what it has before
//! it, it uses [`must`] or `cut`, so that a fault is reported and not skipped.

use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use ipnet::IpNet;
pub(super) use nom::Parser;
pub(super) use nom::branch::alt;
pub(super) use nom::combinator::{cut, opt, peek, value};
use nom::error::{Error, ErrorKind};
pub(super) use nom::multi::{many_m_n, many0, many1};
pub(super) use nom::sequence::{preceded, terminated};

pub(super) type Parsed<'a, T> = nom::IResult<&'a str, T>;

/// A parser of text that gives a `T`.
pub(super) trait Rule<'a, T>: Parser<&'a str, Output = T, Error = Error<&'a str>> {}
impl<'a, T, P: Parser<&'a str, Output = T, Error = Error<&'a str>>> Rule<'a, T> for P {}

fn found<'a, T>(text: &'a str, result: Option<(&'a str, T)>) -> Parsed<'a, T> {
    result.ok_or(nom::Err::Error(Error::new(text, ErrorKind::Tag)))
}

/// Fixed words, in either case. Spaces before and between the words and signs do not count.
pub(super) fn key<'a>(phrase: &'static str) -> impl Rule<'a, ()> {
    move |text: &'a str| {
        let text = text.trim_ascii_start();
        found(text, strip_phrase(text, phrase).map(|rest| (rest, ())))
    }
}

pub(super) fn strip_phrase<'a>(text: &'a str, phrase: &str) -> Option<&'a str> {
    let (bytes, mut at) = (text.as_bytes(), 0);
    for wanted in phrase.bytes() {
        if !wanted.is_ascii_alphanumeric() && bytes.get(at) == Some(&b' ') {
            at += 1;
        }
        if wanted != b' ' {
            bytes.get(at).filter(|c| c.eq_ignore_ascii_case(&wanted))?;
            at += 1;
        }
    }
    let rest = text.get(at..)?;
    let is_inside_word =
        phrase.ends_with(char::is_alphanumeric) && rest.starts_with(char::is_alphanumeric);
    (!is_inside_word).then_some(rest)
}

/// A key and its value.
pub(super) fn field<'a, T>(phrase: &'static str, value: impl Rule<'a, T>) -> impl Rule<'a, T> {
    preceded(key(phrase), value)
}

/// A key whose value has to follow.
pub(super) fn must<'a, T>(phrase: &'static str, value: impl Rule<'a, T>) -> impl Rule<'a, T> {
    field(phrase, cut(value))
}

/// The value after some words further on in the line.
pub(super) fn later<'a, T>(words: &'static str, value: impl Rule<'a, T>) -> impl Rule<'a, T> {
    let skip = move |text: &'a str| {
        let at = first_line(text).find(words);
        found(text, at.map(|at| (&text[at + words.len()..], ())))
    };
    preceded(skip, value)
}

/// A value that stands on the next line, or on this one.
pub(super) fn below<'a, T>(value: impl Rule<'a, T>) -> impl Rule<'a, T> {
    field("", value)
}

/// Whether the rule applies.
pub(super) fn has<'a, T>(rule: impl Rule<'a, T>) -> impl Rule<'a, bool> {
    opt(rule).map(|found| found.is_some())
}

pub(super) fn first_line(text: &str) -> &str {
    text.split_once('\n').map_or(text, |(line, _)| line)
}

/// What is left of the line.
pub(super) fn rest(text: &str) -> Parsed<'_, &str> {
    let line = first_line(text);
    Ok((&text[line.len()..], line.trim()))
}

/// Whatever stands before the next space or comma.
pub(super) fn word(text: &str) -> Parsed<'_, &str> {
    token(text, " \n,")
}

fn token<'a>(text: &'a str, ends: &str) -> Parsed<'a, &'a str> {
    let text = text.trim_start_matches(' ');
    let (token, rest) = text.split_at(text.find(|c| ends.contains(c)).unwrap_or(text.len()));
    found(text, (!token.is_empty()).then_some((rest, token)))
}

/// A value such as an address, which also ends at a bracket.
pub(super) fn parsed<T: FromStr>(text: &str) -> Parsed<'_, T> {
    let bare = |text| token(text, " \n,()[]*");
    bare.map_res(str::parse).parse(text)
}

/// A number in decimal, or in hex after `0x`.
pub(super) fn number<T: TryFrom<u64>>(text: &str) -> Parsed<'_, T> {
    let digits = |text| token(text, " \n,()[]/:");
    digits.map_opt(to_number).parse(text)
}

pub(super) fn to_number<T: TryFrom<u64>>(digits: &str) -> Option<T> {
    let number = match digits.strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16),
        None => digits.parse(),
    };
    number.ok()?.try_into().ok()
}

/// A number in hex, with or without `0x`.
pub(super) fn hex<T: TryFrom<u64>>(text: &str) -> Parsed<'_, T> {
    let to_hex = |digits: &str| u64::from_str_radix(digits.trim_start_matches("0x"), 16).ok();
    word.map_opt(|digits| to_hex(digits)?.try_into().ok())
        .parse(text)
}

/// An area, Link State ID or interface ID, dotted or as one number.
pub(super) fn dotted(text: &str) -> Parsed<'_, Ipv4Addr> {
    alt((parsed, number.map(Ipv4Addr::from_bits))).parse(text)
}

/// `10.0.0.0/8`, `10.0.0.0 255.0.0.0` or `2001:db8::/32`.
pub(super) fn prefix(text: &str) -> Parsed<'_, IpNet> {
    let with_mask = (parsed::<IpAddr>, parsed::<IpAddr>);
    let with_mask = with_mask.map_res(|(address, mask)| IpNet::with_netmask(address, mask));
    alt((parsed, with_mask)).parse(text)
}

/// The runs of letters and digits.
pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
}

/// Whether the text has one of these words, in either case.
pub(super) fn mentions(text: &str, names: &str) -> bool {
    words(text).any(|word| names.split(' ').any(|name| name.eq_ignore_ascii_case(word)))
}

/// Whether the text names a flag, without a `0` after it.
pub(super) fn is_set(text: &str, names: &str) -> bool {
    let next_words = words(text).skip(1).chain([""]);
    (words(text).zip(next_words)).any(|(word, next)| next != "0" && mentions(word, names))
}

/// Flags in hex, by name as in `[L V]`, or as in `V:1 L:0`. Each bit has its names.
pub(super) fn flag_bits(text: &str, names: &[(u8, &str)]) -> u8 {
    let hex = words(text).next().filter(|word| word.starts_with("0x"));
    let named = names.iter().filter(|(_, names)| is_set(text, names));
    let hex = hex.and_then(to_number::<u32>).map(|bits| bits as u8);
    hex.unwrap_or_else(|| named.fold(0, |bits, (bit, _)| bits | bit))
}

/// Letters that stand together, as in `v4BVL`, as words for [`flag_bits`].
pub(super) fn spaced(letters: &str) -> String {
    letters.chars().flat_map(|letter| [letter, ' ']).collect()
}

/// The number of an SR algorithm: `0`, `SPF`, `Strict-SPF`, `Flex-algo 128`.
pub(super) fn algorithm_named(text: &str) -> Option<u8> {
    let named = || mentions(text, "SPF").then(|| mentions(text, "Strict").into());
    words(text).find_map(to_number).or_else(named)
}
