"""Find saddle points in few costly calls, and benchmark the methods that do."""
