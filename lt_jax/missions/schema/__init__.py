"""The schema of a mission file: one module for each section, with that section's checks.

A section is a `Section` of `base.py`, with the value types of `values.py` (`Real`, `Positive`,
`Count`, ...). The base class deals with the letter case of keys and of `Literal` values, NumPy
scalars and unknown keys. A check refuses with `InputError`, or with `BadKey` to point at one key's
line. `kinds/` puts the sections together into whole files. Nothing here may import JAX.
"""
