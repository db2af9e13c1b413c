"""What a user asks for: one problem in, a list of attempts, the checks, and one verdict out."""
