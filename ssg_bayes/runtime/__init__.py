"""Compiling, caches, threads, processes and messages. Nothing here knows any statistics."""
