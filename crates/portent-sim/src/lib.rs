//! A deterministic simulator and laboratory for Byzantine agreement with predictions.
