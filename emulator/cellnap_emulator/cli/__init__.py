"""`cellnap emulate`."""
