"""The checks: models are proposed here, fitted by the engine, and compared."""
