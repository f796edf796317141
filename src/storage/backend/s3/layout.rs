//! Which object holds what. `docs/s3.md` lists the layout.

use object_store::path::Path;

use crate::storage::backend::Name;

const MANIFESTS: &str = "manifests";
const SEGMENTS: &str = "segments";
const CHECKPOINTS: &str = "checkpoints";
const COPIES: &str = "copies";
const LEASES: &str = "leases";
const SAMPLES: &str = "samples";
const PROBES: &str = "probes";
/// The one probe that release 0.1.0 made, and kept.
const OLD_PROBE: &str = "colocate";

#[derive(Clone)]
pub(super) struct ObjectNames {
    pub prefix: Path,
}

impl ObjectNames {
    fn under(&self, part: &str) -> Path {
        self.prefix.clone().join(part)
    }

    /// A checkpoint's path is a folder of parts.
    pub fn file(&self, name: Name) -> Path {
        let folder = match name {
            Name::Segment(_) => SEGMENTS,
            Name::Checkpoint(_) => CHECKPOINTS,
            Name::Manifest(_) | Name::Draft(_) => MANIFESTS,
            Name::Copies(_) | Name::CopyIndex(_) => COPIES,
            // No bucket is given one.
            Name::QueryLog(_) | Name::Counts(_) => "queries",
        };
        self.under(folder).join(name.to_string())
    }

    pub fn part(&self, checkpoint: Name, part: u64) -> Path {
        self.file(checkpoint).join(format!("{part:08x}"))
    }

    /// The folders of the files that a manifest names.
    pub fn data(&self) -> [Path; 2] {
        [self.under(SEGMENTS), self.under(CHECKPOINTS)]
    }

    pub fn manifests(&self) -> Path {
        self.under(MANIFESTS)
    }

    pub fn copies(&self) -> Path {
        self.under(COPIES)
    }

    pub fn leases(&self) -> Path {
        self.under(LEASES)
    }

    pub fn samples(&self) -> Path {
        self.under(SAMPLES)
    }

    pub fn probes(&self) -> Path {
        self.under(PROBES)
    }

    pub fn probe(&self, nonce: &str) -> Path {
        self.probes().join(format!("{nonce}.probe"))
    }

    pub fn is_probe(&self, object: &Path) -> bool {
        let nonce = object.filename().and_then(|name| name.strip_suffix(".probe"));
        nonce.is_some_and(|nonce| self.probe(nonce) == *object)
    }

    /// The file that an object is, or is a part of.
    pub fn name_of(&self, object: &Path) -> Option<Name> {
        let name = Name::parse(object.prefix_match(&self.prefix)?.nth(1)?.as_ref())?;
        object.prefix_matches(&self.file(name)).then_some(name)
    }

    /// Whether a store could have made this object. Consoles make an empty one to show a folder.
    pub fn is_ours(&self, object: &Path) -> bool {
        *object == self.prefix
            || *object == self.under(OLD_PROBE)
            || self.is_probe(object)
            || self.name_of(object).is_some()
            || self.lease_number(object).is_some()
            || self.is_sample(object)
    }

    /// The number of the first manifest that a lease's writer published, or tried to.
    pub fn lease_number(&self, object: &Path) -> Option<u64> {
        let name = object.prefix_match(&self.leases())?.next()?;
        u64::from_str_radix(name.as_ref().strip_suffix(".lease")?.get(..16)?, 16).ok()
    }

    pub fn lease(&self, number: u64, nonce: &str) -> Path {
        self.leases().join(format!("{number:016x}-{nonce}.lease"))
    }

    pub fn sample(&self, slot: u8) -> Path {
        self.samples().join(format!("{slot:02x}.samples"))
    }

    pub fn is_sample(&self, object: &Path) -> bool {
        let slot = object.filename().and_then(|name| u8::from_str_radix(name.get(..2)?, 16).ok());
        slot.is_some_and(|slot| self.sample(slot) == *object)
    }
}
