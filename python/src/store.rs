//! What concerns a whole store.

use std::path::PathBuf;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyIterator};

use crate::error::OrRaise;
use crate::interrupt::abandonable;
use crate::options;
use crate::owned::Owned;
use crate::table::Table;

#[pyclass(frozen, module = "colocatedb._native")]
pub struct Store(pub Owned<colocate::Store>);

impl Store {
    /// Runs a call that may take minutes.
    fn long<T: Send + 'static>(
        &self,
        py: Python<'_>,
        call: impl FnOnce(colocate::Store) -> colocate::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let store = self.0.get()?.clone();
        abandonable(py, move || call(store))?.or_raise()
    }
}

#[pymethods]
impl Store {
    #[new]
    fn new(py: Python<'_>, place: Option<PathBuf>, options: &Bound<'_, PyDict>) -> PyResult<Self> {
        let options = options::parse(options)?;
        let open = move || place.map_or_else(|| options.in_memory(), |place| options.open(place));
        Ok(Self(Owned::new(abandonable(py, open)?.or_raise()?)))
    }

    #[staticmethod]
    fn restore(
        py: Python<'_>,
        backup: PathBuf,
        place: PathBuf,
        options: &Bound<'_, PyDict>,
    ) -> PyResult<()> {
        let options = options::parse(options)?;
        py.detach(|| options.restore(backup, place)).or_raise()
    }

    fn unnamed_table(&self) -> PyResult<Table> {
        Ok(Table::new(self.0.get()?.unnamed_table()))
    }

    fn table(&self, py: Python<'_>, name: String, ordered: bool) -> PyResult<Table> {
        let open = if ordered { colocate::Store::ordered_table } else { colocate::Store::table };
        let store = self.0.get()?;
        py.detach(|| open(store, name)).or_raise().map(Table::new)
    }

    fn find_table(&self, py: Python<'_>, name: &str) -> PyResult<Option<Table>> {
        let store = self.0.get()?;
        Ok(py.detach(|| store.find_table(name)).or_raise()?.map(Table::new))
    }

    fn tables(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        let store = self.0.get()?;
        py.detach(|| store.tables()).or_raise()
    }

    fn drop_table(&self, py: Python<'_>, name: &str) -> PyResult<bool> {
        let store = self.0.get()?;
        py.detach(|| store.drop_table(name)).or_raise()
    }

    /// As JSON.
    fn stats(&self, py: Python<'_>) -> PyResult<String> {
        let store = self.0.get()?;
        let json = py.detach(|| serde_json::to_string(&store.stats()));
        json.map_err(|error| PyValueError::new_err(error.to_string()))
    }

    fn metrics(&self, py: Python<'_>) -> PyResult<String> {
        let store = self.0.get()?;
        Ok(py.detach(|| store.stats().to_prometheus()))
    }

    fn sync(&self, py: Python<'_>) -> PyResult<()> {
        let store = self.0.get()?;
        py.detach(|| store.sync()).or_raise()
    }

    fn settle(&self, py: Python<'_>) -> PyResult<()> {
        self.long(py, |store| store.settle())
    }

    fn compact(&self, py: Python<'_>) -> PyResult<()> {
        self.long(py, |store| store.compact())
    }

    fn backup(&self, py: Python<'_>, to: PathBuf) -> PyResult<()> {
        self.long(py, |store| store.backup(to))
    }

    fn optimize(
        &self,
        py: Python<'_>,
        tables: Vec<Bound<'_, Table>>,
        queries: Py<PyIterator>,
        progress: Py<PyAny>,
    ) -> PyResult<String> {
        crate::optimize::optimize(py, self.0.get()?, &tables, &queries, &progress)
    }

    fn pause_tuning(&self) -> PyResult<()> {
        self.0.get().map(colocate::Store::pause_tuning)
    }

    fn resume_tuning(&self) -> PyResult<()> {
        self.0.get().map(colocate::Store::resume_tuning)
    }

    fn clear_cache(&self, py: Python<'_>) -> PyResult<()> {
        let store = self.0.get()?;
        py.detach(|| store.clear_cache());
        Ok(())
    }

    /// Not open to Ctrl-C, after which the interpreter might end before the last writes are synced.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        let store = self.0.get()?.clone();
        py.detach(|| store.close()).or_raise()
    }
}
