"""What a mission may say: one file a section, each with its own checks.

A section is a `Section` of `base.py`, with the value types of `values.py` (`Real`, `Positive`,
`Count`, ...). Letter case of keys and of `Literal` values, NumPy scalars and unknown keys are dealt
with for it. A check refuses with `InputError`, or with `BadKey` to point at one key's line.
`kinds/` puts the sections together into whole files. Nothing here may import JAX.
"""
