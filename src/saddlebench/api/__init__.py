"""What users call. Each function runs a job in its folder, and returns and writes its record."""
