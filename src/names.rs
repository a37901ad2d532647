//! Finds the router that a user means by a hostname, ID or prefix, and suggests similar names.

use std::borrow::Cow;
use std::net::IpAddr;

use bierguard_spf::model::{Network, Router, RouterIx};
use ipnet::IpNet;
use unicode_normalization::UnicodeNormalization;

/// Names are compared by this many characters at most, since the comparison is quadratic.
const COMPARED: usize = 64;

/// A name that means no router, or several.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RouterError {
    /// No router goes by it.
    #[error("no router is called `{name}`; nearest: {}", nearest.join(", "))]
    Unknown {
        /// What was asked for.
        name: String,
        /// The most similar names.
        nearest: Vec<String>,
    },
    /// More than one router goes by it.
    #[error("`{name}` could be any of {}", candidates.join(", "))]
    Ambiguous {
        /// What was asked for.
        name: String,
        /// The routers that fit.
        candidates: Vec<String>,
    },
}

/// The router with this hostname, ID, alias or BFR-prefix.
///
/// An exact name wins. Letter case and the way in which accents are stored are ignored as long as
/// only one router fits.
pub fn find_router(network: &Network, name: &str) -> Result<RouterIx, RouterError> {
    let wanted = folded(name.trim()).collect::<String>();
    let prefix = host_prefix(name.trim());
    let tests: [&dyn Fn(&Router) -> bool; 4] = [
        &|router| router.name == name,
        &|router| router.id == name,
        &|router| prefix.is_some() && router.prefix == prefix,
        &|router| names(router).any(|known| folded(known).eq(wanted.chars())),
    ];
    for fits in tests {
        let found: Vec<_> = network
            .router_ixs()
            .filter(|ix| fits(&network.routers[ix.index()]))
            .collect();
        match found[..] {
            [] => {}
            [one] => return Ok(one),
            _ => {
                return Err(RouterError::Ambiguous {
                    name: name.to_owned(),
                    candidates: found.iter().map(|&ix| network.name(ix).into()).collect(),
                });
            }
        }
    }
    let nearest = nearest(name, network.routers.iter().flat_map(names), 3);
    Err(RouterError::Unknown {
        name: name.to_owned(),
        nearest: nearest.into_iter().map(str::to_owned).collect(),
    })
}

/// Through upper case, so that ß meets SS, and σ meets ς.
fn folded(name: &str) -> impl Iterator<Item = char> {
    let upper = name.nfkc().flat_map(char::to_uppercase);
    upper.flat_map(char::to_lowercase)
}

/// One spelling for text that looks the same: macOS stores accents apart from their letters.
pub(crate) fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        text.into()
    } else {
        text.nfc().collect()
    }
}

fn names(router: &Router) -> impl Iterator<Item = &str> {
    let id = (router.id != router.name).then_some(&router.id);
    std::iter::once(&router.name)
        .chain(id)
        .chain(&router.aliases)
        .map(String::as_str)
}

/// An address, with or without its full length.
pub(crate) fn host_prefix(text: &str) -> Option<IpNet> {
    let prefix = text
        .parse::<IpNet>()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        .ok()?;
    (prefix.prefix_len() == prefix.max_prefix_len()).then_some(prefix)
}

/// Up to `count` of the `known` words that are most like `word`, the best first.
pub(crate) fn nearest<'a>(
    word: &str,
    known: impl IntoIterator<Item = &'a str>,
    count: usize,
) -> Vec<&'a str> {
    let fold = |text| folded(text).take(COMPARED).collect::<String>();
    let word: String = folded(word).take(COMPARED).collect();
    let likeness = |other: &'a str| strsim::normalized_damerau_levenshtein(&word, &fold(other));
    let mut ranked: Vec<_> = known.into_iter().map(|k| (likeness(k), k)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked.into_iter().take(count).map(|(_, k)| k).collect()
}
