"""A user's own law. The recorded pickles name this module, so it stays as it is."""

import jax.numpy as jnp
import numpyro.distributions as dist


class Ramp(dist.Uniform):
    """A density that rises in a straight line from zero at ``low``."""

    def log_prob(self, value):
        return jnp.log(2 * (value - self.low) / (self.high - self.low) ** 2)

    def sample(self, key, sample_shape=()):
        share = jnp.sqrt(dist.Uniform().sample(key, sample_shape))
        return self.low + (self.high - self.low) * share
