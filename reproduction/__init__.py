"""The four papers' experiments, rerun through the public interface: ``python -m reproduction``."""
