//! `_opinet.native`: the command line and the public [`opinet::Simulation`], for Python to wrap.

use opinet::{Error, Launch, Scenario};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

pyo3::import_exception!(opinet, InputError);
pyo3::import_exception!(opinet, RunError);

/// What Python raised while a call was being watched.
type Raised = Arc<Mutex<Option<PyErr>>>;

fn exception(error: Error, raised: &Raised) -> PyErr {
    match error {
        Error::Input(text) => InputError::new_err(text),
        Error::Interrupted => {
            let raised = raised.lock().unwrap_or_else(PoisonError::into_inner).take();
            raised.unwrap_or_else(|| PyKeyboardInterrupt::new_err(()))
        }
        other => RunError::new_err(other.to_string()),
    }
}

/// Numbers as the memory of a NumPy array.
fn buffer<'py>(
    py: Python<'py>,
    values: impl ExactSizeIterator<Item = f64>,
) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, 8 * values.len(), |bytes| {
        bytes
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(values)
            .for_each(|(bytes, value)| *bytes = value.to_ne_bytes());
        Ok(())
    })
}

#[pyclass]
struct Simulation {
    /// Absent once it is closed. The mutex only lets the class move between threads.
    inner: Mutex<Option<opinet::Simulation>>,
    raised: Raised,
}

impl Simulation {
    fn slot(&mut self) -> &mut Option<opinet::Simulation> {
        self.inner.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    fn open(&mut self) -> PyResult<&mut opinet::Simulation> {
        self.slot().as_mut().ok_or_else(closed)
    }
}

fn closed() -> PyErr {
    InputError::new_err("the simulation is closed; start another")
}

#[pymethods]
impl Simulation {
    /// `hosts` is the processes, their program, and any address and token to wait for them with.
    #[new]
    fn new(
        py: Python<'_>,
        scenario: PathBuf,
        settings: Vec<(String, String)>,
        output: (PathBuf, bool),
        hosts: (usize, Vec<OsString>, Option<String>, Option<String>),
        watcher: Py<PyAny>,
    ) -> PyResult<Self> {
        let (raised, (processes, program, listen, token)) = (Raised::default(), hosts);
        let (noted, (folder, report)) = (raised.clone(), output);
        let watch = move |tick| {
            let answer = Python::attach(|py| {
                py.check_signals().and_then(|()| watcher.call1(py, (tick,)).map(drop))
            });
            answer
                .map_err(|error| {
                    *noted.lock().unwrap_or_else(PoisonError::into_inner) = Some(error)
                })
                .is_ok()
        };
        let mut launch =
            Launch::new(folder).report(report).processes(processes).program(program).watch(watch);
        if let Some(listen) = listen {
            let address = std::net::ToSocketAddrs::to_socket_addrs(&listen)
                .ok()
                .and_then(|mut found| found.next());
            let wanted = "listen: write an address of this host and a port, such as 0.0.0.0:7400";
            launch = launch
                .listen(address.ok_or_else(|| InputError::new_err(wanted))?, token.as_deref());
        }
        let started = py.detach(|| {
            let scenario =
                settings.iter().try_fold(Scenario::open(scenario)?, |scenario, (key, value)| {
                    scenario.set(key, value)
                })?;
            opinet::Simulation::start(&scenario, launch)
        });
        Ok(Self {
            inner: Mutex::new(Some(started.map_err(|error| exception(error, &raised))?)),
            raised,
        })
    }

    /// The controlled and the observed agents, and the warnings.
    fn facts(&mut self) -> PyResult<(Vec<usize>, Vec<usize>, Vec<String>)> {
        self.open().map(|inner| (inner.controlled(), inner.observed(), inner.warnings().to_vec()))
    }

    /// The tick, whether it is done, and the opinions.
    fn state<'py>(&mut self, py: Python<'py>) -> PyResult<(u64, bool, Bound<'py, PyByteArray>)> {
        let inner = self.open()?;
        Ok((inner.tick(), inner.is_done(), buffer(py, inner.opinions().iter().copied())?))
    }

    fn observation<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyByteArray>> {
        buffer(py, self.open()?.observation().into_iter().map(|seen| seen.unwrap_or(f64::NAN)))
    }

    fn control_cost(&mut self) -> PyResult<f64> {
        Ok(self.open()?.control_cost())
    }

    /// Returns the new state.
    fn step<'py>(
        &mut self,
        py: Python<'py>,
        controls: Vec<f64>,
        ticks: u64,
    ) -> PyResult<(u64, bool, Bound<'py, PyByteArray>)> {
        let inner = self.open()?;
        py.detach(|| inner.step(&controls, ticks))
            .map_err(|error| exception(error, &self.raised))?;
        self.state(py)
    }

    fn event(&mut self, py: Python<'_>, event: &str) -> PyResult<u64> {
        let inner = self.open()?;
        py.detach(|| inner.event(event)).map_err(|error| exception(error, &self.raised))
    }

    fn finish(&mut self, py: Python<'_>) -> PyResult<()> {
        let inner = self.slot().take().ok_or_else(closed)?;
        py.detach(|| inner.finish()).map(drop).map_err(|error| exception(error, &self.raised))
    }

    fn close(&mut self, py: Python<'_>) {
        let inner = self.slot().take();
        py.detach(|| drop(inner));
    }
}

/// Runs the `opinet` program, which the words `program` start again, and returns its exit status.
#[pyfunction]
fn command_line(py: Python<'_>, program: Vec<OsString>, words: Vec<OsString>) -> u8 {
    py.detach(|| opinet::embedded_command_line(program, words))
}

#[pymodule]
fn native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Simulation>()?;
    module.add_function(wrap_pyfunction!(command_line, module)?)
}
