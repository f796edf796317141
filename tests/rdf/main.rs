//! The RDF database, through its public API.

#![allow(clippy::unwrap_used)]

mod common;
mod differential;
mod generate;
mod limits;
mod loading;
mod planning;
mod public_data;
mod terms;
mod updates;
