//! Passing over the rest of a statement that makes no sense, and counting what is lost.

use super::lexer::Lexer;
use super::scan::Kind;
use crate::rdf::Result;

/// Skips to the next `.`, brace or directive, and returns how many triples the skipped text seems
/// to hold: at least one. Broken text has no exact count, so this leans towards too many.
pub fn skip_statement(lexer: &mut Lexer<'_>) -> Result<u64> {
    // A run of terms between two marks holds one triple, or more if a `.` was left out.
    let (mut terms, mut terms_of_one) = (0_u64, 3);
    // A mark that comes too early ends the triple that was under way.
    let mut triples = u64::from(lexer.is(b';') || lexer.is(b','));
    let triples_in = |terms: u64, of_one| terms.min(1) + terms.saturating_sub(of_one).div_ceil(3);
    let (mut open_lists, mut is_datatype) = (0_usize, false);
    while !is_boundary(lexer) {
        match lexer.kind {
            Kind::Punctuation(mark @ (b';' | b',' | b'[' | b'(')) => {
                let is_node = matches!(mark, b'[' | b'(');
                triples += triples_in(terms + u64::from(is_node), terms_of_one);
                triples += u64::from(is_node && open_lists > 0);
                open_lists += usize::from(mark == b'(');
                (terms, terms_of_one) = (0, if mark == b',' { 1 } else { 2 });
            }
            Kind::Punctuation(b')') if open_lists > 0 => open_lists -= 1,
            // The list began before the fault, so these terms and the one before were its items.
            Kind::Punctuation(b')') => triples += 2 * (std::mem::take(&mut terms) + 1),
            Kind::Punctuation(_) | Kind::At => {}
            _ if is_datatype => {}
            // An item of a list is a `first` and a `rest`.
            _ if open_lists > 0 => triples += 2,
            _ => terms += 1,
        }
        if lexer.kind == Kind::String {
            triples += triples_inside(&lexer.text);
        }
        is_datatype = lexer.is(b'^');
        lexer.advance()?;
    }
    Ok((triples + triples_in(terms, terms_of_one)).max(1))
}

fn is_boundary(lexer: &Lexer<'_>) -> bool {
    matches!(lexer.kind, Kind::End | Kind::Punctuation(b'.' | b'{' | b'}'))
        || lexer.starts_line && is_directive(lexer)
}

pub fn is_directive(lexer: &Lexer<'_>) -> bool {
    lexer.kind == Kind::At && matches!(&*lexer.text, "prefix" | "base")
        || lexer.is_keyword("prefix")
        || lexer.is_keyword("base")
}

/// A quote that was left open pairs with the next one, and makes a string of the statements
/// between them. This counts the marks in a string that could each have ended a triple.
pub fn triples_inside(text: &str) -> u64 {
    let ends_triple = |pair: &&[u8]| b".;,".contains(&pair[0]) && pair[1].is_ascii_whitespace();
    if text.contains('\n') {
        text.as_bytes().windows(2).filter(ends_triple).count() as u64
    } else {
        0
    }
}
