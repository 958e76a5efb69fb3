//! Byzantine agreement with predictions, as state machines with no I/O.
