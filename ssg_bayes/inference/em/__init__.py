"""Maximum likelihood and posterior modes by accelerated ECME."""
