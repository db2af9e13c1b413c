"""Energy surfaces: one module per engine, and the wrapper that counts calls."""
