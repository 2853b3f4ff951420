import hypothesis
import jax

import lt_jax  # noqa: F401  (switches on float64 before any array is made)

jax.config.update("jax_numpy_rank_promotion", "raise")
hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=50, database=None
)
hypothesis.settings.load_profile("quick")
