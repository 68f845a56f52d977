"""Converting, broadcasting and checking the arguments of a law."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints


def as_floats(**arguments: Any) -> dict[str, Any]:
    """Convert numbers, lists and arrays to arrays of one floating type.

    The floating arrays among them set the precision; numbers and lists follow. What is not traced
    stays in NumPy, so that it can be checked even under ``jit``.
    """
    leaves = jax.tree.leaves(arguments)
    arrays = [x for x in leaves if isinstance(x, Array | np.ndarray) and x.dtype.kind == "f"]
    dtype = jnp.promote_types(jnp.result_type(1.0, *arrays), jnp.float32)
    converted = {}
    for name, value in arguments.items():
        if value is None:
            raise ValueError(f"{name} is required.")
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
        try:
            converted[name] = (jnp if traced else np).asarray(value, dtype)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    return converted


def broadcast_batch(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Broadcast the arguments' batch shapes, or name them all in an error."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"The batch shapes do not broadcast: {listed}.") from None


def with_batch_rank(value: Any, batch_shape: tuple[int, ...], event_rank: int = 0) -> Array:
    """Put axes of length 1 in front, until a parameter has as many batch axes as its law.

    NumPyro's ``scan`` stacks each parameter on a new first axis. Those axes line up only if all
    the parameters had the same number of batch axes.
    """
    lacking = len(batch_shape) + event_rank - value.ndim
    return jnp.asarray(value.reshape((1,) * lacking + value.shape))


def scalar_points(law: Distribution, value: Any, parameter: Array) -> Array:
    """Return the points at which a univariate law is asked for, in its precision or theirs."""
    value = as_floats(value=value, parameter=parameter)["value"]
    broadcast_batch(value=value.shape, distribution=law.batch_shape)
    return value


def check_values(law: Distribution, arguments: dict[str, Any]) -> None:
    """Raise a ValueError that names the first untraced argument outside its constraint."""
    for name, value in arguments.items():
        if not isinstance(value, np.ndarray):
            continue
        constraint = law.arg_constraints[name]
        if not np.isfinite(value).all():
            raise ValueError(f"{type(law).__name__}: {name} must be finite.")
        with jax.ensure_compile_time_eval():
            if not np.all(constraint(value)):
                raise ValueError(f"{type(law).__name__}: {name} must be {_describe(constraint)}.")


def _describe(constraint: Any) -> str:
    if constraint is constraints.positive_definite:
        return "symmetric and positive definite"
    if constraint is constraints.lower_cholesky:
        return "lower triangular with a positive diagonal"
    if hasattr(constraint, "upper_bound"):
        return f"between {constraint.lower_bound} and {constraint.upper_bound}"
    return "positive" if constraint is constraints.positive else f"in {constraint}"
