"""Other programs as child processes that never outlive their owner."""
