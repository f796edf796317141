//! The RDF database, through its public API.

#![allow(clippy::unwrap_used)]

mod bindings;
mod bulk;
mod bundles;
mod common;
mod differential;
mod expressions;
mod fixture;
mod generate;
mod graphs;
mod json_ld;
mod limits;
mod loading;
mod model;
mod planning;
mod prefixes;
mod public_data;
mod regex;
mod spilling;
mod syntax;
mod terms;
mod turtle;
mod updates;
mod values;
mod xml;
