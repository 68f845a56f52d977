"""Timings beside the peers. Run them all with ``make benchmark``, on an idle machine."""
