//! A GET that goes on from where it broke off.

use std::io::ErrorKind;
use std::ops::Range;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use futures_util::TryStreamExt;
use object_store::GetOptions;
use object_store::path::Path;

use super::failure::Failure;
use super::session::Session;

pub(super) struct Download<'a> {
    path: &'a Path,
    /// `None` is the whole object.
    wanted: Option<Range<u64>>,
    pieces: Vec<Bytes>,
    /// What the server has promised and not yet sent.
    missing: Range<u64>,
    /// The ETag of the object from which the pieces came.
    tag: Option<String>,
}

impl<'a> Download<'a> {
    pub fn new(path: &'a Path, wanted: Option<Range<u64>>) -> Self {
        Self { path, wanted, pieces: Vec::new(), missing: 0..0, tag: None }
    }

    /// How many bytes have arrived.
    pub fn len(&self) -> usize {
        self.pieces.iter().map(Bytes::len).sum()
    }

    /// Asks once for all that is missing.
    pub async fn resume(&mut self, session: &Session) -> Result<(), Failure> {
        // Without an ETag, nothing shows that two answers are about one object.
        if self.tag.is_none() {
            self.pieces.clear();
        }
        let is_resumed = !self.pieces.is_empty();
        let range = if is_resumed { Some(self.missing.clone()) } else { self.wanted.clone() };
        session.gets.fetch_add(1, Ordering::Relaxed);
        let request = session.store.get_opts(self.path, GetOptions::new().with_range(range));
        let answer = session.step(request).await;
        let is_replaced = match &answer {
            Ok(answer) => answer.meta.e_tag != self.tag,
            Err(failure) => failure.kind == ErrorKind::UnexpectedEof,
        };
        if is_resumed && is_replaced {
            self.pieces.clear();
            return Err(Failure::passing("the object changed while it was being read"));
        }
        let answer = answer?;
        (self.missing, self.tag) = (answer.range.clone(), answer.meta.e_tag.clone());
        let mut body = answer.into_stream();
        loop {
            let piece = match session.step(body.try_next()).await {
                Ok(Some(piece)) => piece,
                _ if self.missing.is_empty() => return Ok(()),
                Ok(None) => return Err(Failure::passing("the server sent too few bytes")),
                Err(failure) => return Err(failure),
            };
            self.missing.start += piece.len() as u64;
            self.pieces.push(piece);
            if self.missing.start > self.missing.end {
                self.pieces.clear();
                return Err(Failure::passing("the server sent too many bytes"));
            }
        }
    }

    /// The bytes and their ETag.
    pub fn finish(self) -> (Bytes, Option<String>) {
        match &self.pieces[..] {
            [whole] => (whole.clone(), self.tag),
            pieces => (pieces.concat().into(), self.tag),
        }
    }
}
