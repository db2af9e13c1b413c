"""The saddles around a minimum. Any number of workers share one checkpoint folder."""
