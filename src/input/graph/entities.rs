//! The character entities of GML strings.

use std::borrow::Cow;

use quick_xml::escape::unescape;

/// The names of U+00C0 to U+00FF, the letters of ISO 8859-1.
const LETTERS: &str = "Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml \
    Igrave Iacute Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times Oslash Ugrave Uacute \
    Ucirc Uuml Yacute THORN szlig agrave aacute acirc atilde auml aring aelig ccedil egrave eacute \
    ecirc euml igrave iacute icirc iuml eth ntilde ograve oacute ocirc otilde ouml divide oslash \
    ugrave uacute ucirc uuml yacute thorn yuml";

/// Any other `&` stands for itself: files in the wild have AT&T.
pub(super) fn resolve(text: &str) -> Cow<'_, str> {
    let Some((first, rest)) = text.split_once('&') else {
        return text.into();
    };
    let mut resolved = first.to_owned();
    for part in rest.split('&') {
        let entity = part.split_once(';');
        match entity.and_then(|(name, after)| Some((character(name)?, after))) {
            Some((character, after)) => {
                resolved.extend([character].into_iter().chain(after.chars()))
            }
            None => resolved.extend(["&", part]),
        }
    }
    resolved.into()
}

fn character(name: &str) -> Option<char> {
    let mut letters = LETTERS.split(' ').zip('\u{c0}'..='\u{ff}');
    let letter = letters.find_map(|(known, letter)| (known == name).then_some(letter));
    letter.or_else(|| unescape(&format!("&{name};")).ok()?.chars().next())
}
