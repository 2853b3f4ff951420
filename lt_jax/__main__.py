"""`python -m lt_jax` is `lt-jax`."""

from lt_jax.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
