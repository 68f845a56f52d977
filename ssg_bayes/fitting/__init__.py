"""The functions that users call. Each checks, runs an algorithm, wraps its arrays and warns."""
