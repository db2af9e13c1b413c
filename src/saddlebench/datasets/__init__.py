"""Sources of starting geometries and of published runs."""
