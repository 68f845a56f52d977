"""Input checks, table reading and example data."""
