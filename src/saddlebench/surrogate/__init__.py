"""The low-level method as calls to the target level correct it, and the walks on it."""
