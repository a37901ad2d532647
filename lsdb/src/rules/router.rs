//! The rules that one BFR's own advertisements must keep.

use std::collections::BTreeMap;

use crate::advertisements::Range;
use crate::{Finding, Rule, Setting};
use bierguard_codecs::{Bsl, Dialect, Label, SubDomainId};
use bierguard_spf::model::{Encapsulation, EncapsulationKind};

/// A BIER sub-TLV that is to be checked.
#[derive(Clone)]
pub(crate) struct Candidate<T> {
    pub sub_domain: SubDomainId,
    /// The BAR and the IPA.
    pub algorithm: (u8, u8),
    pub ranges: Vec<Range>,
    /// The caller's data, which is returned if the sub-TLV is valid.
    pub source: T,
}

type Report<'a> = &'a mut dyn FnMut(Rule, String);

/// The valid sub-TLVs of one BFR, each with its valid encapsulations. The others become findings.
pub(crate) fn check_bier_adverts<T>(
    candidates: Vec<Candidate<T>>,
    router: &str,
    findings: &mut Vec<Finding>,
) -> Vec<(T, Vec<Encapsulation>)> {
    let report: Report = &mut |rule, message| findings.push(Finding::new(rule, router, message));
    let mut times = BTreeMap::<_, usize>::new();
    for candidate in &candidates {
        *times.entry(candidate.sub_domain).or_default() += 1;
    }
    let mut kept = Vec::new();
    for candidate in candidates {
        let (id, (bar, ipa)) = (candidate.sub_domain, candidate.algorithm);
        if times[&id] > 1 {
            // RFC 8444 section 2.1.
            report(
                Rule::RepeatedSubDomain,
                format!(
                    "advertises sub-domain {id} {} times, so it is no BFR there",
                    times[&id]
                ),
            );
        } else if (bar, ipa) != (0, 0) {
            // RFC 9272 section 3. Plain SPF is the only algorithm computed here.
            report(
                Rule::AlgorithmMismatch,
                format!(
                    "advertises BAR {bar} and IPA {ipa} in sub-domain {id}, not 0 and 0, so it is no BFR there"
                ),
            );
        } else if let Some(valid) = encapsulations(id, &candidate.ranges, report) {
            kept.push((candidate.source, valid));
        }
    }

    let of_kind = |kept: &[(T, Vec<Encapsulation>)], kind| -> Vec<Encapsulation> {
        kept.iter()
            .flat_map(|(_, all)| all)
            .filter(|e| e.kind == kind)
            .copied()
            .collect()
    };
    // RFC 8401 section 6.2, RFC 8444 section 2.2.
    if let Some((a, b)) = overlap(of_kind(&kept, EncapsulationKind::Mpls)) {
        let message = format!(
            "labels {} and {} overlap, so all its BIER sub-TLVs are ignored",
            span(&a),
            span(&b)
        );
        let mut finding = Finding::new(Rule::LabelOverlap, router, message);
        if last(&a) == b.first.0 {
            let setting = Setting::Dialect(Dialect::Freertr);
            finding.message +=
                &format!(" (freeRtr advertises one label too many: for it, use {setting})");
            finding.dialect = Some(Dialect::Freertr);
        }
        findings.push(finding);
        return Vec::new();
    }
    // draft-ietf-bier-lsr-non-mpls-extensions section 3.
    if let Some((a, b)) = overlap(of_kind(&kept, EncapsulationKind::NonMpls)) {
        report(
            Rule::BiftIdOverlap,
            format!(
                "BIFT-ids {} and {} overlap, so all its non-MPLS encapsulations are ignored",
                span(&a),
                span(&b)
            ),
        );
        for (_, all) in &mut kept {
            all.retain(|e| e.kind == EncapsulationKind::Mpls);
        }
    }
    kept
}

/// The valid encapsulations of one BIER sub-TLV; `None` if they void the whole of it.
fn encapsulations(id: SubDomainId, ranges: &[Range], report: Report) -> Option<Vec<Encapsulation>> {
    let mut valid = Vec::<Encapsulation>::new();
    for &Range {
        kind,
        bsl_code,
        first,
        max_si,
    } in ranges
    {
        let Some(bsl) = Bsl::from_code(bsl_code) else {
            report(
                Rule::InvalidBsl,
                format!(
                    "BSL code {bsl_code} in sub-domain {id} is not one of 1 to 7, so that encapsulation is ignored"
                ),
            );
            continue;
        };
        if valid.iter().any(|e| (e.kind, e.bsl) == (kind, bsl)) {
            report(
                Rule::RepeatedBsl,
                format!("advertises BSL {bsl} twice in sub-domain {id}, so it is no BFR there"),
            );
            return None;
        }
        valid.push(Encapsulation {
            kind,
            bsl,
            first,
            max_si,
        });
    }
    valid.retain(|e| {
        let (rule, fault) = if last(e) > Label::MAX.0 {
            (Rule::RangeOverflow, "does not fit 20 bits")
        } else if e.kind == EncapsulationKind::Mpls && e.first < Label::FIRST_UNRESERVED {
            (Rule::ReservedLabel, "holds a reserved label")
        } else {
            return true;
        };
        report(
            rule,
            format!(
                "range {} for BSL {} in sub-domain {id} {fault}, so that encapsulation is ignored",
                span(e),
                e.bsl
            ),
        );
        false
    });
    Some(valid)
}

fn overlap(mut all: Vec<Encapsulation>) -> Option<(Encapsulation, Encapsulation)> {
    all.sort_by_key(|e| (e.first, e.max_si));
    all.windows(2)
        .find(|pair| last(&pair[0]) >= pair[1].first.0)
        .map(|pair| (pair[0], pair[1]))
}

fn last(e: &Encapsulation) -> u32 {
    e.first.0.saturating_add(e.max_si.0.into())
}

fn span(e: &Encapsulation) -> String {
    format!("{}-{}", e.first, last(e))
}
