"""One attempt: a method stepping on a counted surface that it is lent."""
