//! The RDF database, through its public API.

#![allow(clippy::unwrap_used)]

mod bulk;
mod common;
mod differential;
mod fixture;
mod generate;
mod limits;
mod loading;
mod planning;
mod public_data;
mod terms;
mod turtle;
mod updates;
mod xml;
