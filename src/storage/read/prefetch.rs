//! Finding the blocks that a later read of some keys will lack.

use std::sync::Arc;

use super::copies::choose_copies;
use super::paged::Lacking;
use super::{Cover, Resolver};
use crate::storage::format::location::Location;
use crate::storage::pager::Wish;
use crate::storage::shared::CopyFile;

impl Resolver<'_> {
    /// Plans the fetches that a batch of these keys would make now. It changes no answer, so a
    /// failure is left for that batch to meet.
    pub fn locate_ahead(self, Wish { number, mut hashes }: Wish) {
        let (pager, view) = (&self.0.pager, self.0.table.view());
        if pager.cache.has_records() {
            hashes.retain(|&hash| !pager.cache.has_record(hash));
        }

        let Ok(found) = view.get_all(&hashes) else { return };
        let files: Arc<Vec<Arc<CopyFile>>> = Arc::clone(&self.0.copy_files());
        let lacks = |(&location, index): (&Location, u32)| {
            let segment =
                view.directory.get(location).filter(|it| pager.lacks_block(it, location))?;
            Some(Lacking { index, segment, source: (location, None), sharing: 1 })
        };
        let mut lacking: Vec<Lacking<'_>> = found.iter().zip(0..).filter_map(lacks).collect();
        choose_copies(self.0, &mut Cover::default(), &files, &mut lacking);

        let source = |&Lacking { source: (location, file), .. }| match file {
            Some::<&CopyFile>(file) => Some((&file.pages, location)),
            None => Some((view.directory.get(location)?, location)),
        };
        let mut sources: Vec<_> = lacking.iter().filter_map(source).collect();
        sources.sort_unstable_by_key(|it| it.1);
        pager.plan_prefetch(number, &sources);
    }
}
