//! Choosing a response's format from the `Accept` header.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::http::header;
use oxrdfio::{JsonLdProfileSet, RdfFormat};
use sparesults::QueryResultsFormat as Results;

use super::refusal::Refusal;

const JSON_LD: RdfFormat = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };

// Each list is in the server's order of preference, with the looser names last.
const SOLUTIONS: &[(&str, Results)] = &[
    ("application/sparql-results+json", Results::Json),
    ("application/sparql-results+xml", Results::Xml),
    ("text/tab-separated-values", Results::Tsv),
    ("text/csv", Results::Csv),
    ("application/json", Results::Json),
    ("application/xml", Results::Xml),
    ("text/xml", Results::Xml),
];
const GRAPHS: &[(&str, RdfFormat)] = &[
    ("text/turtle", RdfFormat::Turtle),
    ("application/n-triples", RdfFormat::NTriples),
    ("application/rdf+xml", RdfFormat::RdfXml),
    ("application/ld+json", JSON_LD),
    ("application/n-quads", RdfFormat::NQuads),
    ("application/trig", RdfFormat::TriG),
    ("application/x-turtle", RdfFormat::Turtle),
    ("application/turtle", RdfFormat::Turtle),
    ("text/n3", RdfFormat::Turtle),
    ("text/plain", RdfFormat::NTriples),
    ("application/json", JSON_LD),
];
const DATASETS: &[(&str, RdfFormat)] = &[
    ("application/n-quads", RdfFormat::NQuads),
    ("application/trig", RdfFormat::TriG),
    ("application/ld+json", JSON_LD),
    ("application/json", JSON_LD),
];

/// The media ranges that a client takes. None at all means any.
pub(super) struct Accept(Vec<Range>);

/// A media range in lower case, and its weight in thousandths.
struct Range {
    name: String,
    weight: u16,
}

/// The items of a list such as `Accept`, in lower case, each with its weight in thousandths. It takes
/// what clients send as well as what the standard allows: Java's has `*; q=.2`.
pub(super) fn weighted(
    request: &HttpRequest,
    name: header::HeaderName,
) -> impl Iterator<Item = (String, u16)> {
    let lines = request.headers().get_all(name).filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(|item| {
        let item = item.to_ascii_lowercase();
        let mut parts = item.split(';').map(str::trim);
        let name = parts.next().unwrap_or_default().to_owned();
        let weight = parts.find_map(|part| {
            part.strip_prefix('q')?.trim_start().strip_prefix('=')?.trim().parse::<f32>().ok()
        });
        (name, (weight.unwrap_or(1.0).clamp(0.0, 1.0) * 1000.0).ceil() as u16)
    })
}

impl Accept {
    pub fn of(request: &HttpRequest) -> Self {
        let ranges = weighted(request, header::ACCEPT).filter_map(|(name, weight)| match &*name {
            "*" => Some(Range { name: "*/*".into(), weight }),
            _ => name.contains('/').then_some(Range { name, weight }),
        });
        Self(ranges.collect())
    }

    pub fn solutions(&self) -> Result<Results, Refusal> {
        self.choose(SOLUTIONS)
    }

    pub fn graph(&self) -> Result<RdfFormat, Refusal> {
        self.choose(GRAPHS)
    }

    pub fn dataset(&self) -> Result<RdfFormat, Refusal> {
        self.choose(DATASETS)
    }

    fn choose<F: Copy>(&self, offers: &[(&str, F)]) -> Result<F, Refusal> {
        // Reversed, because the last of equal maxima wins.
        let rated = offers.iter().rev().filter_map(|&(name, f)| Some((self.rate(name)?, f)));
        rated.max_by_key(|&(rating, _)| rating).map(|(_, format)| format).ok_or_else(|| {
            let names: Vec<_> = offers.iter().map(|&(name, _)| name).collect();
            let reason = format!("the Accept header allows none of {}", names.join(", "));
            Refusal::new(StatusCode::NOT_ACCEPTABLE, reason)
        })
    }

    /// The weight that the most specific matching range gives a media type, and how specific it is.
    fn rate(&self, offer: &str) -> Option<(u16, u8)> {
        if self.0.is_empty() {
            return Some((1, 0));
        }
        let (kind, _) = offer.split_once('/')?;
        let matches = self.0.iter().filter_map(|range| {
            let specificity = match range.name.strip_suffix("/*") {
                Some("*") => 0,
                Some(name) if name == kind => 1,
                _ if range.name == offer => 2,
                _ => return None,
            };
            Some((specificity, range.weight))
        });
        let (specificity, weight) = matches.max()?;
        (weight > 0).then_some((weight, specificity))
    }
}

/// Without a charset, clients read `text/` types as Latin-1.
pub(super) fn graph_content_type(format: RdfFormat) -> &'static str {
    match format {
        RdfFormat::Turtle => "text/turtle; charset=utf-8",
        _ => format.media_type(),
    }
}
