"""The Hessian at the target level from a few gradients: index, frequencies and free energy."""
