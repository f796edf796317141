//! A program written against release 0.1.0, which every later release must compile.
//!
//! It names each public function, field, variant and trait implementation of that release with its
//! type, as listed by the release's rustdoc output. Like a fixture, it never changes.
#![allow(dead_code, unused_imports, unused_must_use, clippy::all, clippy::unwrap_used)]

macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: fn() = || {
            fn expect<T: $($bounds)+>() {}
            expect::<$type>();
        };
    };
}

#[cfg(feature = "cli")]
mod flags;
#[rustfmt::skip]
mod lsh;
#[cfg(feature = "server")]
#[rustfmt::skip]
mod rdf;
#[rustfmt::skip]
mod store;
#[cfg(all(feature = "workload", feature = "rdf"))]
#[rustfmt::skip]
mod workload;
