//! Calling Python from inside a solve, which in a daemon thread may outlive the interpreter.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyRuntimeError;
use pyo3::ffi::{PyObject, PyObject_CallObject};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use std::cell::RefCell;

/// Runs `task` with the GIL, or fails if the interpreter has begun to shut down.
pub(crate) fn attached<T>(task: impl for<'py> FnOnce(Python<'py>) -> PyResult<T>) -> PyResult<T> {
    Python::try_attach(task)
        .unwrap_or_else(|| Err(PyRuntimeError::new_err("Python is shutting down")))
}

thread_local! {
    /// What a user's function raised. It is kept by thread, because threads may share a projector.
    static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// The exception that made this thread's solve fail, if a function raised one.
pub(crate) fn take_raised() -> Option<PyErr> {
    RAISED.take()
}

/// Writes `function(input)`. After an exception it writes NaN, which ends the solve, and calls no more.
pub(crate) fn map_vector(function: &Py<PyAny>, input: &[f64], out: &mut [f64]) {
    out.fill(f64::NAN);
    let map = |py: Python<'_>| {
        let image = call(function.bind(py), (PyArray1::from_slice(py, input),))?;
        let image = image.extract::<PyReadonlyArray1<'_, f64>>()?;
        let values = Some(image.as_slice()?).filter(|values| values.len() == out.len());
        values
            .map(|values| out.copy_from_slice(values))
            .ok_or_else(|| crate::value_error("a function returned the wrong length"))
    };
    if RAISED.with_borrow(Option::is_none) {
        RAISED.set(attached(map).err());
    }
}

/// Stops its thread for good when it is dropped.
struct ParkOnUnwind;

impl Drop for ParkOnUnwind {
    fn drop(&mut self) {
        loop {
            std::thread::park();
        }
    }
}

/// Calls a user's function.
///
/// Before 3.14, Python ends a daemon thread that wants the GIL during shutdown by unwinding its
/// stack, which aborts the process if that reaches Rust's frames. The thread is parked here
/// instead, as later versions do. PyO3 guards only its own requests for the GIL in that way.
#[expect(unsafe_code, reason = "PyO3 declares the call as one that cannot unwind")]
pub(crate) fn call<'py>(
    function: &Bound<'py, PyAny>,
    arguments: impl IntoPyObject<'py, Output = Bound<'py, PyTuple>, Error = PyErr>,
) -> PyResult<Bound<'py, PyAny>> {
    type Plain = unsafe extern "C" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
    type Unwinding = unsafe extern "C-unwind" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
    let (py, arguments) = (function.py(), arguments.into_pyobject(function.py())?);
    // SAFETY: the two types differ only in that the second may unwind, as the function does.
    let call_object = unsafe { std::mem::transmute::<Plain, Unwinding>(PyObject_CallObject) };
    // SAFETY: this reads a live local. A volatile read hides which function it is; otherwise the
    // compiler would see the declaration again, and leave the guard out.
    let call_object = unsafe { std::ptr::read_volatile(&raw const call_object) };
    let guard = ParkOnUnwind;
    // SAFETY: the GIL is held, both objects are alive, and the second is a tuple.
    let result = unsafe { call_object(function.as_ptr(), arguments.as_ptr()) };
    std::mem::forget(guard);
    // SAFETY: the call returns a new reference, or null with an exception set.
    unsafe { Bound::from_owned_ptr_or_err(py, result) }
}
