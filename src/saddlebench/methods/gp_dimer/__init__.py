"""The parts from which the GP methods are assembled."""
