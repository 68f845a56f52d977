"""The saved form of a result. Nothing is pickled, and loading runs no code from the file."""
